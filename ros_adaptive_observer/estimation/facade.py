"""What the estimator of a plant and that of a robot both offer, with the checks of its arguments."""

import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from ..certificate.gains import Design
from ..kernels import Layout
from ..model.errors import InputError, quote, suggest
from .data.timeline import LATEST_STAMP
from .learning.interface import Archive, Learner, Snapshot
from .results import CONVERGED, LEARNING, Estimate, ParameterEstimate, Trace
from .work import Work


class Facade(ABC):
    learned: ParameterEstimate
    """The parameters in use. It is replaced, never changed, at each event."""
    layout: Layout
    """Where each quantity lies in the vector that `step` returns."""
    _learner: Learner[Any]
    _rewired: Sequence[str]
    _work: Work[None] | None

    def __init__(self, design: Design, horizon: float, archive: Archive | None) -> None:
        if not isinstance(design, Design):
            raise InputError("design: Estimator takes a design, as in Estimator(design_observer(model)).")
        if not 0 <= _number(horizon, "horizon") < math.inf:
            raise InputError(f"horizon: expected a number of seconds of at least 0, found {horizon}.")
        self.design, self.model, self.horizon = design, design.model, float(horizon)
        self.learning_enabled = True
        self.suspended = False
        self.samples = 0
        self._archive = archive
        self._counts: Counter[str] = Counter()
        self._signals = self.model.signals
        self._inputs = {name: k for k, name in enumerate(self.model.inputs)}
        self._outputs = {name: k for k, name in enumerate(self.model.outputs, len(self._inputs))}
        self._now = -math.inf

    # Live use.

    def push_input(self, t: float, values: Mapping[str, float]) -> None:
        """Inputs, by name, as their driver gives them at time `t`. The model's wiring applies."""
        self._push_named(t, values, self._inputs, "input")

    def push_output(self, t: float, values: Mapping[str, float]) -> None:
        """Outputs, by name, as their driver gives them at time `t`. The model's wiring applies.

        NaN counts as missing.
        """
        self._push_named(t, values, self._outputs, "output")

    @abstractmethod
    def push(self, signal: int, t: float, value: float) -> None:
        """One sample, by its place in `model.signals`, with its scale, offset and delay already applied."""

    def advance(self, t: float) -> Estimate:
        """The estimate at time `t`, from all the samples stamped up to then."""
        model, at = self.model, self.layout
        carry, learned = self.step(_number(t, "t"))[: at.size].tolist(), self.learned
        return Estimate(
            t=t,
            state=dict(zip(model.states, carry[at["state"]], strict=True)),
            state_std=dict(zip(model.states, carry[at["state_std"]], strict=True)),
            parameters=dict(zip(model.parameters, learned.values.tolist(), strict=True)),
            parameter_std=dict(zip(model.parameters, learned.std.tolist(), strict=True)),
            status=dict(zip(model.parameters, learned.status, strict=True)),
            derived=dict(zip(model.derived, carry[at["derived"]], strict=True)),
            residuals=dict(zip(model.outputs, carry[at["residual"]], strict=True)),
            live=bool(carry[at.index("active")]),
        )

    @abstractmethod
    def step(self, t: float) -> np.ndarray:
        """`advance` without the names: a vector in `layout`, valid until the next call."""

    def learn(self, slices: int | None = None) -> bool:
        """Runs the history-stack events that are due, or that many short slices of them.

        Returns whether work is left.
        """
        if slices is not None and not (isinstance(slices, Integral) and int(slices) >= 0):
            raise InputError(
                f"slices: expected a whole number of at least 0, or None; found {quote(slices)}."
            )
        while self.busy and slices != 0:
            slices = None if slices is None else slices - 1
            self._slice()
        return self.busy

    @property
    @abstractmethod
    def busy(self) -> bool:
        """Whether `learn` has something to do."""

    # Recordings.

    @abstractmethod
    def process(self, t: np.ndarray, values: np.ndarray) -> Iterator[Trace]:
        """Takes a chunk of a recording: a row of `model.signals` per stamp, with NaN for no sample.

        The wiring has been applied to it already.
        """

    @abstractmethod
    def finish(self) -> Iterator[Trace]:
        """Consumes the end of a recording, and learns from its last, partial window."""

    def polish(self, others: Sequence["Facade"] = ()) -> None:
        """After `finish`: fits θ̂ to all the data since the last change, and to that of the `others`."""
        self._learner.polish([other._learner for other in others])
        self._adopt(self._learner.learned)

    # Control and reports.

    @abstractmethod
    def reset_state(self, keep_inputs: bool = False) -> None:
        """Forgets the state and the waiting samples, and keeps θ̂.

        `keep_inputs` goes on holding the present inputs, which may not be sent again.
        """

    def restart_time(self, keep_inputs: bool = True) -> None:
        """For when time has jumped back."""
        self._counts["time_jumps"] += 1
        self.reset_state(keep_inputs)

    def reset_learning(self) -> None:
        """Forgets θ̂ and the history stack."""
        self._install(self._new_learner())

    def suspend(self, suspended: bool) -> None:
        """While the samples are known to be wrong, nothing is learned and no parameter is converged.

        Such a fault is found a little late, so the samples that wait for the learner are dropped too.
        """
        begins = suspended and not self.suspended
        self.suspended = suspended
        if begins:
            self._drop_unlearned()
            self._adopt(self.learned)

    def snapshot(self) -> Snapshot:
        """What has been learned. An event that is under way is finished first."""
        for _ in self._work or ():
            pass
        self._work = None
        return self._learner.snapshot()

    def blank_snapshot(self) -> Snapshot:
        """That of a learner which has had no data."""
        return self._new_learner().snapshot()

    def restore(self, snapshot: Snapshot, rewired: Sequence[str] = ()) -> None:
        """Takes a snapshot. Raises ValueError, and changes nothing, where it does not fit.

        `rewired` names the signals whose topic, scale, delay or the like has changed since.
        """
        learner = self._new_learner()
        learner.restore(snapshot, bool(rewired))
        self._install(learner)
        self._rewired = rewired

    @property
    def learning(self) -> bool:
        """Whether an event is under way."""
        return self._work is not None

    @property
    @abstractmethod
    def gap(self) -> float:
        """The silence of the outputs, in seconds, after which the state is no longer predicted."""

    @abstractmethod
    def problems(self) -> dict[str, str]:
        """A sentence, with its remedy, for each thing that has gone wrong so far."""

    # Inside.

    @abstractmethod
    def _new_learner(self) -> Learner[Any]: ...

    @abstractmethod
    def _install(self, learner: Learner[Any]) -> None: ...

    @abstractmethod
    def _event(self, final: bool) -> Work[None]: ...

    @abstractmethod
    def _drop_unlearned(self) -> None: ...

    @property
    def _takes_samples(self) -> bool:
        return self.learning_enabled and not self.suspended

    def _adopt(self, learned: ParameterEstimate) -> None:
        if self.suspended:
            statuses = tuple(LEARNING if status == CONVERGED else status for status in learned.status)
            learned = replace(learned, status=statuses)
        self.learned = learned

    def _slice(self) -> None:
        if self._work is None:
            self._work = self._event(False)
        if next(self._work, StopIteration) is StopIteration:
            self._work = None

    def _step_to(self, t: float) -> None:
        if not abs(t) < LATEST_STAMP:
            raise InputError(f"the time {t} is not a number of seconds.")
        if t < self._now - self.gap:
            self.restart_time()
        self._now = t

    def _chunk(self, t: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        t, values = np.asarray(t, float), np.asarray(values, float)
        if t.ndim != 1 or values.shape != (len(t), len(self.model.signals)):
            raise InputError(
                f"expected a row per stamp of {', '.join(self.model.signals)}; got {values.shape}."
            )
        return t, values

    def _push_named(self, t: float, values: Mapping[str, float], known: dict[str, int], kind: str) -> None:
        if not isinstance(values, Mapping):
            raise InputError(
                f"values: expected a dictionary from {kind} names to numbers, found {quote(values)}."
            )
        for name, value in values.items():
            if name not in known:
                raise InputError(
                    f"{self.model.name} has no {kind} {quote(name)}. {suggest(str(name), known)}"
                )
            try:
                t, value = float(t), float(value)
            except (TypeError, ValueError):
                raise InputError(f"{kind} {name}: the time and the value must each be one number.") from None
            signal = self._signals[name]
            self.push(known[name], t + signal.time_shift, signal.scaled(value))


def _number(value: object, name: str) -> float:
    with suppress(TypeError, ValueError, OverflowError):
        if not isinstance(value, str | bytes):
            return float(value)  # type: ignore[arg-type]
    raise InputError(f"{name}: expected a number of seconds, found {quote(value)}.")
