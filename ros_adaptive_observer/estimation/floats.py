"""What the arithmetic needs because its numbers are floats."""

TINY = 1e-300
"""Keeps a divisor above 0."""
