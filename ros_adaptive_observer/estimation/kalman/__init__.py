"""The Kalman filter's equations. The published state and the replay both build on them."""
