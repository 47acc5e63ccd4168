"""Learns a robot's links, friction and payload, in which its efforts are linear."""
