"""The files that commands write: their text, and the one rule for what they may replace."""
