"""A robot from its URDF: the estimator around the rigid-body learner."""
