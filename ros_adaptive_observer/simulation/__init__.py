"""The same plant, integrated, with noise. Only this package reads a model's `simulation` section."""
