"""The alternatives, each on the joint vector z = (x, θ), with exact derivatives as compiled C.

Each takes a trial and a tuning, and returns the final θ̂. The filters keep θ̂ inside its box.
"""

import functools
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from filterpy.kalman import ExtendedKalmanFilter, MerweScaledSigmaPoints, UnscentedKalmanFilter
from scipy.optimize import least_squares

from ros_adaptive_observer.kernels import Layout, Scan
from ros_adaptive_observer.model.integrator import integrate
from ros_adaptive_observer.model.plant import Plant

from .problems import Trial


class FilterTuning(NamedTuple):
    """Variances, in squared half-ranges (per second, for the two process noises)."""

    state_noise: float
    parameter_noise: float
    first_variance: float
    output_factor: float


class Joint:
    def __init__(self, plant: Plant) -> None:
        self.plant, self.n, self.size = plant, plant.x.numel(), plant.x.numel() + plant.theta.numel()
        self.dt, self.half = (
            1 / plant.model.sample_rate,
            np.concatenate([plant.states.half, plant.parameters.half]),
        )
        self.low = np.concatenate([np.full(self.n, -np.inf), plant.parameters.low])
        self.high = np.concatenate([np.full(self.n, np.inf), plant.parameters.high])
        self.H = np.hstack([plant.C, np.zeros((len(plant.C), self.size - self.n))])
        f, self.z = plant.function(plant.f), ca.vertcat(plant.x, plant.theta)
        x = integrate(lambda x, _: f(x, plant.u, plant.theta), plant.x, self.dt, plant.substeps)
        following = ca.vertcat(x, plant.theta)
        self.step = ca.Function("step", [self.z, plant.u], [following, ca.jacobian(following, self.z)])

    def noises(self, trial: Trial, tuning: FilterTuning) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The diagonals of P₀, Q and R."""
        parameter = np.arange(self.size) >= self.n
        rate = np.where(parameter, tuning.parameter_noise, tuning.state_noise)
        rate[: self.n] *= ~self.plant.kinematic
        first = np.where(parameter, tuning.first_variance, 1.0)
        return first * self.half**2, rate * self.half**2 * self.dt, tuning.output_factor * trial.noise**2

    def one_step(self, with_jacobian: bool) -> Any:
        """A function of (z, u) that returns z⁺, and then ∂z⁺/∂z row by row."""
        scan, pair = self._steps[with_jacobian], np.zeros((2, self.size * (1 + self.size * with_jacobian)))
        row, nothing = np.zeros((1, self.plant.u.numel())), np.zeros(0)

        def step(z: np.ndarray, u: np.ndarray) -> np.ndarray:
            pair[0, : self.size], row[0] = z, u
            scan(pair, row, nothing)
            return pair[1].copy()

        return step

    @functools.cached_property
    def _steps(self) -> list[Scan]:
        z, F = self.step(self.z, self.plant.u)
        both = ca.vertcat(self.z, ca.SX.sym("F", self.size**2))
        return [
            Scan(self.z, self.plant.u, ca.SX(0, 1), z),
            Scan(both, self.plant.u, ca.SX(0, 1), ca.densify(ca.vertcat(z, ca.vec(F.T)))),
        ]

    @functools.cached_property
    def ekf(self) -> Scan:
        size, outputs = self.size, len(self.H)
        at = Layout(z=size, P=(size, size))
        (carry, old), (row, sample) = at.symbols(), Layout(y=outputs, u=self.plant.u.numel()).symbols()
        constants, noise = Layout(Q=size, R=outputs).symbols()
        H, P, R = ca.sparsify(ca.DM(self.H)), old["P"], ca.diag(noise["R"])
        K = P @ H.T @ ca.inv(H @ P @ H.T + R)
        left = ca.SX.eye(size) - K @ H
        z, F = self.step(
            ca.fmax(ca.fmin(old["z"] + K @ (sample["y"] - H @ old["z"]), self.high), self.low), sample["u"]
        )
        P = F @ (left @ P @ left.T + K @ R @ K.T) @ F.T + ca.diag(noise["Q"])
        return Scan(carry, row, constants, at.pack({"z": z, "P": P}))

    @functools.cached_property
    def sensitivities(self) -> Scan:
        at = Layout(z=self.size, T=(self.n, self.size))
        carry, old = at.symbols()
        z, F = self.step(old["z"], self.plant.u)
        T = F[: self.n, :] @ ca.vertcat(old["T"], ca.SX.eye(self.size)[self.n :, :])
        return Scan(carry, self.plant.u, ca.SX(0, 1), at.pack({"z": z, "T": T}))

    def shoot(self, trial: Trial, z: np.ndarray, rows: slice) -> tuple[np.ndarray, np.ndarray]:
        """A free run's errors in units of the noise, and their Jacobian with respect to (x₀, θ)."""
        start, y = np.concatenate([z, np.eye(self.n, self.size).ravel()]), trial.y[rows]
        with np.errstate(all="ignore"):
            carries = self.sensitivities.run(start, trial.u[rows][:-1], np.zeros(0))
            errors = (carries[:, : self.size] @ self.H.T - y) / trial.noise
            slopes = (
                self.plant.C
                @ carries[:, self.size :].reshape(len(y), self.n, self.size)
                / trial.noise[:, None]
            )
        return errors.ravel(), slopes.reshape(-1, self.size)


_JOINTS: dict[str, Joint] = {}


def joint_of(trial: Trial) -> Joint:
    if trial.model.name not in _JOINTS:
        _JOINTS[trial.model.name] = Joint(trial.model.plant)
    return _JOINTS[trial.model.name]


def quick_ekf(trial: Trial, tuning: FilterTuning) -> np.ndarray:
    """The same filter as `ekf`, wholly in C, so that hundreds of tunings can be searched."""
    joint = joint_of(trial)
    P, Q, R = joint.noises(trial, tuning)
    start = np.concatenate([trial.first_guess, np.diag(P).ravel()])
    return joint.ekf.run(start, np.hstack([trial.y, trial.u]), np.concatenate([Q, R]))[
        -1, joint.n : joint.size
    ]


def ekf(trial: Trial, tuning: FilterTuning) -> np.ndarray:
    joint = joint_of(trial)
    size, step, H = joint.size, joint.one_step(True), joint.H

    class Filter(ExtendedKalmanFilter):
        def predict_x(self, u: np.ndarray) -> None:
            result = step(np.minimum(np.maximum(self.x, joint.low), joint.high), u)
            self.x, self.F = result[:size], result[size:].reshape(size, size)

    kalman = Filter(size, len(H))
    kalman.x, (kalman.P, kalman.Q, kalman.R) = trial.first_guess, map(np.diag, joint.noises(trial, tuning))
    for u, y in zip(trial.u, trial.y, strict=True):
        kalman.update(y, lambda _: H, H.dot)
        kalman.predict(u)
    return kalman.x[joint.n :]


def ukf(trial: Trial, tuning: FilterTuning) -> np.ndarray:
    joint = joint_of(trial)
    step, points = joint.one_step(False), MerweScaledSigmaPoints(joint.size, alpha=0.1, beta=2, kappa=0)
    kalman = UnscentedKalmanFilter(
        joint.size, len(joint.H), joint.dt, joint.H.dot, lambda z, _, u: step(z, u), points
    )
    P, Q, R = joint.noises(trial, tuning)
    P[: joint.n][joint.plant.measured] = R  # the first guess is the first measurement
    kalman.x, kalman.P, kalman.Q, kalman.R = trial.first_guess, np.diag(P), np.diag(Q), np.diag(R)
    for u, y in zip(trial.u, trial.y[1:], strict=False):
        kalman.predict(u=u)
        kalman.update(y)
        kalman.x = np.minimum(np.maximum(kalman.x, joint.low), joint.high)
    return kalman.x[joint.n :]


def least_squares_fit(trial: Trial, pieces: int) -> np.ndarray:
    """Shooting from a free state in each of `pieces` stretches, on ever more of each stretch."""
    joint, length = joint_of(trial), len(trial.t) // pieces
    n, p, guess, C = joint.n, joint.size - joint.n, trial.first_guess, joint.plant.C
    starts = [guess[:n] + np.linalg.pinv(C) @ (trial.y[k * length] - C @ guess[:n]) for k in range(pieces)]
    unknowns = np.concatenate([guess[n:], *starts])
    low, high, half = (
        np.concatenate([v[n:], np.tile(v[:n], pieces)]) for v in (joint.low, joint.high, joint.half)
    )

    @functools.lru_cache(1)
    def shoot(count: int, *unknowns: float) -> tuple[np.ndarray, np.ndarray]:
        errors, J = np.zeros((pieces, count * len(C))), np.zeros((pieces, count * len(C), len(unknowns)))
        for k in range(pieces):
            own, rows = slice(p + k * n, p + (k + 1) * n), slice(k * length, k * length + count)
            errors[k], slopes = joint.shoot(trial, np.array(unknowns[own] + unknowns[:p]), rows)
            J[k, :, own], J[k, :, :p] = slopes[:, :n], slopes[:, n:]
        return errors.ravel(), J.reshape(-1, len(unknowns))

    for count in sorted({max(length // 4**k, min(length, 20)) for k in range(6)}):
        unknowns = least_squares(
            lambda z, count=count: shoot(count, *z)[0],
            unknowns,
            lambda z, count=count: shoot(count, *z)[1],
            (low, high),
            x_scale=half,
            max_nfev=30,
        ).x
    return unknowns[:p]
