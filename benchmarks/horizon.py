"""do-mpc's moving-horizon estimator.

One of its steps may take a block of samples, so that a run ends within minutes and still uses them all.
The block's predicted outputs are then extra states. States and parameters are in half-ranges.
"""

import functools
import warnings
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from .peers import Joint, joint_of
from .problems import Trial

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # about its optional parts
    import do_mpc

HORIZON = 10


class HorizonTuning(NamedTuple):
    """The arrival cost's standard deviations, in half-ranges."""

    state_deviation: float
    parameter_deviation: float


def moving_horizon(trial: Trial, tuning: HorizonTuning, block: int) -> np.ndarray:
    joint = joint_of(trial)
    mhe, guess = _estimator(joint, tuple(trial.noise), block), trial.first_guess / joint.half
    # A row per step of the horizon. The first input column is 0 while that step has no data yet.
    inputs = np.zeros((HORIZON, 1 + block * trial.u.shape[1]))
    outputs = np.zeros((HORIZON, block * trial.y.shape[1]))
    weights = 1 / np.array(tuning)
    mhe.tvp_fun = _reader(mhe.get_tvp_template(), inputs)
    mhe.y_fun = _reader(mhe.get_y_template(), outputs)
    mhe.p_fun = _reader(mhe.get_p_template(), weights)
    mhe.x0, mhe.p_est0 = np.concatenate([guess[: joint.n], outputs[0]]), guess[joint.n :]
    mhe.set_initial_guess()
    for k in range(len(trial.t) // block):
        rows = slice(k * block, (k + 1) * block)
        inputs[:-1], outputs[:-1] = inputs[1:], outputs[1:]
        inputs[-1], outputs[-1] = (
            [1, *trial.u[rows].ravel()],
            (trial.y[rows] / joint.plant.output_half).ravel(),
        )
        weights[0] = 1 / tuning.state_deviation if k >= HORIZON else 1.0  # the first state is unknown
        mhe.make_step(outputs[-1])
        mhe.data.init_storage()
    return mhe.p_est0.cat.full().ravel() * joint.half[joint.n :]


def _reader(template: Any, values: np.ndarray) -> Any:
    def read(_: float) -> Any:
        template.master = ca.DM(np.resize(values, template.size))  # do-mpc has a spare last row of inputs
        return template

    return read


@functools.cache
def _estimator(joint: Joint, noise: tuple[float, ...], block: int) -> Any:
    n, m, scale = joint.n, joint.plant.u.numel(), joint.plant.output_half
    model = do_mpc.model.Model("discrete")
    x = model.set_variable("_x", "x", (n, 1))
    seen = model.set_variable("_x", "seen", (block * len(noise), 1))
    theta = model.set_variable("_p", "theta", (joint.size - n, 1))
    model.set_variable("_p", "weights", (2, 1))
    inputs = model.set_variable("_tvp", "inputs", (1 + block * m, 1))
    z, predicted = ca.vertcat(x, theta) * joint.half, []
    for k in range(block):
        predicted.append(ca.DM(joint.H) @ z / scale)
        z = joint.step(z, inputs[1 + k * m : 1 + (k + 1) * m, 0])[0]
    model.set_rhs("x", x + inputs[0] * (z[:n] / joint.half[:n] - x))
    model.set_rhs("seen", ca.vertcat(*predicted))
    model.set_meas("y", seen)
    model.setup()
    mhe = do_mpc.estimator.MHE(model, ["theta"])
    mhe.settings.n_horizon, mhe.settings.t_step = HORIZON, block * joint.dt
    mhe.settings.supress_ipopt_output()
    mhe.settings.store_lagr_multiplier = False
    # The cost is divided by a typical weight, or IPOPT's tolerances would mean nothing.
    weights = np.tile(scale / noise, block)
    stage = model.tvp["inputs"][0] * ca.sumsqr(mhe._v.cat * weights)
    moved, trust = mhe._x.cat - mhe._x_prev.cat, mhe._p_set["weights"]
    arrival = ca.sumsqr(trust[0] * moved[:n]) + ca.sumsqr(moved[n:])
    arrival += ca.sumsqr(trust[1] * (mhe._p_est.cat - mhe._p_est_prev.cat))
    mhe.set_objective(stage / weights.max(), arrival / weights.max())
    mhe.bounds["lower", "_p_est", "theta"] = (joint.low / joint.half)[n:]
    mhe.bounds["upper", "_p_est", "theta"] = (joint.high / joint.half)[n:]
    mhe.set_tvp_fun(lambda _: mhe.get_tvp_template())
    mhe.set_p_fun(lambda _: mhe.get_p_template())
    mhe.set_y_fun(lambda _: mhe.get_y_template())
    mhe.settings.nlpsol_opts.update({"ipopt.max_iter": 30, "show_eval_warnings": False})
    mhe.setup()
    return mhe
