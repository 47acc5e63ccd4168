"""Finds a hidden angle from any first guess, with a Gaussian sum: a filter for each of several directions.

One filter cannot do that. Where a heading is off by half a turn, the error lies along the path, and the
tangent says that no heading could cause that. So while such an angle is unknown, the tracker runs a
*hypothesis* for each direction. It publishes the likeliest, with an error bar that covers the others.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...kernels import Layout
from ...model.plant import Plant
from ..kalman.angles import DIRECTIONS, nearest_turn, wrapped

HYPOTHESIS_STD = math.pi / DIRECTIONS
"""In radians. Each hypothesis begins with this σ, and so reaches halfway to the next."""
LOST_ANGLE_STD = 0.8
"""A filter whose angle has this σ is split."""
AGREED_ANGLE_STD = 0.1
"""The likeliest hypothesis goes on alone once the others add less than this σ to its angle."""
MAX_ALIKE_COST = 0.5
"""Hypotheses whose costs differ by less are alike to the data, as they are while the base stands still."""
MAX_WITHHELD_WINDOWS = 10
"""The learner waits no longer for a first guess to be settled, since that may need a better θ̂ or noise."""

Advance = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""Steps a carry through rows, in place. Returns its head after each, with the shape (rows, layout.size)."""
Place = Callable[[np.ndarray, int, float, float], None]
"""Gives a carry's state of that index a value and a variance, in place."""


@dataclass(frozen=True, eq=False)
class Hypotheses:
    angle: int
    """The index of the state that they differ in."""
    carries: np.ndarray
    """A row for each."""
    rows_to_withhold: int
    """From the learner, at most."""


class Stepped(NamedTuple):
    heads: np.ndarray
    """The published head after each row that was taken. The rest are left for another call."""
    carry: np.ndarray
    hypotheses: Hypotheses | None


class AngleFinder:
    """Steps a tracker's carry through rows, and splits it into hypotheses while a hidden angle is lost."""

    def __init__(self, plant: Plant, layout: Layout, advance: Advance, place: Place) -> None:
        self._plant = plant
        self._at = layout
        self._advance = advance
        self._place = place

    def step(self, carry: np.ndarray, hypotheses: Hypotheses | None, rows: np.ndarray) -> Stepped:
        """Takes the rows up to the first at which the filter is split, or becomes one again."""
        return self._alone(carry, rows) if hypotheses is None else self._side_by_side(hypotheses, rows)

    def _alone(self, carry: np.ndarray, rows: np.ndarray) -> Stepped:
        at = self._at
        after = carry.copy()
        heads = self._advance(after, rows)
        is_lost = (heads[:, at["variance"]] > LOST_ANGLE_STD**2) & self._plant.hidden_angles
        is_lost &= heads[:, at["active"]] > 0
        if not is_lost.any():
            return Stepped(heads, after, None)
        row, angle = np.argwhere(is_lost)[0].tolist()
        after = carry.copy()
        heads = self._advance(after, rows[: row + 1])
        return Stepped(heads, after, self._split(after, angle))

    def _split(self, carry: np.ndarray, angle: int) -> Hypotheses:
        at = self._at
        variance = carry[at["variance"]][angle]
        is_a_guess = bool(carry[at.index("resumed")])
        carries = np.tile(carry, (DIRECTIONS, 1))
        for one, turn in zip(carries, wrapped(np.arange(DIRECTIONS) * 2 * math.pi / DIRECTIONS), strict=True):
            self._place(one, angle, carry[at["filtered"]][angle] + turn, HYPOTHESIS_STD**2)
            one[at["cost"]] = 0 if is_a_guess else turn**2 / variance
        model = self._plant.model
        most_rows = round(MAX_WITHHELD_WINDOWS * model.default_window * model.sample_rate)
        return Hypotheses(angle, carries, most_rows if is_a_guess else 0)

    def _side_by_side(self, hypotheses: Hypotheses, rows: np.ndarray) -> Stepped:
        at = self._at
        carries = hypotheses.carries.copy()
        each = np.array([self._advance(one, rows) for one in carries])
        heads, likeliest = self._mixed(each)
        spread = heads[:, at["spread"]][:, hypotheses.angle]
        # The learner replays rows from the published state, so a wrong guess would mislead it.
        are_alike = np.ptp(each[:, :, at.index("cost")], axis=0) < MAX_ALIKE_COST
        withheld = np.flatnonzero(~are_alike & (spread > LOST_ANGLE_STD**2))[: hypotheses.rows_to_withhold]
        heads[withheld, at.index("usable")] = 0
        is_found = spread < AGREED_ANGLE_STD**2
        has_started_again = heads[:, at.index("resumed")] > 0
        last_rows = np.flatnonzero(is_found | has_started_again)
        if len(last_rows):
            last = int(last_rows[0])
            carry = hypotheses.carries[likeliest[last]].copy()
            self._advance(carry, rows[: last + 1])
            return Stepped(heads[: last + 1], carry, None)
        carry = carries[likeliest[-1]].copy()
        carry[: at.size] = heads[-1]
        return Stepped(
            heads, carry, Hypotheses(hypotheses.angle, carries, hypotheses.rows_to_withhold - len(withheld))
        )

    def _mixed(self, each: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Returns the head to publish for each row, and the hypothesis that it is from.

        `each` has the shape (hypotheses, rows, layout.size).
        """
        at = self._at
        costs = each[:, :, at.index("cost")]
        likeliest = costs.argmin(axis=0)
        heads = each[likeliest, np.arange(len(likeliest))]
        weights = np.exp((costs.min(axis=0) - costs) / 2)
        weights /= weights.sum(axis=0)
        published = heads[:, at["state"]]
        distances = nearest_turn(self._plant, each[:, :, at["state"]], published) - published
        spread = (weights[:, :, None] * distances**2).sum(axis=0)
        heads[:, at["spread"]] = spread
        heads[:, at["state_std"]] = np.sqrt(heads[:, at["state_std"]] ** 2 + spread)
        return heads, likeliest
