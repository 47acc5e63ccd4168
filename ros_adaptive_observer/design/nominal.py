"""Gains that need no solver: the user's own, and a plausible default for an observer with no certificate."""

import warnings

import casadi as ca
import numpy as np

from ..certificate.gains import Gains, direct_injection, leftover, step_rate
from ..certificate.inequalities import ErrorSystem
from ..model.errors import InputError
from ..model.model import Model
from .scaling import balance


def given_gains(model: Model) -> Gains | None:
    given, direct = model.observer.gains, direct_injection(model.plant)
    if given is None:
        return None
    injection = np.array(
        [direct if l is None else np.reshape(l, direct.shape) for l in (given.l1, given.l2, given.l3)]
    )
    equal = (injection == injection[0]).all()
    L, linear = np.array(given.L, float).reshape(len(direct), -1), model.plant.linear
    nonlinear: list[int] = []
    if L.shape[1] > len(linear):  # a column per output, with zeros for one that is not to be used
        nonlinear = [i for i, gains in enumerate(L.T) if i not in linear and gains.any()]
        L = L[:, linear + nonlinear]
    for name, output in (list(model.outputs.items())[i] for i in nonlinear):
        if output.angle:
            raise InputError(
                f"{model.source}: observer.gains.L: {name} is an angle and not linear in the states, so the "
                "observer cannot use it. Give it a column of zeros."
            )
    return Gains(L, injection[:1] if equal else injection, tuple(nonlinear))


def nominal_gains(model: Model, decay_rate: float) -> Gains:
    """l = C⁺, and a Kalman gain that gives the plant this decay rate at one typical point of its ranges."""
    from scipy.linalg import solve_continuous_are

    plant, n = model.plant, len(model.states)
    injection = direct_injection(plant)[None]
    slopes = plant.probe(ca.jacobian(plant.f, plant.x)).reshape(-1, n, n).swapaxes(1, 2)
    slopes = slopes[np.isfinite(slopes).all(axis=(1, 2))]
    if not (plant.linear and slopes.size):
        return Gains(decay_rate * injection[0], injection)
    # The median would be 0 for a coupling that changes sign, so take the median size with the likelier sign.
    typical = np.copysign(np.median(np.abs(slopes), axis=0), np.median(slopes, axis=0))[None]
    np.fill_diagonal(typical[0], np.diag(slopes.max(axis=0)))  # each state at its least damped
    system = ErrorSystem(typical, typical, leftover(plant, injection), plant.C)
    for shift in (decay_rate, decay_rate / 16, 0.0):
        scaling = balance(system, plant.states.half, decay_rate, step_rate(plant))
        scaled = scaling.system(system)
        shifted = scaled.middle + shift / scaling.pace * np.eye(n)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                covariance = solve_continuous_are(shifted.T, scaled.C.T, np.eye(n) / 4, np.eye(len(scaled.C)))
        except ValueError:  # an unseen mode is slower than the shift
            continue
        L = covariance @ scaled.C.T * scaling.gain
        if np.abs(np.linalg.eigvals(system.middle - L @ plant.C)).max() < 2 * step_rate(plant):
            return Gains(L, injection)
    return Gains(decay_rate * injection[0], injection)
