"""The state estimate, which takes θ̂ as a value."""
