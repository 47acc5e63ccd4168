"""Writes the model file of a wheeled base from a bag. The estimator knows nothing of this package.

    bag ─▶ topics.py ─▶ sensors.py ─▶ geometry.py ─▶ text.py ─▶ an ordinary model file
           the series    which to use   first guesses

The guesses only place the ranges. `estimate` and the node learn the values.
"""
