"""A robot: its URDF as numbers, its dynamics, and the `robot` section of a model file."""
