"""The latest rows, as the inspector examines them."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...model.integrator import STEP_SLACK
from ...model.model import Model
from ..data.blocks import Block
from .faults import Fault, Previous, Rule
from .screen import unknown_rows


class Samples(NamedTuple):
    """The samples of one signal. Each array has an entry per sample."""

    rows: np.ndarray
    t: np.ndarray
    values: np.ndarray


@dataclass(frozen=True, eq=False)
class Excerpt:
    model: Model
    t: np.ndarray
    values: np.ndarray
    """With the shape (rows, signals), and NaN where a signal has no sample."""
    blind: np.ndarray
    """For each row, whether it cannot be learned from, as `Screen.blind` tells."""
    first_inputs: np.ndarray
    """The inputs before the first row, or NaN where they are unknown."""

    @staticmethod
    def empty(model: Model) -> "Excerpt":
        initial = [np.nan if signal.initial is None else signal.initial for signal in model.inputs.values()]
        return Excerpt(
            model, np.zeros(0), np.zeros((0, len(model.signals))), np.zeros(0, bool), np.array(initial)
        )

    def __len__(self) -> int:
        return len(self.t)

    def followed_by(self, parts: list["Excerpt"], most_rows: int) -> "Excerpt":
        """Returns the last `most_rows` rows of this and the later `parts`."""
        parts = [self, *parts]
        whole = replace(
            self,
            t=np.concatenate([part.t for part in parts]),
            values=np.concatenate([part.values for part in parts]),
            blind=np.concatenate([part.blind for part in parts]),
        )
        first = len(whole) - most_rows
        if first <= 0:
            return whole
        first_inputs = whole.inputs()[first - 1]
        return Excerpt(self.model, whole.t[first:], whole.values[first:], whole.blind[first:], first_inputs)

    def samples(self, signal: int) -> Samples:
        """Those of an input are left out where the row is blind."""
        given = ~np.isnan(self.values[:, signal])
        if signal < len(self.model.inputs):
            given &= ~self.blind
        rows = np.flatnonzero(given)
        return Samples(rows, self.t[rows], self.values[rows, signal])

    def with_column(self, signal: int, column: np.ndarray) -> "Excerpt":
        values = self.values.copy()
        values[:, signal] = column
        return replace(self, values=values)

    def screened(self, faults: Iterable[Fault]) -> "Excerpt":
        """Returns the rows as the screen would have left them, had it known these faults."""
        excerpt = self
        for fault in faults:
            if fault.rule is None:
                continue
            invalid = self.invalid(fault)
            column = excerpt.values[:, fault.signal].copy()
            if fault.rule.fills_down:
                column = column[np.maximum.accumulate(np.where(np.isnan(column), 0, np.arange(len(self))))]
            hidden = self._hidden(fault.signal, fault.rule)
            column[hidden] = np.nan
            excerpt = excerpt.with_column(fault.signal, column)
            if fault.signal < len(self.model.inputs):
                excerpt = excerpt._with_an_unknown_input(fault.signal, invalid, fault.rule.max_age)
            else:
                excerpt = replace(excerpt, blind=excerpt.blind | (invalid & ~hidden))
        return excerpt

    def _hidden(self, signal: int, rule: Rule) -> np.ndarray:
        hidden = np.zeros(len(self), bool)
        given = ~np.isnan(self.values[:, signal])
        if given.any():
            hidden[given] = rule.hides(self.t[given], self.values[given, signal], Previous())
        return hidden

    def _with_an_unknown_input(self, signal: int, invalid: np.ndarray, max_age: float) -> "Excerpt":
        """Does what `Screen.blind` does. `invalid` tells for each row whether the input was ruled out."""
        unknown = unknown_rows(self.t, self.last_sample(signal), self.t[invalid], max_age)
        values = self.values.copy()
        outputs = values[:, len(self.model.inputs) :]
        outputs[np.ix_(invalid & ~unknown, self.model.plant.feedthrough[:, signal])] = np.nan
        return replace(self, values=values, blind=self.blind | unknown)

    def invalid(self, fault: Fault) -> np.ndarray:
        """Tells for each row whether it has a sample that the fault's rule rules out."""
        invalid = np.zeros(len(self), bool)
        given = ~np.isnan(self.values[:, fault.signal])
        if fault.rule and given.any():
            invalid[given] = fault.rule.rules_out(self.values[given, fault.signal], Previous())
        return invalid

    def last_sample(self, signal: int) -> np.ndarray:
        """Returns for each row the stamp of the signal's last sample, or −∞ before its first."""
        return np.maximum.accumulate(np.where(np.isnan(self.values[:, signal]), -np.inf, self.t))

    def ages(self) -> np.ndarray:
        """Returns the seconds since each input's last sample, with the shape (rows, inputs)."""
        ages = np.zeros((len(self), len(self.model.inputs)))
        for k in range(len(self.model.inputs)):
            ages[:, k] = self.t - np.maximum(self.last_sample(k), self.t[0])
        return ages

    def inputs(self) -> np.ndarray:
        """Returns each input as it acts at each row, with the shape (rows, inputs). NaN is unknown."""
        inputs = np.empty((len(self), len(self.model.inputs)))
        ages = self.ages()
        for k, signal in enumerate(self.model.inputs.values()):
            given = ~np.isnan(self.values[:, k])
            values = self.values[given, k]
            if signal.hold == "linear" and len(values):
                inputs[:, k] = np.interp(self.t, self.t[given], values)
                continue
            inputs[:, k] = np.append(self.first_inputs[k], values)[np.cumsum(given)]
            if signal.timeout:
                inputs[ages[:, k] >= signal.timeout, k] = 0.0
        return inputs

    def blocks(self, most_rows: int) -> list[Block]:
        """Returns the rows that can be learned from, as unbroken runs of at most `most_rows`."""
        model = self.model
        inputs = self.inputs()
        ages = self.ages()
        usable = ~self.blind & ~np.isnan(inputs).any(axis=1)
        steps = np.diff(self.t, prepend=-np.inf)
        # The timeline has split every longer step that is no gap.
        follows = np.append(False, usable[:-1]) & (steps <= 2 * STEP_SLACK / model.sample_rate)
        inputs_before = np.where(follows[:, None], np.roll(inputs, 1, axis=0), inputs)
        steps = np.where(follows, steps, 0.0)
        guess = np.broadcast_to(model.plant.states.middle, (len(self), len(model.states)))
        starts = ~follows | (np.arange(len(self)) % most_rows == 0)
        edges = np.append(np.flatnonzero(starts | ~usable), len(self))
        blocks = []
        for first, last in zip(edges[:-1][usable[edges[:-1]]], edges[1:][usable[edges[:-1]]], strict=True):
            rows = slice(first, last)
            blocks.append(
                Block(
                    follows=bool(follows[first]),
                    t=self.t[rows],
                    dt=steps[rows],
                    ages=ages[rows],
                    inputs_before=inputs_before[rows],
                    inputs=inputs[rows],
                    outputs=self.values[rows, len(model.inputs) :],
                    state=guess[rows],
                    observer=guess[rows],
                    integrals=np.empty((last - first, 0)),
                )
            )
        return blocks
