"""Recordings to samples: bags, MATLAB files and tables.

A recording is read once, checked, and spooled to a temporary file. So a fault anywhere in it is reported
before the estimator starts, and memory does not grow with its length.
"""
