"""The observer's gains as data, and the proof that its error decays. Nothing here needs a solver."""
