"""From recordings to a result: all that `estimate` computes. Start with analysis.py."""
