"""A robot from its URDF: the engine around the rigid-body learner."""
