"""Samples into rows and windows. Nothing here knows a filter or a learner."""
