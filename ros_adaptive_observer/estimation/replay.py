"""Runs a stored window through the filter at a given θ and q, and sums what it says about θ.

For each sample with innovation e, variance w and sensitivity J (see kalman.py):

    Ψ += JᵀJ/w,    b += Jᵀe/w,    cost += e²/w + log w
"""

from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from ..kernels import COMPILED, Layout, Scan
from ..model.spec import Model
from .kalman import Filter, Kalman, present, symmetric
from .learner import Work
from .quadratic import Quadratic
from .windows import Window, window_layout

_SLICE_OPERATIONS = {True: 500_000, False: 80_000}  # between pauses, compiled and not


@dataclass(frozen=True, eq=False)
class Link:
    """The filter's (x̂, P, S) where one window ends and the next begins, and the θ that it ran at."""

    filter: np.ndarray
    theta: np.ndarray


@dataclass(frozen=True, eq=False)
class Replay:
    theta: np.ndarray
    q: float
    noise: np.ndarray
    quadratic: Quadratic
    cost: float
    """Twice the negative log-likelihood; infinite where the filter diverged."""
    squares: float
    """Σe²/w, which is near `count` where the model and the noise levels explain the data."""
    count: float
    errors: np.ndarray
    """Per output, Σe² over the samples that were not needed to find the state."""
    start: Link | None
    end: Link | None

    def joined(self, later: "Replay", noise: np.ndarray) -> "Replay":
        sums = {
            name: getattr(self, name) + getattr(later, name)
            for name in ("quadratic", "cost", "squares", "count", "errors")
        }
        return replace(self, noise=noise, end=later.end, **sums)


class Replayer:
    def __init__(self, model: Model) -> None:
        n, p, q = len(model.states), len(model.parameters), len(model.outputs)
        self._at = Layout(x=n, P=(n, n), S=(n, p), information=(p, p), b=p, squares=1, logs=1, errors=q)
        self._wide = np.diag(model.plant.states.half**2).ravel()
        self._scan = self._build(model)
        self.operations = self._scan.operations
        rows = _SLICE_OPERATIONS[self._scan.path == COMPILED] // self.operations
        self._slice = rows - rows % 64 if rows >= 64 else max(rows - rows % 8, 2)
        self._carries = np.empty((self._slice + 1, self._at.size))
        self.rows_replayed = 0

    def run(self, window: Window, theta: np.ndarray, q: float, start: Link | None) -> Work[Replay]:
        at, rows, p = self._at, window.rows, len(theta)
        carry = np.zeros(at.size)
        if start is None:
            carry[at["x"]], carry[at["P"]] = window.first_state, self._wide
            rows = rows.copy()
            rows[0, 0] = 0.0
        else:
            carry[: len(start.filter)] = start.filter
            carry[at["x"]] += carry[at["S"]].reshape(len(window.first_state), p) @ (theta - start.theta)
        constants = np.concatenate([theta, window.noise**2, [q]])
        for first in range(0, len(rows), self._slice):
            yield
            part, self._carries[0] = rows[first : first + self._slice], carry
            self._scan(self._carries, part, constants)
            carry = self._carries[len(part)].copy()
        self.rows_replayed += len(rows)
        count, squares = float(window.moments[0].sum()), float(carry[at.index("squares")])
        if not np.abs(carry).max() < 1e100:
            errors = np.full(len(window.noise), np.inf)
            return Replay(
                theta, q, window.noise, Quadratic.zero(p), np.inf, np.inf, count, errors, start, None
            )
        information = carry[at["information"]].reshape(p, p)
        quadratic = Quadratic(information, carry[at["b"]] + information @ theta)
        cost, end = squares + float(carry[at.index("logs")]), Link(carry[: at["S"].stop], theta)
        return Replay(
            theta, q, window.noise, quadratic, cost, squares, count, carry[at["errors"]], start, end
        )

    def _build(self, model: Model) -> Scan:
        carry, sums = self._at.symbols()
        row, sample = window_layout(model).symbols()
        constants, settings = Layout(theta=len(model.parameters), R=len(model.outputs), q=1).symbols()
        kalman = Kalman(model.plant, settings["theta"])
        current = Filter(sums["x"], sums["P"], sums["S"])
        current = kalman.predict(current, sample["before"], sample["u"], sample["dt"], settings["q"])
        for i in range(len(model.outputs)):
            has, R = present(sample["y"][i]), settings["R"][i]
            innovation = kalman.innovation(i, current, sample["y"][i], sample["u"], R)
            current = kalman.correct(current, has, innovation)
            e, w, _, _, J = innovation.where(has)
            weighted = J.T / w
            sums["information"] = symmetric(sums["information"] + weighted @ J)
            sums["b"] = sums["b"] + weighted * e
            sums["squares"] += e * e / w
            sums["logs"] += ca.log(w)
            sums["errors"][i] += (w < 4 * R) * e * e
        return Scan(
            carry, row, constants, self._at.pack({**sums, "x": current.x, "P": current.P, "S": current.S})
        )
