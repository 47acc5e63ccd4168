"""What the engine of a plant and that of a robot both do: samples in, estimates out."""

import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..certificate.gains import Design
from ..kernels import Layout
from ..model.errors import InputError
from ..problems import Problem
from .data.timeline import LATEST_STAMP
from .inference.statuses import in_doubt
from .learning.interface import Archive, Learner, Snapshot
from .results import AT_BOUND, MISFIT, ParameterEstimate, Trace
from .screening.faults import Fault
from .screening.screen import Screen
from .work import Work

DEFAULT_HORIZON = 0.2
"""Seconds: more than the latency and jitter of a loaded network."""


class ContactStatus(NamedTuple):
    touching: bool
    contacts: int
    """How many there have been."""
    joints_watched: int
    """Those whose model is known well enough to show a contact."""


class Engine(ABC):
    """Live: `push`, `step` and `learn`. On a recording: `process`, `finish` and `polish`.

    The learner runs in *events*, which fall due by the samples' own time.
    """

    learned: ParameterEstimate
    """The parameters in use. It is replaced, never changed, at each event."""
    layout: Layout
    """Where each quantity lies in the vector that `step` returns."""
    _learner: Learner[Any]
    _rewired: Sequence[str]
    _work: Work[None] | None

    def __init__(
        self, design: Design, horizon: float, archive: Archive | None, faults: Sequence[Fault] | None
    ) -> None:
        """`faults` are those of a recording that has been inspected beforehand."""
        self.design = design
        self.model = design.model
        self.horizon = horizon
        """The seconds by which a sample may be out of order, and still be used where it belongs."""
        self.learning_enabled = True
        self.suspended = False
        self.skips_samples = False
        """Whether the caller leaves out samples for lack of time. Nothing is learned from the rest."""
        self.samples = 0
        self.screen = Screen(self.model, faults or ())
        self._archive = archive
        self._counts: Counter[str] = Counter()
        self._outputs = {name: k for k, name in enumerate(self.model.outputs, len(self.model.inputs))}
        self._now = -math.inf

    # Live use.

    @abstractmethod
    def push(self, signal: int, t: float, value: float, variance: float = 0.0) -> None:
        """One sample, by its place in `model.signals`, with its scale, offset and delay already applied.

        `variance` is what its message states, or 0.
        """

    @abstractmethod
    def step(self, t: float) -> np.ndarray:
        """The estimate at time `t`, as a vector in `layout`. It is valid until the next call."""

    def learn(self, slices: int | None = None) -> bool:
        """Runs the history-stack events that are due, or that many short slices of them.

        Returns whether work is left.
        """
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

        The wiring has been applied to it already. The variances of `model.stating_outputs` may follow.
        """

    @abstractmethod
    def finish(self) -> Iterator[Trace]:
        """Consumes the end of a recording, and learns from its last, partial window."""

    def polish(self, others: Sequence["Engine"] = (), is_one_of_several: bool = False) -> None:
        """After `finish`: fits θ̂ to all the data since the last change, and to that of the `others`."""
        self._learner.polish([other._learner for other in others], is_one_of_several)
        for other in others:
            for fault in other.screen.found:
                self.screen.add(fault)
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
        self.screen.withdraw(self.screen.unmended)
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
    def contact_status(self) -> ContactStatus | None:
        """None where the engine does not look for contacts."""
        return None

    @property
    @abstractmethod
    def gap(self) -> float:
        """The silence of the outputs, in seconds, after which the state is no longer predicted."""

    @abstractmethod
    def problems(self) -> list[Problem]:
        """Each thing that has gone wrong so far."""

    @property
    @abstractmethod
    def counts(self) -> Counter[str]:
        """What was dropped or repaired, by cause."""

    @property
    @abstractmethod
    def path(self) -> str:
        """How the kernels run: `compiled` or `interpreted`."""

    @property
    @abstractmethod
    def output_noise(self) -> np.ndarray:
        """Each output's σ, as measured without the model."""

    @abstractmethod
    def state_covariance(self, vector: np.ndarray) -> np.ndarray:
        """For a vector from `step`."""

    @abstractmethod
    def silent_signals(self) -> list[str]:
        """The outputs and the measured inputs that have had samples, and have stopped."""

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
        return self.learning_enabled and not (self.suspended or self.skips_samples)

    def _adopt(self, learned: ParameterEstimate) -> None:
        if self.suspended:
            learned = replace(learned, status=in_doubt(learned.status))
        self.learned = self._with_the_faults(learned)

    def _with_the_faults(self, learned: ParameterEstimate) -> ParameterEstimate:
        """A fault that no rule mends is why a parameter is at its bound, and it may spoil all the others."""
        if not self.screen.unmended:
            return learned
        spoiled = self.screen.is_spoiled
        status = tuple(MISFIT if spoiled or one == AT_BOUND else one for one in learned.status)
        return replace(learned, status=status)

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
        signals = len(self.model.signals)
        shapes = (
            [(len(t), signals), (len(t), signals + len(self.model.stating_outputs))] if t.ndim == 1 else []
        )
        if values.shape not in shapes:
            raise InputError(
                f"expected a row per stamp of {', '.join(self.model.signals)}; got {values.shape}."
            )
        return t, values
