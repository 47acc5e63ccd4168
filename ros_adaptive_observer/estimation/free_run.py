"""The model alone, run over a recording. A silence loses only the states that could have changed in it.

Throughout, `rows` have the columns of `window_layout`, and `t` holds their stamps.
"""

import math
from typing import NamedTuple

import casadi as ca
import numpy as np

from ..kernels import Layout, Scan
from ..model.model import Model
from ..model.plant import column
from ..model.sensors import settled
from .data.corrections import Corrections, Corrector
from .data.outliers import wild_samples
from .data.retiming import Retimer
from .data.windows import window_layout
from .identification.effects.catalogue import with_candidates
from .identification.effects.variant import Variant
from .kalman.filter import Equations
from .kalman.graphs import BLOWN_UP
from .results import ParameterEstimate

MAX_CARRIED_HALF_RANGES = 0.03
"""A state that typically moves by less than this during a silence is carried across it, and not fitted."""
MAX_MOVE_RATIO = 3.0
"""During a silence, a state may have moved by this many times as much as it typically does."""
FIT_GROWTH_RATIO = 8
"""The state is fitted to this many times more rows each time, so that an oscillation cannot slip a cycle."""
MAX_FIT_EVALUATIONS = 20
"""Each of those fits runs the model at most this often, apart from the runs for its derivatives."""
_DIVERGED_SIGMAS = 1e30
"""The residual of a run that has diverged. The solver needs a finite one."""


class _Prior(NamedTuple):
    """What is known of the state after a silence."""

    state: np.ndarray
    typical_move: np.ndarray
    """How far each state typically moves in such a silence, in half-ranges. At 1 it is wholly unknown."""


class FreeRun:
    """Simulates the plant at θ̂ from the recorded inputs, with the effects that θ̂ allows for."""

    left_ranges: bool
    """Whether a state that is not measured has diverged."""

    def __init__(self, own: Model, learned: ParameterEstimate, sigma: np.ndarray) -> None:
        """`own` is the model as the user declared it, and `sigma` is each output's noise."""
        adopted = with_candidates(own, (effect for effect in learned.effects if effect.adopted))
        fitted = {candidate: effect.sizes for candidate, effect in adopted if candidate.absent}
        variant = Variant(own, list(fitted))
        parameters = np.concatenate([learned.values, *fitted.values()])
        self._theta, delays = variant.kernel_values(parameters)
        corrections = Corrections.adopted(own, learned.effects)
        self._corrector = Retimer(own, corrections.skip, delays) if delays else Corrector(own, corrections)
        self._own_plant = own.plant
        self._own_theta = learned.values
        self._model = variant.model
        self._with_settled_sensors = settled(own, variant.sensors)
        self._sigma = sigma

        plant = self._model.plant
        self._crossing_rate = plant.crossing_rate(theta=self._theta)
        self._rate = plant.function(plant.f)
        self._carry = Layout(x=len(self._model.states), error=len(self._model.outputs))
        self._row = window_layout(self._model)
        self._scan = self._kernel()

        self._x = plant.states.middle
        self._last_inputs = plant.inputs.middle
        self._last_stamp = math.inf
        self.left_ranges = False

    def corrected(self, rows: np.ndarray, follows: bool) -> np.ndarray:
        """Applies the delays and drops the repeats. Each stretch of rows must pass through this first."""
        if not follows:
            self._corrector.restart()
        return self._corrector(rows)

    def errors(self, t: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Runs on over the rows, and returns the samples less the model's, with the shape (rows, outputs)."""
        plant = self._model.plant
        carries = self._run(self._x, rows)
        states = carries[:, self._carry["x"]]
        self._x = states[-1]
        self._last_inputs = rows[-1, self._row["u"]]
        self._last_stamp = t[-1]
        distance = np.abs(states - plant.states.middle) / plant.states.half
        hidden = np.flatnonzero(~self._own_plant.measured & ~self._own_plant.angles)
        if not (distance[:, hidden] < BLOWN_UP).all():
            self.left_ranges = True
        return carries[:, self._carry["error"]]

    def resume(self, t: np.ndarray, rows: np.ndarray, guess: np.ndarray) -> None:
        """Fits the states that are not known to the rows after a break. `guess` is a rough state."""
        from scipy.optimize import least_squares  # slow to import, and most runs have no use for it

        prior = self._after_silence(t[0] - self._last_stamp, rows[0], guess)
        fitted = prior.typical_move >= MAX_CARRIED_HALF_RANGES
        # The unknowns are the moves of the fitted states, each as a multiple of its typical move.
        to_state = np.diag(prior.typical_move * self._model.plant.states.half)[:, fitted]
        limit = np.where(prior.typical_move[fitted] < 1, MAX_MOVE_RATIO, np.inf)
        rows = self._without_spikes(t, rows)
        given = ~np.isnan(rows[:, self._row["y"]])

        def residuals(move: np.ndarray, count: int) -> np.ndarray:
            carries = self._run(prior.state + to_state @ move, rows[:count])
            errors = carries[:, self._carry["error"]] / self._sigma
            errors = np.nan_to_num(errors[given[:count]], nan=_DIVERGED_SIGMAS)
            return np.concatenate([np.clip(errors, -_DIVERGED_SIGMAS, _DIVERGED_SIGMAS), move])

        move = np.zeros(fitted.sum())
        count = 1
        while len(move) and count < len(rows):
            count *= FIT_GROWTH_RATIO
            move = least_squares(
                residuals, move, bounds=(-limit, limit), args=(count,), max_nfev=MAX_FIT_EVALUATIONS
            ).x
        self._x = prior.state + to_state @ move

    def restart(self, state: np.ndarray, row: np.ndarray) -> None:
        """Goes on from this state of the filter, which it had after that row."""
        self._x = self._full_state(state, row)

    def _full_state(self, state: np.ndarray, row: np.ndarray) -> np.ndarray:
        """Adds to a state of the declared model those of the sensors, as if they had settled."""
        own_inputs = row[self._row["u"]][: self._own_plant.u.numel()]
        return self._with_settled_sensors(state, own_inputs, self._own_theta).full().ravel()

    def _after_silence(self, seconds: float, row: np.ndarray, guess: np.ndarray) -> _Prior:
        """Returns what is known of the state at `row`, which comes that many seconds after the last."""
        own = self._own_plant
        guess = np.where(own.measured | own.angles, guess, np.clip(guess, own.states.low, own.states.high))
        guess = self._full_state(guess, row)
        rate = self._rate(self._x, self._last_inputs, self._theta).full().ravel()
        if not (seconds > 0 and np.isfinite(rate).all()):
            return _Prior(guess, np.ones(len(guess)))
        typical_move = np.minimum(seconds * self._crossing_rate, 1)
        carried = np.where(typical_move < MAX_CARRIED_HALF_RANGES, self._x + seconds * rate, self._x)
        return _Prior(np.where(typical_move < 1, carried, guess), typical_move)

    def _without_spikes(self, t: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Returns a copy of the rows, with NaN in place of the outputs' spikes."""
        rows = rows.copy()
        columns = rows[:, self._row["y"]].T
        for y, sigma, output in zip(columns, self._sigma, self._model.outputs.values(), strict=True):
            given = np.flatnonzero(~np.isnan(y))
            spikes = wild_samples(t[given], y[given], sigma, output.angle)
            y[given[spikes]] = np.nan
        return rows

    def _kernel(self) -> Scan:
        """Returns the kernel that integrates over one row's step, and compares the outputs at its end."""
        plant = self._model.plant
        carry, old = self._carry.symbols()
        row, sample = self._row.symbols()
        equations = Equations(plant, ca.SX.sym("theta", len(self._theta)))
        x = equations.integrated(old["x"], sample["before"], sample["u"], sample["dt"])
        errors = [equations.error(i, y, x, sample["u"]) for i, y in enumerate(ca.vertsplit(sample["y"]))]
        return Scan(carry, row, equations.theta, self._carry.pack({"x": x, "error": column(errors)}))

    def _run(self, x: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Returns the state and the outputs' errors after each row, from the state `x`."""
        start = np.concatenate([x, np.zeros_like(self._sigma)])
        return self._scan.run(start, rows, self._theta)[1:]
