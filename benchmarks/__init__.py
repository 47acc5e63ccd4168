"""Measures the product against its alternatives and its limits. Run `python -m benchmarks --help`."""
