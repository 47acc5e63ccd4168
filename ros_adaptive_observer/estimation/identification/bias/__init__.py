"""How far a rough model's error may have moved θ̂: its *possible bias*.

Noise averages out, and a missing term does not: it is the same each time that the plant does the same thing.
Its part along θ's own sensitivities is absorbed into θ̂ and cannot be seen. That part is taken to be as large
as the part that can be seen:

    covariance of the bias = S·H⁻¹

H is the data's information. S is the part of the residuals' sum of squares that repeats with the motion. It
is what some generic terms explain of stretches that they were not fitted to, so noise of any colour gives 0.

Read share.py, and then terms.py, kernel.py and ../../inference/repeatable.py.
"""
