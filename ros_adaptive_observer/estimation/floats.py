"""What the arithmetic needs because its numbers are floats."""

TINY = 1e-300
"""Keeps a divisor above 0."""
HUGE = 1e100
"""Stands for infinity. Its square is still finite."""
