"""The noise that the published filter expects, chosen by the likelihood of its innovations.

The fit of θ books a model's error as sensor noise, which is right for finding θ and wrong for following the
plant. So the filter that gives the published state has a noise model of its own: kalman/disturbances.py.
"""
