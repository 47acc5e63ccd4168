"""The live learner of a plant: when to fit again, which windows to keep, and whether the plant has changed.

The fit itself is in identification/. Start with state.py, which has the phases, and then learner.py.
"""
