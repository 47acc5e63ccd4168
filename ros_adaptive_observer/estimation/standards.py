"""The standards that every rule of the estimator judges by, so that no rule has a threshold to itself.

None depends on a plant: they count standard deviations, samples, windows and half-ranges.
"""

# Standard deviations.
NOTABLE = 3.0
"""Worth acting on, where a false alarm costs little and the question is asked once."""
EVIDENT = 4.0
"""For the best of a few dozen candidates, which chance brings this far once in a thousand times."""
WILD = 5.0
"""For a question that is asked of every sample or window: noise gets this far once in two million."""

# Counts.
HISTORY = 4
"""The default windows of data that it takes to judge further ones by, or to call anything converged."""
HANDFUL = 5
"""So many in a row are no accident, and their median bears two that are wild."""
FEW = 8
"""Enough values to get a variance right within a factor of two."""
MANY = 40
"""Enough samples to show a bias of one σ as `WILD`, with a margin."""
PLENTY = 4000
"""Enough rows to measure anything to a few percent, and few enough to be quick and to stay in the cache."""

# Ratios.
MARKED = 4
"""A difference that neither chance nor a change of method makes: twice in a deviation."""
CLEARLY = 10.0
"""One explanation is clearly better than another where it leaves this many times less variance. Between
fits of one rough model, a few times is common."""

# Shares of a half-range, or of any whole.
NEAR = 0.1
"""Points this close lie in one basin, and share a linearisation."""
SLIVER = 0.03
"""Too little to matter, and more than most sensors wander."""
ROUNDING = 1e-12
"""What is left of double precision after a sum over thousands of rows."""
