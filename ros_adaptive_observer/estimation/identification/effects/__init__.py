"""Finds what a rig does that its model lacks.

Each kind of effect has a file, with its wording, its line for the model file, and its range or its own test.
kinds.py lists them, and search.py is the one search over them. Delays, lags and constants are fitted with θ
(fitted.py), as further parameters of a larger model (variant.py).
"""
