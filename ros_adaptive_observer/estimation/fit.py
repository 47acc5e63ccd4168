"""One guess of (θ, q), and the iteration that improves it on a list of windows.

θ, in half-ranges from the middle of its box, takes Gauss-Newton steps within a trust region. q moves by
a factor of four where that lowers the cost. A window is replayed only when its quadratic has gone stale.
"""

import math

import numpy as np

from ..model.spec import Model
from .kalman import first_process_noise
from .learner import Work
from .quadratic import Quadratic, box_step
from .replay import Link, Replay, Replayer
from .windows import Window

TRUST_RADIUS = 0.25
MISFIT = 4.0
"""Innovations with this many times their expected variance show that q is too low, or θ far off."""
_STALE_INFORMATION, _STALE_DISTANCE = 0.1, 0.01
_LINK_DISTANCE = 0.05  # how far θ may move before a link's linear correction is no longer trusted
_Q_FACTOR, _Q_GAIN = 4.0, 0.3
_Q_RANGE = (1e-18, 1e4)  # times the first q
_CLEAR_GAIN = 10.0
_DAMPING = 1e-6


def prior_of(model: Model) -> Quadratic:
    """Around the initial values: a deviation of one half-range, or the one that a parameter declares."""
    box, parameters = model.plant.parameters, model.parameters.values()
    start = (np.array([parameter.start for parameter in parameters]) - box.middle) / box.half
    weights = np.array([(half / (p.std or half)) ** 2 for p, half in zip(parameters, box.half, strict=True)])
    return Quadratic(np.diag(weights), weights * start)


def damped_step(total: Quadratic, theta: np.ndarray, radius: float) -> tuple[np.ndarray, float]:
    """The step within the box and the trust region, and the fall in cost that it predicts.

    A trace of damping keeps θ from wandering along a valley that the data says nothing about.
    """
    gradient, damped = total.gradient(theta), total.information * (1 + _DAMPING * np.eye(len(theta)))
    step = box_step(damped, gradient, np.maximum(-1 - theta, -radius), np.minimum(1 - theta, radius))
    return step, float(2 * gradient @ step - step @ total.information @ step)


class Fit:
    """`folded` and `scatter` (Σ g gᵀ) stand for the windows that have left the stack."""

    def __init__(self, model: Model, replayer: Replayer, theta: np.ndarray, q: float) -> None:
        self.model, self.replayer, self.prior = model, replayer, prior_of(model)
        self._q_range = tuple(first_process_noise(model) * end for end in _Q_RANGE)
        self.theta, self.q = theta, q
        self.replays: dict[int, Replay] = {}
        self.folded, self.scatter = Quadratic.zero(len(theta)), np.zeros((len(theta), len(theta)))
        self.q_in_doubt = True
        self._q_factor = 1 / _Q_FACTOR
        self._radius, self._last_step = TRUST_RADIUS, np.zeros(len(theta))

    def fresh(self, theta: np.ndarray, q: float) -> "Fit":
        """Another guess, which has seen no data."""
        return Fit(self.model, self.replayer, theta, q)

    def quadratic(self, window: Window) -> Quadratic:
        return self.replays[window.serial].quadratic * window.weight

    def total(self, windows: list[Window]) -> Quadratic:
        return (self.prior + self.folded).plus(map(self.quadratic, windows))

    def cost(self, windows: list[Window]) -> float:
        return _cost(self.replays, windows)

    def misfit(self, windows: list[Window]) -> float:
        """The mean of e²/w: 1 for a perfect fit."""
        replays = [self.replays[window.serial] for window in windows]
        return sum(replay.squares for replay in replays) / max(sum(replay.count for replay in replays), 1)

    def fold(self, window: Window) -> None:
        quadratic = self.quadratic(window)
        gradient = quadratic.gradient(self.theta)
        self.folded, self.scatter = self.folded + quadratic, self.scatter + np.outer(gradient, gradient)

    def discount(self, factor: float) -> None:
        self.folded, self.scatter = self.folded * factor, self.scatter * factor**2

    def keep(self, serials: set[int]) -> None:
        self.replays = {serial: replay for serial, replay in self.replays.items() if serial in serials}

    def refresh(self, windows: list[Window]) -> Work[None]:
        self.replays = yield from self._swept(windows, self.theta, self.q)

    def step(self, windows: list[Window]) -> float:
        """Moves θ on the quadratics as they stand. Returns the fall in cost that they predict."""
        if not len(self.theta):
            return 0.0
        total = self.total(windows)
        step, gain = damped_step(total, self.theta, self._radius)
        self.theta = np.clip(self.theta + step, -1, 1)
        # A long step that undoes the one before is a sign of cycling.
        size = np.abs(step).max()
        undone = size > _STALE_DISTANCE / 10 and np.abs(step + self._last_step).max() < size / 2
        self._radius = size / 2 if undone else min(2 * self._radius, TRUST_RADIUS)
        self._last_step = step
        return gain

    def iterate(self, windows: list[Window]) -> Work[bool]:
        """One trial of q and one step of θ. Returns whether nothing is left to do on this data."""
        yield from self.refresh(windows)
        if self.q_in_doubt and self.q:
            yield from self._try_q(windows)
            if self.q_in_doubt and self._q_factor > 1 and not self.misfit(windows) < MISFIT:
                return False  # a filter that trusts a wrong model this much gives no good direction
        yield
        theta, cost, count = (
            self.theta,
            self.cost(windows),
            sum(window.moments[0].sum() for window in windows),
        )
        allowance = count * max(1.0, self.misfit(windows))
        gain = self.step(windows)
        replays = yield from self._swept(windows, self.theta, self.q)
        if _cost(replays, windows) > cost + allowance:
            self.theta, self._radius = theta, np.abs(self._last_step).max() / 4
            return self._radius < 1e-9
        moved = any(replays[window.serial] is not self.replays[window.serial] for window in windows)
        self.replays = replays
        self.q_in_doubt = bool(self.q) and (self.q_in_doubt or gain > _CLEAR_GAIN)
        return not moved and not self.q_in_doubt

    def converge(self, windows: list[Window], iterations: int = 60) -> Work[None]:
        for _ in range(iterations):
            if (yield from self.iterate(windows)):
                return

    def _try_q(self, windows: list[Window]) -> Work[None]:
        """Tries the last good factor, and then the small ones either way. Success makes the factor larger."""
        cost, small = self.cost(windows), _Q_FACTOR ** math.copysign(1, self._q_factor - 1)
        if not self.misfit(windows) < MISFIT and small < 1:
            self._q_factor = small = _Q_FACTOR
        for factor in dict.fromkeys([self._q_factor, small, 1 / small]):
            q = self.q * factor
            if self._q_range[0] <= q <= self._q_range[1]:
                replays = yield from self._swept(windows, self.theta, q)
                if _cost(replays, windows) < cost - _Q_GAIN or (
                    cost == math.inf and self.q < q <= first_process_noise(self.model)
                ):
                    again = (factor > 1) == (self._q_factor > 1)
                    self._q_factor = _Q_FACTOR ** math.copysign(2 if again else 1, factor - 1)
                    self.q, self.replays = q, replays
                    return
        self.q_in_doubt, self._q_factor = False, small

    def _swept(self, windows: list[Window], theta: np.ndarray, q: float) -> Work[dict[int, Replay]]:
        replays, renewed = dict(self.replays), None
        for window in windows:
            old = replays.get(window.serial)
            follows_renewed = renewed is not None and window.follows == renewed
            if old is None or follows_renewed or _stale(old, window, theta, q):
                start = _start(window, old, replays, theta)
                replays[window.serial] = yield from self.replayer.run(window, theta, q, start)
                renewed = window.serial
        return replays


def _cost(replays: dict[int, Replay], windows: list[Window]) -> float:
    return sum(window.weight * replays[window.serial].cost for window in windows)


def _stale(replay: Replay, window: Window, theta: np.ndarray, q: float) -> bool:
    if replay.q != q or replay.noise is not window.noise:
        return True
    if replay.theta is theta or not len(theta):
        return False
    move = theta - replay.theta
    return bool(
        move @ replay.quadratic.information @ move > _STALE_INFORMATION or move @ move > _STALE_DISTANCE**2
    )


def _start(window: Window, old: Replay | None, replays: dict[int, Replay], theta: np.ndarray) -> Link | None:
    """The end of the window before; else the copy of it from the last replay; else nothing."""
    if window.follows is None:
        return None
    link = replays[window.follows].end if window.follows in replays else old.start if old else None
    return link if link and np.abs(theta - link.theta).max(initial=0) <= _LINK_DISTANCE else None
