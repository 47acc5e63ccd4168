"""Decides what a closing window is: more of the same, a disturbance, or a change of the plant."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from .changes import change_threshold, disagreement, window_score
from .fit import Fit
from .kalman import first_process_noise
from .learner import Work
from .memory import ENOUGH_WINDOWS, Memory
from .quadratic import Quadratic, solve
from .replay import Replay
from .windows import Window, has_moved

_INVESTIGATED_AT = (3, 6, 12, 24)  # held windows
_AUDITED = range(5, 13)
_EXPLAINED = 0.01
_TELLING = 0.01  # half-ranges


class Finding(NamedTuple):
    """Held windows that one θ explains, and whether the stack contradicts that θ."""

    fit: Fit
    windows: list[Window]
    changed: bool


class Gatekeeper:
    """`held` has the latest windows that disagreed with the stack, each with its score."""

    def __init__(self, parameters: int, counts: Counter[str]) -> None:
        self.threshold, self._counts = change_threshold(parameters), counts
        self.held: dict[Window, float] = {}
        self.in_doubt = False
        """Whether the last window of any length disagreed with the stack."""
        self._last_held: dict[int, Replay] = {}

    def admits(self, window: Window, memory: Memory) -> Work[bool]:
        """Scores a window against the stack, and holds it out if it disagrees."""
        fit = memory.fit
        if len(memory.stack) < 2 or not len(fit.theta) or not has_moved(memory.stack):
            return True
        # The test continues from a held window. On a slow plant, one window alone would say too little.
        trial = fit.fresh(fit.theta, fit.q)
        trial.replays = {**fit.replays, **self._last_held}
        yield from trial.refresh([window])
        yield
        replay = trial.replays[window.serial]
        score = min(window_score(replay, fit.total(memory.stack)), 1e30)
        if (
            score > self.threshold.limit()
            and memory.seconds >= (ENOUGH_WINDOWS - 0.1) * fit.model.default_window
        ):
            self.held[window], self._last_held, self.in_doubt = score, {window.serial: replay}, True
            return False
        if self.in_doubt and 2 * window.duration < min(other.duration for other in memory.stack):
            return False  # too short to clear the doubt
        if not self.held:
            fit.replays[window.serial] = replay
        self.threshold.recent.append(score)
        self._counts["disturbances"] += len(self._release())
        self.in_doubt = False
        return True

    def investigate(self, memory: Memory) -> Work[Finding | None]:
        """After three held windows in a row, fits one θ to all but the first, in which a change would lie."""
        if len(self.held) not in _INVESTIGATED_AT:
            return None
        old, windows, limit = memory.fit, list(self.held)[1:], self.threshold.limit()
        fit, stored = old.fresh(old.theta, first_process_noise(old.model)), old.total(memory.stack)
        yield from fit.converge(windows)
        # Outputs that stand still, and push θ to the edge of its box, are a stuck sensor.
        stuck = not has_moved(windows) and (np.abs(fit.theta) >= 1).sum() > (np.abs(old.theta) >= 1).sum()
        if stuck or not (yield from self._explains(fit, old, stored, windows)):
            if not stuck:  # were this to go on, it would become the usual, and the threshold would let it in
                self.threshold.recent.extend(self.held.values())
            self._counts["disturbances"] += len(self._release())
            return None
        evidence = _sum(fit, windows)
        changed = disagreement(evidence, stored) > limit
        if (
            not changed
            and len(self.held) < _INVESTIGATED_AT[-1]
            and _says_little(evidence + fit.prior, stored)
        ):
            return None
        self._release()
        self._counts["disturbances"] += not changed
        self.in_doubt = False
        return Finding(fit, windows, changed)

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

    def _explains(self, fit: Fit, old: Fit, stored: Quadratic, windows: list[Window]) -> Work[bool]:
        """Whether both halves of the windows agree on the new θ: at the old q, as a high q excuses all."""
        judge, halves = (
            old.fresh(old.theta, old.q),
            (windows[: len(windows) // 2], windows[len(windows) // 2 :]),
        )
        yield from judge.refresh(windows)
        before = min(disagreement(_sum(judge, half), stored) for half in halves)
        judge.theta = fit.theta
        for _ in range(3):
            yield from judge.refresh(windows)
            judge.step(windows)
        between = disagreement(_sum(judge, halves[0]), _sum(judge, halves[1]) + judge.prior)
        return bool(np.isfinite(judge.cost(windows))) and between < max(
            self.threshold.limit(), _EXPLAINED * before
        )

    def _release(self) -> list[Window]:
        held, self.held, self._last_held = list(self.held), {}, {}
        return held


def _sum(fit: Fit, windows: list[Window]) -> Quadratic:
    return Quadratic.zero(len(fit.theta)).plus(map(fit.quadratic, windows))


def _says_little(evidence: Quadratic, stored: Quadratic) -> bool:
    """Whether the evidence leaves open a parameter that the stack knows well, so that it is worth waiting."""
    new, known = (np.diag(solve(part.information, np.eye(len(part.target)))) for part in (evidence, stored))
    return bool(((new > _TELLING**2) & (new > 10 * known)).any())
