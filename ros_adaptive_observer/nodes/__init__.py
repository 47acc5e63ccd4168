"""The ROS 2 nodes: thin adapters around the core. Only this package imports rclpy."""
