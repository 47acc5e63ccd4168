"""Decides what a closing window is: more of the same, a disturbance, or a change of the plant."""

from collections import Counter

import numpy as np

from .changes import HELD_FOR_CHANGE, change_threshold, disagreement, window_score
from .fit import Fit
from .kalman import first_process_noise
from .learner import Work
from .memory import ENOUGH_WINDOWS, Memory
from .quadratic import Quadratic
from .windows import Window, has_moved

_AUDITED = range(5, 13)
_EXPLAINED = 0.01


class Gatekeeper:
    """`held` lists the latest windows that disagreed with the stack, each with its two scores."""

    def __init__(self, parameters: int, counts: Counter[str]) -> None:
        self.threshold, self._counts = change_threshold(parameters), counts
        self.held: list[tuple[Window, float, float]] = []

    def admits(self, window: Window, memory: Memory) -> bool:
        """Scores a replayed window against the stack, and holds it out if it disagrees."""
        fit = memory.fit
        if len(memory.stack) < 2 or not len(fit.theta) or not has_moved(memory.stack):
            return True
        replay, total = fit.replays[window.serial], fit.total(memory.stack)
        score = window_score(replay, total)
        if (
            score > self.threshold.limit()
            and memory.seconds >= (ENOUGH_WINDOWS - 0.1) * fit.model.default_window
        ):
            plain = disagreement(replay.quadratic, total) if np.isfinite(score) else np.inf
            self.held.append((window, score, plain))
            return False
        self.threshold.recent.append(min(score, 1e30))
        self._counts["disturbances"] += len(self.held)
        self.held = []
        return True

    def investigate(self, memory: Memory) -> Work[tuple[Fit, list[Window], bool] | None]:
        """After three held windows in a row, fits one θ to the last two.

        Where it explains both, returns that fit, the two windows, and whether the stack disagrees with it.
        """
        if len(self.held) < HELD_FOR_CHANGE:
            return None
        held, old = self.held, memory.fit
        windows, limit = [window for window, _, _ in held[-2:]], self.threshold.limit()
        fit = old.fresh(old.theta, first_process_noise(old.model))
        yield from fit.converge(windows)
        # A high q explains anything, so the new θ is judged at the old q.
        judge = old.fresh(fit.theta, old.q)
        for _ in range(3):
            yield from judge.refresh(windows)
            judge.step(windows)
        first, second = map(judge.quadratic, windows)
        between = disagreement(first, second + judge.prior)
        self.held = []
        if np.isfinite(judge.cost(windows)) and between < max(
            limit, _EXPLAINED * min(held[-2][2], held[-1][2])
        ):
            both = Quadratic.zero(len(fit.theta)).plus(map(fit.quadratic, windows))
            return fit, windows, disagreement(both, old.total(memory.stack)) > limit
        # Were this to go on, it would become the usual, and the threshold would rise to let it in.
        self.threshold.recent.extend(min(score, 1e30) for _, score, _ in held)
        self._counts["disturbances"] += len(held)
        return None

    def audit(self, memory: Memory) -> bool:
        """While the stack is young, expels a window that entered before there was anything to test it by."""
        fit, stack = memory.fit, memory.stack
        if memory.accepted not in _AUDITED or len(stack) < _AUDITED[0] or not len(fit.theta):
            return False
        quadratics = [fit.quadratic(window) for window in stack]
        base = fit.prior + fit.folded
        scores = [
            disagreement(quadratic, base.plus(quadratics[:k] + quadratics[k + 1 :]))
            for k, quadratic in enumerate(quadratics)
        ]
        worst = int(np.argmax(scores))
        if scores[worst] <= self.threshold.limit(scores):
            return False
        memory.expel(stack[worst])
        self._counts["disturbances"] += 1
        return True
