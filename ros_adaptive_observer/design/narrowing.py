"""A certificate over narrower ranges than were declared: around what a recording has shown.

The search starts from a core, which must be covered. It moves all ends outward together while the certificate
holds, and then each end by itself.
"""

import math
import time
from collections.abc import Mapping
from dataclasses import dataclass

import casadi as ca
import numpy as np

from ..certificate.bounds import NoBoundError, Terms
from ..certificate.gains import Design, direct_injection, needed_columns
from ..certificate.poles import hazards
from ..model.errors import InputError
from ..model.loader import edit_model
from ..model.model import Model
from .nominal import given_gains
from .ranges import Ranges, declared_ranges, range_edits, round_to
from .search import PATIENCE, decay_rate_of, holds_at, pose, search

_LEAST_WIDTH = 1e-6
"""Of the declared width. A quantity that never moved still needs a range."""


@dataclass(frozen=True)
class Narrowed:
    ranges: Ranges
    """Only those that differ from the declared ones."""
    decay_rate: float


def narrow(model: Model, seen: Mapping[str, tuple[float, float]], least_rate: float) -> Narrowed | None:
    """Ranges that have a certificate, lie within the declared ones, and hold what was `seen` of those.

    They are as wide as keeps the model's `decay_rate`, or else half the rate that the core has. A core that
    is slower than `least_rate` is returned as it is.
    """
    declared = declared_ranges(model)
    core = {name: _inside(seen[name], declared[name]) for name in _influential(model) if name in seen}
    box = _Box(model, core)
    reach = {(name, side): 0.0 for name in core for side in (0, 1)}
    design = box.design(reach) if box.ranges(reach) else None
    if design and decay_rate_of(design) >= least_rate:
        wider = _widened(box, reach, model.observer.decay_rate or decay_rate_of(design) / 2)
        if widest := box.design(wider):
            design, reach = widest, wider
    return Narrowed(box.ranges(reach), decay_rate_of(design)) if design else None


def _influential(model: Model) -> list[str]:
    """The names whose range can matter: those in a needed slope, or in a term that may have a pole."""
    plant, gains = model.plant, given_gains(model)
    needed = needed_columns(plant, gains.injection if gains else direct_injection(plant)[None]).any(axis=0)
    terms = Terms(plant, 1, [i for i in range(len(model.outputs)) if i not in plant.linear])
    parts = [terms.slopes[0][:, j] for j in np.flatnonzero(needed).tolist()]
    parts += [term for row in ca.vertsplit(terms.groups[0]) for term in hazards(row)]
    found = {symbol.name() for part in parts for symbol in ca.symvar(part)}
    return [name for name in declared_ranges(model) if name in found]


def _inside(ends: tuple[float, float], declared: tuple[float, float]) -> tuple[float, float]:
    low, high = (min(max(end, declared[0]), declared[1]) for end in ends)
    least = _LEAST_WIDTH * (declared[1] - declared[0])
    return max(low - least, declared[0]), min(high + least, declared[1])


Reach = dict[tuple[str, int], float]
"""For the lower (0) and upper (1) end of each range, how often its distance from the middle is doubled."""


class _Box:
    def __init__(self, model: Model, core: Ranges) -> None:
        self._model, self._core, self._declared = model, core, declared_ranges(model)

    def most(self, name: str, side: int) -> float:
        """The reach at which an end is the declared one."""
        low, high = self._core[name]
        return math.log2(abs(2 * self._declared[name][side] - low - high) / (high - low)) + 1e-9

    def ranges(self, reach: Reach) -> Ranges:
        found = {
            name: (self._end(name, 0, reach[name, 0]), self._end(name, 1, reach[name, 1]))
            for name in self._core
        }
        return {name: ends for name, ends in found.items() if ends != self._declared[name]}

    def design(self, reach: Reach) -> Design | None:
        try:
            model = self._edited(reach)
            found = search(pose(model, "auto", given_gains(model)), "auto", thorough=False)
        except (InputError, NoBoundError):
            return None
        return found if isinstance(found, Design) else None

    def holds(self, reach: Reach, decay_rate: float) -> bool:
        try:
            model = self._edited(reach)
            return holds_at(pose(model, "auto", given_gains(model)), decay_rate)
        except (InputError, NoBoundError):
            return False

    def _edited(self, reach: Reach) -> Model:
        return edit_model(self._model, range_edits(self._model, self.ranges(reach)))

    def _end(self, name: str, side: int, doublings: float) -> float:
        (low, high), declared = self._core[name], self._declared[name]
        distance = (high - low) / 2 * 2**doublings
        end = (low + high) / 2 + (distance if side else -distance)
        # Rounded outward, by too little to matter beside the distance or to bring the end to 0.
        digits = 2 + max(0, math.ceil(math.log10(abs(end) / distance))) if end else 1
        return min(max(round_to(end, digits, up=bool(side)), declared[0]), declared[1])


def _widened(box: _Box, reach: Reach, decay_rate: float) -> Reach:
    deadline = time.monotonic() + PATIENCE
    for ends in [list(reach), *([end] for end in reach)]:
        start = dict(reach)
        good, bad = 0.0, max(box.most(*end) - start[end] for end in ends)
        further = bad
        while bad - good > (0.25 if good or further < bad else 1e-6) and time.monotonic() < deadline:
            trial = start | {end: start[end] + further for end in ends}
            if box.holds(trial, decay_rate):
                good, reach = further, trial
            else:
                bad = further
            further = (good + bad) / 2
    return reach
