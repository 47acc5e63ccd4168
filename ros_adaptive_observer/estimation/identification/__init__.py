"""Fits a plant's parameters θ to stored samples. It knows nothing of the live learner, which calls it.

The fit is a prediction-error method: θ minimises the innovations of a Kalman filter that is run again over
the samples. One such run is a *replay*. These words are used throughout:

    z        θ, scaled so that each parameter's range is [-1, 1]. A change of 1 in z is a half-range.
    window   a few seconds of raw samples (data/windows.py).
    memory   τ, the seconds for which the filter trusts the model before it trusts the data.
    effect   something that the rig does and the model lacks, such as a delay (effects/).

Read from the top down: identify.py, solution.py, memory_choice.py, gauss_newton.py, fit.py and replayer.py.
A function that returns a `Work` can be paused, so that a node may step in between (../work.py).
"""
