"""Finds what a rig does that its model lacks."""
