"""Finds the faults of a robot's driver that explain its data.

Rigid trials add the best candidate for as long as one helps. Yielding trials then look for delays, which a
rough URDF hides from the rigid ones, and drop each fault that does not pass the rule of adoption.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....model.robot.spec import RobotModel
from ...inference.significance import ADOPTION_SHARE, CHANCE_COST
from ..excerpt import Excerpt
from .faults import (
    MAX_EFFORT_SCALE,
    MIN_WRONG_SCALE,
    QUARTER_TURN,
    Fault,
    Faults,
    Kind,
    candidates,
    reading_under,
)
from .reading import Reading
from .trials import Bench, Yielding

MAX_FAULTS_PER_JOINT = 2
"""The search adds no more than this many for each joint."""
FREE_SIZE_COST = 4.0
"""A size that is fitted must do this much better than a round one, or than none."""
DELAY_STEP_CELLS = 0.05
DELAY_PASSES = 3
"""A delay is found again with the weights of the fit that it gave."""
MIN_DELAY_GAIN = 0.5
"""That ends once it would lower the cost by less than this."""
_REFINEMENTS = 12
_STEP_SHRINKAGE = 0.6
_PROBE_STEPS = {Kind.ZERO: 0.05, Kind.SCALE: 0.1, Kind.DELAY: 0.002}
"""The cost's curvature over these steps gives a size's σ."""
_FIRST_STEPS = {Kind.ZERO: 0.25, Kind.SCALE: 0.6}
"""By which a first guess is moved: in radians, and in the logarithm of a scale."""


class Finding(NamedTuple):
    fault: Fault
    std: float
    """Of its size, where that was fitted; else 0."""
    rival: Fault | None
    """Another fault that would explain the data as well in its place."""


class _Trial(NamedTuple):
    faults: Faults
    fit: Yielding
    held_out_variances: np.ndarray


def driver_faults(model: RobotModel, excerpt: Excerpt) -> list[Finding]:
    """Returns them in the order in which they were found."""
    if not excerpt.usable.any():
        return []
    bench = Bench(model, excerpt)
    trial = _trial(bench, _by_rigid_trials(bench))
    trial = _with_round_zeros(bench, trial)
    trial = _pruned(bench, _with_delays(bench, trial))
    return [
        Finding(fault, _std(bench, trial, k), _rival(bench, trial, k)) for k, fault in enumerate(trial.faults)
    ]


def _beats(trial: _Trial, other: _Trial) -> bool:
    """The rule of adoption: beyond chance, and by a clear share of some joint's variance."""
    has_fallen = _has_fallen(trial.held_out_variances, other.held_out_variances)
    has_fallen |= _has_fallen(trial.fit.rigid_variances, other.fit.rigid_variances)
    return has_fallen and trial.fit.cost < other.fit.cost - CHANCE_COST


def _has_fallen(variances: np.ndarray, before: np.ndarray) -> bool:
    return bool((variances < (1 - ADOPTION_SHARE) * before).any())


def _trial(bench: Bench, faults: Faults) -> _Trial:
    fit = bench.yielding(reading_under(bench.model, faults))
    return _Trial(faults, fit, bench.held_out_variances(fit))


def _joined(faults: Faults, more: Faults) -> Faults:
    """A fault that comes again takes the place of the earlier one. A sign that does is taken back."""
    for new in more:
        others = tuple(fault for fault in faults if not new.replaces(fault))
        is_taken_back = new in faults and new.kind in (Kind.SIGN, Kind.POSITION_SIGN, Kind.REVERSED)
        faults = others if is_taken_back else (*others, new)
    return faults


def _by_rigid_trials(bench: Bench) -> Faults:
    def cost(faults: Faults) -> float:
        return bench.rigid(reading_under(bench.model, faults)).cost

    faults: Faults = ()
    for _ in range(MAX_FAULTS_PER_JOINT * len(bench.model.joints)):
        before = bench.rigid(reading_under(bench.model, faults))
        best_of_each_kind: dict[Kind, tuple[float, Faults]] = {}
        for candidate in candidates(bench.model):
            tried = _joined(faults, candidate)
            tried_cost = cost(tried)
            if tried_cost < best_of_each_kind.get(candidate[-1].kind, (math.inf,))[0]:
                best_of_each_kind[candidate[-1].kind] = (tried_cost, tried)
        refined = [_refined(tried, cost) for _, tried in best_of_each_kind.values()]
        best = min(
            filter(_is_clear, refined), key=lambda tried: cost(tried) + _cost_of_sizes(tried), default=faults
        )
        after = bench.rigid(reading_under(bench.model, best))
        if after.cost > before.cost - CHANCE_COST or not _has_fallen(after.variances, before.variances):
            break
        faults = best
    return faults


def _cost_of_sizes(faults: Faults) -> float:
    """Of two explanations that fit alike, the one with fewer faults wins, and then the more modest."""
    return FREE_SIZE_COST * sum(2 if fault.kind in (*_FIRST_STEPS, Kind.NO_LOAD) else 1 for fault in faults)


def _is_clear(faults: Faults) -> bool:
    scales = [fault.size for fault in faults if fault.kind is Kind.SCALE]
    return all(scale < 1 / MIN_WRONG_SCALE or MIN_WRONG_SCALE < scale < MAX_EFFORT_SCALE for scale in scales)


def _refined(faults: Faults, cost: Callable[[Faults], float]) -> Faults:
    """Returns the faults with the best sizes nearby. Each is tried both ways, by ever smaller steps."""
    least = cost(faults)
    for refinement in range(_REFINEMENTS):
        for k in range(len(faults)):
            if faults[k].kind not in _FIRST_STEPS:
                continue
            step = _FIRST_STEPS[faults[k].kind] * _STEP_SHRINKAGE**refinement
            for signed_step in (-step, step):
                moved = _with(faults, k, _moved(faults[k], signed_step))
                if (moved_cost := cost(moved)) < least:
                    faults, least = moved, moved_cost
    return faults


def _moved(fault: Fault, step: float) -> Fault:
    return replace(fault, size=fault.size * math.exp(step) if fault.kind is Kind.SCALE else fault.size + step)


def _with(faults: Faults, place: int, *others: Fault) -> Faults:
    """Returns the faults with the `others` in that place."""
    return (*faults[:place], *others, *faults[place + 1 :])


def _with_round_zeros(bench: Bench, trial: _Trial) -> _Trial:
    """A zero is mostly off by quarter turns. A rough URDF moves the fitted one away from those."""
    for k, fault in enumerate(trial.faults):
        rounded = QUARTER_TURN * round(fault.size / QUARTER_TURN)
        if fault.kind is Kind.ZERO and rounded:
            other = _trial(bench, _with(trial.faults, k, replace(fault, size=rounded)))
            if other.fit.cost < trial.fit.cost + FREE_SIZE_COST:
                trial = other
    return trial


def _with_delays(bench: Bench, trial: _Trial) -> _Trial:
    """Adds a delay of all the efforts or of one, for as long as that passes the rule."""
    without_load = reading_under(bench.model, trial.faults).without_load
    every = tuple(np.flatnonzero(~without_load).tolist())
    places = [every, *((k,) for k in every if len(every) > 1)]
    while places:
        # The first place is that of all the joints, unless that has been taken.
        promising = min(places, key=lambda joints: _best_delay(bench, trial, joints)[0])
        tried = {joints: _with_a_delay(bench, trial, joints) for joints in (places[0], promising)}
        best = min(tried, key=lambda joints: tried[joints].fit.cost + FREE_SIZE_COST * (joints != every))
        if not _beats(tried[best], trial):
            break
        trial = tried[best]
        places.remove(best)
    return trial


def _with_a_delay(bench: Bench, trial: _Trial, joints: tuple[int, ...]) -> _Trial:
    faults = trial.faults
    seconds = 0.0
    for _ in range(DELAY_PASSES):
        change_of_cost, further = _best_delay(bench, trial, joints)
        if change_of_cost > -MIN_DELAY_GAIN:
            break
        seconds += further
        trial = _trial(bench, (*faults, Fault(Kind.DELAY, joints, round(seconds, 9))))
    return trial


def _best_delay(bench: Bench, trial: _Trial, joints: tuple[int, ...]) -> tuple[float, float]:
    """Returns the change of the cost by the best further delay of these joints' efforts, and that delay."""
    reading = reading_under(bench.model, trial.faults)
    present = bench.efforts(reading)
    is_delayed = np.isin(np.arange(len(reading.delay)), joints)

    def best_among(delays: np.ndarray) -> tuple[float, float]:
        efforts = [bench.efforts(replace(reading, delay=reading.delay + one * is_delayed)) for one in delays]
        costs = trial.fit.cost_with(np.array(efforts) - present)
        return float(costs.min()), float(delays[costs.argmin()])

    cell = bench.excerpt.cell
    reach = bench.excerpt.longest_delay
    _, nearest_cell = best_among(np.arange(-reach, reach + cell / 2, cell))
    return best_among(nearest_cell + cell * np.arange(-1, 1, DELAY_STEP_CELLS))


def _pruned(bench: Bench, trial: _Trial) -> _Trial:
    """Drops what the rest can best do without, until each fault and each pair beats its absence.

    Two faults can need each other and together do next to nothing, as a reversal and half a turn do.
    """
    while trial.faults:
        sizes = [size for size in (len(trial.faults) - 1, len(trial.faults) - 2, 0) if size >= 0]
        subsets = dict.fromkeys(kept for size in sizes for kept in itertools.combinations(trial.faults, size))
        lesser = [_trial(bench, kept) for kept in subsets]
        unbeaten = [other for other in lesser if not _beats(trial, other)]
        if not unbeaten:
            break
        trial = min(unbeaten, key=lambda other: other.fit.cost)
    return trial


def _std(bench: Bench, trial: _Trial, place: int) -> float:
    fault = trial.faults[place]
    if fault.kind not in _PROBE_STEPS:
        return 0.0
    step = _PROBE_STEPS[fault.kind]
    probes = [_moved(fault, signed_step) for signed_step in (-step, step)]
    costs = [
        bench.yielding(reading_under(bench.model, _with(trial.faults, place, one))).cost for one in probes
    ]
    rise = max(float(np.mean(costs)) - trial.fit.cost, 1 / CHANCE_COST)
    return (probes[1].size - probes[0].size) / 2 / math.sqrt(rise)


def _rival(bench: Bench, trial: _Trial, place: int) -> Fault | None:
    """In a symmetric wrist, for one, half a turn of a joint does the same as reversing the next."""
    fault = trial.faults[place]
    others = [
        one[0]
        for one in candidates(bench.model)
        if len(one) == 1 and not any(one[0].replaces(known) for known in trial.faults)
    ]

    def with_it(other: Fault) -> Reading:
        return reading_under(bench.model, _with(trial.faults, place, other))

    # The same fault on one joint fewer or more is no other explanation.
    others = [one for one in others if one.kind is not fault.kind or set(one.joints).isdisjoint(fault.joints)]
    best = min(others, key=lambda other: bench.rigid(with_it(other)).cost)
    return best if bench.yielding(with_it(best)).cost < trial.fit.cost + CHANCE_COST else None
