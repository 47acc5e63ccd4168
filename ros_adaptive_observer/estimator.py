"""The estimator as Python programs use it. It checks its arguments, and leaves the work to an engine."""

import math
import os
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from numbers import Integral
from pathlib import Path

import numpy as np

from .certificate.gains import Design
from .estimation.engine import DEFAULT_HORIZON
from .estimation.engines import new_engine
from .estimation.learning.interface import Archive
from .estimation.results import Estimate, ParameterEstimate, Trace
from .model.errors import InputError, quote, suggest
from .model.model import Model
from .problems import sentences
from .storage.state_file import load_state, save_state


class Estimator:
    """Estimates the states and the parameters of `design.model`. One thread at a time may use it.

    `horizon` is how many seconds a sample may be out of order and still be used where it belongs.
    """

    def __init__(
        self, design: Design, horizon: float = DEFAULT_HORIZON, *, archive: Archive | None = None
    ) -> None:
        if not isinstance(design, Design):
            raise InputError("design: Estimator takes a design, as in Estimator(design_observer(model)).")
        if not 0 <= _seconds(horizon, "horizon") < math.inf:
            raise InputError(f"horizon: expected a number of seconds of at least 0, found {horizon}.")
        self.engine = new_engine(design, float(horizon), archive)
        self._signals = design.model.signals
        self._inputs = {name: place for place, name in enumerate(design.model.inputs)}
        self._outputs = {name: place for place, name in enumerate(design.model.outputs, len(self._inputs))}

    @property
    def design(self) -> Design:
        return self.engine.design

    @property
    def model(self) -> Model:
        return self.engine.model

    @property
    def horizon(self) -> float:
        return self.engine.horizon

    @property
    def learned(self) -> ParameterEstimate:
        """The parameters that are in use."""
        return self.engine.learned

    @property
    def counts(self) -> Counter[str]:
        """What was dropped or repaired, by cause."""
        return self.engine.counts

    @property
    def learning_enabled(self) -> bool:
        """Set it to False to pause learning."""
        return self.engine.learning_enabled

    @learning_enabled.setter
    def learning_enabled(self, enabled: bool) -> None:
        self.engine.learning_enabled = enabled

    # Live use.

    def push_input(self, t: float, values: Mapping[str, float]) -> None:
        """Takes inputs, by name, as their driver gives them at time `t`. The model's wiring applies."""
        self._push(t, values, self._inputs, "input")

    def push_output(self, t: float, values: Mapping[str, float]) -> None:
        """Takes outputs, by name, as their driver gives them at time `t`. NaN counts as missing."""
        self._push(t, values, self._outputs, "output")

    def advance(self, t: float) -> Estimate:
        """Returns the estimate at time `t`, from all the samples stamped up to then."""
        at = self.engine.layout
        vector = self.engine.step(_seconds(t, "t"))[: at.size].tolist()
        model = self.engine.model
        learned = self.engine.learned
        return Estimate(
            t=t,
            state=dict(zip(model.states, vector[at["state"]], strict=True)),
            state_std=dict(zip(model.states, vector[at["state_std"]], strict=True)),
            parameters=dict(zip(model.parameters, learned.values.tolist(), strict=True)),
            parameter_std=dict(zip(model.parameters, learned.std.tolist(), strict=True)),
            status=dict(zip(model.parameters, learned.status, strict=True)),
            derived=dict(zip(model.derived, vector[at["derived"]], strict=True)),
            residuals=dict(zip(model.outputs, vector[at["residual"]], strict=True)),
            live=bool(vector[at.index("active")]),
            derived_std=dict(zip(model.derived, vector[at["derived_std"]], strict=True)),
        )

    def learn(self, slices: int | None = None) -> bool:
        """Runs the learning that is due, or that many short slices of it. Returns whether work is left."""
        if slices is not None and not (isinstance(slices, Integral) and int(slices) >= 0):
            raise InputError(
                f"slices: expected a whole number of at least 0, or None; found {quote(slices)}."
            )
        return self.engine.learn(slices)

    def reset_state(self, keep_inputs: bool = False) -> None:
        """Forgets the state and the waiting samples, and keeps the parameters."""
        self.engine.reset_state(keep_inputs)

    def reset_learning(self) -> None:
        """Forgets the parameters and the history stack."""
        self.engine.reset_learning()

    def problems(self) -> dict[str, str]:
        """A sentence, with its remedy, for each thing that has gone wrong so far."""
        return sentences(self.engine.problems())

    def save(self, path: "str | os.PathLike[str]") -> None:
        """Writes what has been learned as a node's `state_file`. It replaces only an earlier state."""
        save_state(Path(path), self.engine)

    def resume(self, path: "str | os.PathLike[str]") -> None:
        """Goes on from a saved state. Raises InputError, and changes nothing, where that does not fit."""
        load_state(path, self.engine)

    # Whole chunks of a recording; see `Engine`.

    def process(self, t: np.ndarray, values: np.ndarray) -> Iterator[Trace]:
        return self.engine.process(t, values)

    def finish(self) -> Iterator[Trace]:
        return self.engine.finish()

    def polish(self, others: Sequence["Estimator"] = ()) -> None:
        self.engine.polish([other.engine for other in others])

    def _push(self, t: float, values: Mapping[str, float], places: dict[str, int], kind: str) -> None:
        if not isinstance(values, Mapping):
            raise InputError(
                f"values: expected a dictionary from {kind} names to numbers, found {quote(values)}."
            )
        for name, value in values.items():
            if name not in places:
                raise InputError(
                    f"{self.model.name} has no {kind} {quote(name)}. {suggest(str(name), places)}"
                )
            try:
                t = float(t)
                value = float(value)
            except (TypeError, ValueError):
                raise InputError(f"{kind} {name}: the time and the value must each be one number.") from None
            signal = self._signals[name]
            if signal.derivative:
                raise InputError(
                    f"{kind} {name}: `derivative` applies to messages. Remove it, and push the rate."
                )
            self.engine.push(places[name], t + signal.time_shift, signal.scaled(value))


def _seconds(value: object, name: str) -> float:
    with suppress(TypeError, ValueError, OverflowError):
        if not isinstance(value, str | bytes):
            return float(value)  # type: ignore[arg-type]
    raise InputError(f"{name}: expected a number of seconds, found {quote(value)}.")
