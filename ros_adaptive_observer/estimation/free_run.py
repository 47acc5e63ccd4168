"""The model alone, run over a recording. A silence loses only the states that could have changed in it."""

import math
from dataclasses import replace

import casadi as ca
import numpy as np

from ..kernels import Layout, Scan
from ..model.integrator import integrate
from ..model.model import Model
from ..model.plant import column
from ..model.sensors import settled, with_lags
from ..model.spec import Formula
from .data.corrections import Corrections, Corrector
from .data.outliers import wild_samples
from .data.windows import window_layout
from .kalman.filter import Equations
from .kalman.graphs import BLOWN_UP
from .results import CONSTANT, DELAY, LAG, REPEATS, ParameterEstimate
from .standards import FEW, MANY, NOTABLE, SLIVER


class FreeRun:
    """It allows for the effects that θ̂ does."""

    def __init__(self, own: Model, learned: ParameterEstimate, sigma: np.ndarray) -> None:
        adopted = {(effect.kind, effect.signal): effect.value for effect in learned.effects if effect.adopted}
        delays = np.array([adopted.get((DELAY, name), 0.0) for name in own.inputs])
        skip = np.array([y.skip_repeats or (REPEATS, name) in adopted for name, y in own.outputs.items()])
        self._corrector = Corrector(own, Corrections(delays, skip))
        lags = {
            name: repr(lag) for name, y in own.outputs.items() if (lag := adopted.get((LAG, name), y.lag))
        }
        dynamics = {
            name: Formula(equation=f"{formula.equation} + {adopted[CONSTANT, name]!r}")
            if (CONSTANT, name) in adopted
            else formula
            for name, formula in own.dynamics.items()
        }
        model, theta = with_lags(replace(own, dynamics=dynamics), own, lags), learned.values
        self._model, self._theta, self._sigma, plant = model, theta, sigma, model.plant
        self._own, self._settled = own.plant, settled(own, lags)
        self._crossing, self._rate = plant.crossing_rate(theta=theta), plant.function(plant.f)
        self._at, self._row = Layout(x=len(model.states), error=len(model.outputs)), window_layout(model)
        (carry, old), (row, sample) = self._at.symbols(), self._row.symbols()
        equations = Equations(plant, ca.SX.sym("theta", len(theta)))
        x = integrate(equations.rate(sample["before"], sample["u"]), old["x"], sample["dt"], plant.substeps)
        error = column(
            [equations.error(i, y, x, sample["u"]) for i, y in enumerate(ca.vertsplit(sample["y"]))]
        )
        self._scan = Scan(carry, row, equations.theta, self._at.pack({"x": x, "error": error}))
        self._x, self._u, self._t = plant.states.middle, plant.inputs.middle, math.inf
        self.left_ranges = False

    def corrected(self, rows: np.ndarray, follows: bool) -> np.ndarray:
        """Each stretch of rows passes through this first."""
        if not follows:
            self._corrector.restart()
        return self._corrector(rows)

    def errors(self, t: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The outputs less the model's, for rows that go on from the last ones or from `resume`."""
        carries, plant = self._run(self._x, rows), self._model.plant
        self._x, self._u, self._t = carries[-1, self._at["x"]], rows[-1, self._row["u"]], t[-1]
        distance = np.abs(carries[:, self._at["x"]] - plant.states.middle) / plant.states.half
        self.left_ranges |= not (distance[:, ~plant.measured] < BLOWN_UP).all()
        return carries[:, self._at["error"]]

    def resume(self, t: np.ndarray, rows: np.ndarray, guess: np.ndarray) -> None:
        """Fits the states that are not known to the rows after a break. `guess` is a rough state."""
        from scipy.optimize import least_squares  # slow to import, and most runs have no use for it

        plant, silence = self._model.plant, t[0] - self._t
        rate, lost = self._rate(self._x, self._u, self._theta).full().ravel(), np.ones(len(self._x))
        x = np.where(self._own.measured, guess, np.clip(guess, self._own.states.low, self._own.states.high))
        x = self._settled(x, rows[0, self._row["u"]], self._theta).full().ravel()
        if silence > 0 and np.isfinite(rate).all():
            lost = np.minimum(silence * self._crossing, 1)
            x = np.where(lost < 1, self._x + silence * rate * (lost < SLIVER), x)
        # A state that typically moves by only a sliver in such a silence is carried across it.
        free, rows = lost >= SLIVER, rows.copy()
        reach, outputs = np.diag(lost * plant.states.half)[:, free], rows[:, self._row["y"]]
        for y, sigma, output in zip(outputs.T, self._sigma, self._model.outputs.values(), strict=True):
            given = np.flatnonzero(~np.isnan(y))
            y[given[wild_samples(t[given], y[given], sigma, output.angle)]] = np.nan

        def residuals(move: np.ndarray, count: int) -> np.ndarray:
            errors = self._run(x + reach @ move, rows[:count])[:, self._at["error"]] / self._sigma
            errors = np.nan_to_num(errors[~np.isnan(outputs[:count])], nan=1e30)
            return np.concatenate([np.clip(errors, -1e30, 1e30), move])

        # On ever more rows, which keeps an oscillation from slipping by a cycle. The rates are typical ones,
        # and a state may have moved at a few times its own.
        move, most, count = np.zeros(free.sum()), np.where(lost[free] < 1, NOTABLE, np.inf), 1
        while len(move) and count < len(rows):
            count *= FEW
            move = least_squares(residuals, move, bounds=(-most, most), args=(count,), max_nfev=MANY // 2).x
        self._x = x + reach @ move

    def restart(self, state: np.ndarray, row: np.ndarray) -> None:
        """Goes on from this state of the filter, which it had after that row."""
        self._x = self._settled(state, row[self._row["u"]], self._theta).full().ravel()

    def _run(self, x: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return self._scan.run(np.concatenate([x, 0 * self._sigma]), rows, self._theta)[1:]
