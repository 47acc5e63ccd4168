"""The estimator core. It has no ROS, files or clocks: time is whatever the samples say."""
