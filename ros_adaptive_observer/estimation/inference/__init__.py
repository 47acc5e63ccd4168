"""The statistics that every fit and learner shares: quadratic costs, tests, priors and statuses."""
