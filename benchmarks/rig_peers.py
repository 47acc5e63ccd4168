"""A free-run fit and a joint EKF for measured recordings: uneven steps, gaps, and outputs of any form."""

import functools

import casadi as ca
import numpy as np
from scipy.optimize import least_squares

from ros_adaptive_observer.estimation.kalman.graphs import present
from ros_adaptive_observer.kernels import Layout, Scan
from ros_adaptive_observer.model.integrator import integrate
from ros_adaptive_observer.model.model import Model

from .peers import FilterTuning

GAP = 5.0
"""Seconds of silence after which the state is unknown."""


class Peers:
    """Both work on z = (x, θ), with exact derivatives as compiled C."""

    def __init__(self, model: Model, recordings: list[tuple[np.ndarray, np.ndarray]]) -> None:
        plant = self.plant = model.plant
        self.model, self.n, self.p = model, len(model.states), len(model.parameters)
        self.half = np.concatenate([plant.states.half, plant.parameters.half])
        self.row = Layout(dt=1, before=len(model.inputs), u=len(model.inputs), y=len(model.outputs))
        self.stretches = []
        for t, values in recordings:
            breaks = 1 + np.flatnonzero(np.diff(t) > GAP)
            for stamps, part in zip(np.split(t, breaks), np.split(values, breaks), strict=True):
                before = np.vstack([part[:1], part[:-1]])[:, : len(model.inputs)]
                self.stretches.append(np.column_stack([np.diff(stamps, prepend=stamps[0]), before, part]))
        self.theta = np.array([parameter.start for parameter in model.parameters.values()])
        self._outputs = np.concatenate(self.stretches)[:, self.row["y"]]

    def free_run_fit(self, shares: tuple[float, ...]) -> tuple[np.ndarray, float]:
        """θ̂ and its cost, by fits to these shares of each stretch in turn. Each has its own first state."""
        n, p, count, box = self.n, self.p, len(self.stretches), self.plant.parameters
        unknowns = np.concatenate([self.theta, *map(self._first_state, self.stretches)])
        free, scale = np.full(n * count, np.inf), self._outputs.std(axis=0)
        scan, at = self._shooting

        @functools.lru_cache(1)
        def shoot(share: float, *unknowns: float) -> tuple[np.ndarray, np.ndarray]:
            errors, slopes = [], []
            for k, rows in enumerate(self.stretches):
                own, start = slice(p + k * n, p + (k + 1) * n), np.zeros(at.size)
                start[at["z"]], start[at["T"]] = unknowns[own] + unknowns[:p], np.eye(n, n + p).ravel()
                run = scan.run(start, rows[: round(share * len(rows))], np.zeros(0))[1:]
                J = (run[:, at["J"]].reshape(len(run), -1, n + p) / scale[:, None]).reshape(-1, n + p)
                errors.append((run[:, at["e"]] / scale).ravel())
                slopes.append(np.zeros((len(J), len(unknowns))))
                slopes[-1][:, own], slopes[-1][:, :p] = J[:, :n], J[:, n:]
            return np.concatenate(errors), np.concatenate(slopes)

        for share in shares:
            result = least_squares(
                lambda z, share=share: shoot(share, *z)[0],
                unknowns,
                lambda z, share=share: shoot(share, *z)[1],
                (np.append(box.low, -free), np.append(box.high, free)),
                x_scale=np.append(box.half, np.tile(self.half[:n], count)),
                max_nfev=100,
            )
            unknowns = result.x
        return unknowns[:p], result.cost

    def ekf(self, tuning: FilterTuning, noise: np.ndarray) -> np.ndarray:
        """The last θ̂."""
        return self.ekf_trace(tuning, noise)[-1, self.n :]

    def ekf_trace(self, tuning: FilterTuning, noise: np.ndarray) -> np.ndarray:
        """(x̂, θ̂) after each row, with the shape (rows, states + parameters). An output may be NaN.

        Each stretch starts from its first measurements, and from the θ̂ so far.
        """
        n, theta = self.n, self.theta
        rate = np.append(tuning.state_noise * ~self.plant.kinematic, np.full(self.p, tuning.parameter_noise))
        constants = np.append(rate * self.half**2, tuning.output_factor * noise**2)
        known = np.diag(tuning.first_variance * self.half[n:] ** 2)
        traces = []
        for rows in self.stretches:
            P = np.diag(self.half**2)
            P[n:, n:] = known
            carry = np.concatenate([self._first_state(rows), theta, P.ravel()])
            traces.append(np.empty((len(rows), len(P))))
            self._filter.advance(carry, rows, constants, traces[-1])
            theta, known = carry[n : len(P)], carry[len(P) :].reshape(P.shape)[n:, n:]
        return np.concatenate(traces)

    def _first_state(self, rows: np.ndarray) -> np.ndarray:
        """The middle of the ranges, moved to fit each output's first sample. A state's `initial` holds."""
        plant, h = self.plant, self.plant.function(self.plant.h)
        u = rows[0, self.row["u"]]
        y = np.array([samples[~np.isnan(samples)][0] for samples in rows[:, self.row["y"]].T])

        def errors(move: np.ndarray) -> np.ndarray:
            outputs = h(plant.states.middle + move * plant.states.half, u, self.theta).full().ravel()
            return np.append((outputs - y) / plant.output_half, 1e-3 * move)

        move = least_squares(errors, np.zeros(self.n), bounds=(-1, 1)).x
        fitted = plant.states.middle + plant.states.half * move
        declared = np.array([state.initial for state in self.model.states.values()], float)
        return np.where(np.isnan(declared), fitted, declared)

    def _stepped(self, z: ca.SX, sample: dict[str, ca.SX]) -> tuple[ca.SX, ca.SX, ca.SX, ca.SX]:
        """z after the row's step, its outputs less the measured ones, and the Jacobians of both."""
        plant, both = self.plant, ca.vertcat(self.plant.x, self.plant.theta)
        f, linear = plant.function(plant.f), [u.hold == "linear" for u in self.model.inputs.values()]
        change = (sample["u"] - sample["before"]) * ca.DM(linear).reshape((-1, 1))
        x = integrate(
            lambda x, share: f(x, sample["before"] + share * change, plant.theta),
            plant.x,
            sample["dt"],
            plant.substeps,
        )
        following, error = (
            ca.vertcat(x, plant.theta),
            ca.substitute(plant.h, plant.u, sample["u"]) - sample["y"],
        )
        z, F = ca.substitute([following, ca.jacobian(following, both)], [both], [z])
        return z, F, *ca.substitute([error, ca.jacobian(error, both)], [both], [z])

    @functools.cached_property
    def _shooting(self) -> tuple[Scan, Layout]:
        n, size, outputs = self.n, len(self.half), len(self.model.outputs)
        at = Layout(z=size, T=(n, size), e=outputs, J=(outputs, size))
        (carry, old), (row, sample) = at.symbols(), self.row.symbols()
        z, F, e, H = self._stepped(old["z"], sample)
        T = F @ ca.vertcat(old["T"], ca.SX.eye(size)[n:, :])
        return Scan(carry, row, ca.SX(0, 1), at.pack({"z": z, "T": T[:n, :], "e": e, "J": H @ T})), at

    @functools.cached_property
    def _filter(self) -> Scan:
        size, box = len(self.half), self.plant.parameters
        at = Layout(z=size, P=(size, size))
        (carry, old), (row, sample) = at.symbols(), self.row.symbols()
        constants, noise = Layout(Q=size, R=len(self.model.outputs)).symbols()
        z, F, e, H = self._stepped(old["z"], sample)
        sampled = present(sample["y"])
        e = ca.if_else(sampled, e, 0)
        H = ca.diag(sampled) @ H
        P, R = F @ old["P"] @ F.T + ca.diag(noise["Q"]) * sample["dt"], ca.diag(noise["R"])
        K = P @ H.T @ ca.inv(H @ P @ H.T + R)
        left, z = ca.SX.eye(size) - K @ H, z - K @ e
        z[self.n :] = ca.fmax(ca.fmin(z[self.n :], box.high), box.low)
        return Scan(carry, row, constants, at.pack({"z": z, "P": left @ P @ left.T + K @ R @ K.T}))
