"""All that the replay learner remembers since the last change: the stack, and the fits on it."""

from collections.abc import Mapping

import numpy as np

from .changes import DriftTest
from .fit import Fit
from .learner import Archive, Arrays
from .quadratic import Quadratic
from .replay import Link, Replay
from .stack import DEFAULT_SIZE, is_idle, joinable, least_useful
from .windows import Window, has_moved, window_layout

ENOUGH_WINDOWS = 4


class Memory:
    """`fit` predicts one step best. `free`, where there is one, simulates best, and is the one published."""

    def __init__(self, fit: Fit, archive: Archive | None) -> None:
        self.fit, self.archive = fit, archive
        self.free: Fit | None = None
        self.stack: list[Window] = []
        self._size = fit.model.learning.stack_size or DEFAULT_SIZE
        self._drift = DriftTest(fit.prior)
        self.accepted = 0
        """The windows that have been stored, those since joined or folded included."""
        self.seconds = 0.0
        self.halvings = 0
        self.last_halving = -np.inf
        self.expelled: set[int] = set()
        self.whole = True
        """Whether the stack still holds every window that was worth something."""
        if archive is not None:
            archive.clear()

    @property
    def fits(self) -> list[Fit]:
        return [self.fit, self.free] if self.free else [self.fit]

    @property
    def rows(self) -> int:
        return sum(len(window.rows) for window in self.stack)

    def informations(self) -> np.ndarray:
        shape = (len(self.stack), *self.fit.prior.information.shape)
        return np.reshape([self.fit.quadratic(window).information for window in self.stack], shape)

    def add(self, window: Window) -> bool:
        """Stores a replayed window, unless it is idle. Returns whether it was stored."""
        self.seconds += window.duration
        moved, full = has_moved([window]), len(self.stack) >= self._size
        idle = (
            len(self.stack) >= min(ENOUGH_WINDOWS, self._size)
            and (not moved or (full and joinable([*self.stack, window]) is None))
            and is_idle(self.fit.quadratic(window).information, self.informations().sum(axis=0))
        )
        if self.archive is not None:
            self.archive.append(
                {**window.to_arrays(), "use": np.array([moved or not idle, self.halvings], float)}
            )
        if idle:
            self.whole &= not moved
            return False
        self.stack.append(window)
        self.accepted += 1
        return True

    def follow_drift(self) -> None:
        """Halves the weight of all that is stored where the newest windows disagree with it."""
        stored = {window: self.fit.quadratic(window) for window in self.stack}
        if self._drift.drifting(stored, self.fit.total(self.stack)):
            self._drift.discount(0.5)
            for fit in self.fits:
                fit.discount(0.5)
            for window in self.stack:
                window.weight /= 2
            self.halvings, self.last_halving = self.halvings + 1, self.accepted

    def trim(self) -> None:
        """Makes room by joining two short windows, or else by folding the least useful one into the prior."""
        while len(self.stack) > self._size:
            index = joinable(self.stack)
            if index is None:
                window = self.stack.pop(least_useful(self.informations()))
                for fit in self.fits:
                    fit.fold(window)
                self.whole = False
                continue
            first, second = self.stack[index : index + 2]
            self.stack[index : index + 2] = [both := first.joined(second)]
            for fit in self.fits:
                fit.replays[both.serial] = fit.replays[first.serial].joined(
                    fit.replays[second.serial], both.noise
                )

    def expel(self, window: Window) -> None:
        """Forgets a window that was a disturbance, and what it passed on to the next."""
        self.stack.remove(window)
        self.expelled.add(window.serial)
        self._drift = DriftTest(self.fit.prior)
        for fit in self.fits:
            del fit.replays[window.serial]
            fit.q_in_doubt = True
        for other in self.stack:
            if other.follows == window.serial:
                other.follows, other.noise = None, other.noise.copy()  # new noise makes its replay stale

    def expel_undefined(self) -> None:
        """Forgets windows on which the filter diverges, once it runs on most. Until then θ may be why."""
        broken = [window for window in self.stack if not np.isfinite(self.fit.cost([window]))]
        if len(self.stack) >= 2 * len(broken) > 0:
            for window in broken:
                self.expel(window)

    def adopt(self, fit: Fit) -> None:
        """Takes a better fit. What was folded goes with the old one, since it was taken at a wrong θ."""
        self.fit, self._drift = fit, DriftTest(fit.prior)

    def snapshot(self) -> Arrays:
        arrays = {"memory": np.array([self.accepted, self.seconds, len(self.stack), len(self.fits)], float)}
        for k, window in enumerate(self.stack):
            arrays.update({f"window{k}.{name}": part for name, part in window.to_arrays().items()})
        for k, fit in enumerate(self.fits):
            starts = [fit.replays[window.serial].start for window in self.stack]
            parts = {"theta": fit.theta, "q": np.array([fit.q]), "scatter": fit.scatter}
            parts.update(information=fit.folded.information, target=fit.folded.target)
            parts.update({f"link{i}": np.concatenate([s.theta, s.filter]) for i, s in enumerate(starts) if s})
            arrays.update({f"fit{k}.{name}": part for name, part in parts.items()})
        return arrays

    def restore(self, arrays: Mapping[str, np.ndarray]) -> None:
        model = self.fit.model
        n, p, q = len(model.states), len(model.parameters), len(model.outputs)
        accepted, self.seconds, windows, fits = arrays["memory"].reshape(4).tolist()
        shapes: dict[str, int | tuple[int, int]] = {
            "facts": 4,
            "rows": (-1, window_layout(model).size),
            "first_state": n,
            "noise": q,
            "moments": (3, q),
        }
        self.stack = [
            Window.from_arrays(
                {name: arrays[f"window{k}.{name}"].reshape(shape) for name, shape in shapes.items()}
            )
            for k in range(int(windows))
        ]
        self.accepted, self.whole = int(accepted), False
        restored = []
        for k in range(int(fits)):
            fit = self.fit.fresh(arrays[f"fit{k}.theta"].reshape(p), arrays[f"fit{k}.q"].item())
            fit.folded = Quadratic(
                arrays[f"fit{k}.information"].reshape(p, p), arrays[f"fit{k}.target"].reshape(p)
            )
            fit.scatter = arrays[f"fit{k}.scatter"].reshape(p, p)
            for i, window in enumerate(self.stack):
                # A stale replay, which only carries the link that the next one starts from.
                saved = arrays.get(f"fit{k}.link{i}")
                link = None if saved is None else Link(saved[p:].reshape(n * (1 + n + p)), saved[:p])
                fit.replays[window.serial] = Replay(
                    fit.theta, -1.0, window.noise, Quadratic.zero(p), 0.0, 0.0, 0.0, np.zeros(q), link, None
                )
            restored.append(fit)
        self.fit, self.free = restored[0], (restored[1] if restored[1:] else None)
