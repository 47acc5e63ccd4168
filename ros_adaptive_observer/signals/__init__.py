"""Wiring: from messages to timed samples. It works on plain objects, of rclpy and of rosbags alike."""
