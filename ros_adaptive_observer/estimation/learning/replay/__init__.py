"""The default learner, which fits raw rows by replaying them through a Kalman filter."""
