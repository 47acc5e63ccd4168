"""The learners: rows in, a `ParameterEstimate` out."""
