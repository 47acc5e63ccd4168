"""Changes to a model file that give it a certificate. None is offered until its design has succeeded."""

import math
import time
from collections.abc import Iterator
from typing import Any

import casadi as ca

from ..certificate.bounds import NoBoundError, Terms
from ..certificate.gains import Design
from ..model.errors import InputError
from ..model.loader import edit_model
from ..model.model import Model
from .causes import Failure, widest_entries
from .nominal import given_gains
from .ranges import Ranges, declared_ranges, range_edits, round_to
from .search import PATIENCE, at_rate, ceiling, fastest_halving, pose, search
from .synthesis import Problem

Candidate = tuple[str, dict[str, Any]]
"""What to tell the user, and the edits that it stands for."""


def find_remedy(model: Model, failure: Failure, lmi: str) -> str:
    """A line for each kind of change that was found to work."""
    deadline, problem = time.monotonic() + PATIENCE, failure.problem
    found = []
    if problem and (slower := _slower(problem, deadline, "auto" if lmi == "printed" else lmi)):
        found.append(slower)
    if lmi != "auto" and _design(model, {}, "auto"):
        return "\n".join([*found, f"Without --lmi {lmi}, the design is certified."])
    lmi = "auto" if lmi == "printed" else lmi
    kinds = [_own_gains(model), _avoid(model, failure.suspects)]
    if problem and not failure.unseen and not found:
        kinds += [_faster(model), _narrower(problem)]
    kinds.append(_measure(model, failure))
    if problem and failure.unseen and not found:
        kinds.append(_narrower(problem, singly=False))
    for candidates in kinds:
        if len(found) >= 2:
            break
        for advice, edits in candidates:
            if time.monotonic() > deadline:
                break
            if (design := _design(model, edits, lmi)) and design.certificate:
                found.append(f"{advice} works (decay rate {design.certificate.decay_rate:.3g} 1/s).")
                break
    return "\n".join(found) or (
        "None of the single changes that were tried gives one. Narrower ranges and more outputs both help."
    )


def _design(model: Model, edits: dict[str, Any], lmi: str) -> Design | None:
    try:
        edited = edit_model(model, edits)
        found = search(pose(edited, lmi, given_gains(edited)), lmi, thorough=False)
    except (InputError, NoBoundError):
        return None
    return found if isinstance(found, Design) else None


def _slower(problem: Problem, deadline: float, lmi: str) -> str:
    """The fastest decay rate that can be certified, to two digits."""
    model, asked = problem.model, problem.model.observer.decay_rate

    def in_time(problem: Problem, rate: float) -> Design | None:
        return at_rate(problem, rate, lmi) if time.monotonic() < deadline else None

    design = asked and fastest_halving(problem, min(asked, problem.radius) / 2, in_time)
    if not asked or not design or not design.certificate:
        return ""
    good = design.certificate.decay_rate
    bad = min(2 * good, ceiling(problem))
    while bad > 1.05 * good and time.monotonic() < deadline:
        middle = math.sqrt(good * bad)
        good, bad = (middle, bad) if at_rate(problem, middle, lmi) else (good, middle)
    rate = round_to(good, 2, up=False)
    if not at_rate(problem, rate, lmi):
        return ""
    if time.monotonic() > deadline:
        return f"'decay_rate: {rate:g}' works."
    whose = "" if problem.L is None else " of these gains"
    return f"The fastest decay_rate{whose} at {model.sample_rate:g} Hz is about {rate:g}, which works."


def _own_gains(model: Model) -> Iterator[Candidate]:
    if model.observer.gains is not None:
        yield "Removing observer.gains, so that the design finds its own,", {"observer.gains": None}


def _faster(model: Model) -> Iterator[Candidate]:
    for factor in (2, 5, 10, 100):
        rate = model.sample_rate * factor
        # The learner's window is no part of the design, and may hold too many samples at the new rate.
        yield f"'sample_rate: {rate:g}'", {"sample_rate": rate, "learning": None}


def _together(model: Model, ranges: Ranges) -> Candidate:
    edits = range_edits(model, ranges)
    listed = ", ".join(
        f"[{low:.12g}, {high:.12g}] for {name}"
        + " (with its 'initial' inside)" * (f"parameters.{name}.initial" in edits)
        for name, (low, high) in ranges.items()
    )
    return f"The range {listed}" if len(ranges) == 1 else f"Narrowing to {listed}", edits


def _avoid(model: Model, suspects: dict[str, float]) -> Iterator[Candidate]:
    """Ranges that keep the longer side of a harmful value, at a growing distance from it."""
    ranges = declared_ranges(model)
    for share in (0.01, 0.03, 0.1, 0.3, 0.6):
        cut = {}
        for name in filter(suspects.__contains__, ranges):
            (low, high), value = ranges[name], suspects[name]
            upward = high - value >= (value - low) * (1 - 1e-6)
            step = share * (high - value if upward else low - value)
            digits = 1 + max(0, math.ceil(math.log10(abs(value / step)))) if value else 1
            edge = round_to(value + step, digits, up=upward)
            cut[name] = (edge, high) if upward else (low, edge)
            yield _together(model, {name: cut[name]})
        # One pole hides the next, as in a row of tanks: move each such name that the next failure blames.
        while cut and (more := _next_poles(model, cut)):
            for name, value in more.items():
                low, high = ranges[name]
                step = share * (high - low)
                upward = high - value >= value - low
                edge = round_to(value + step if upward else value - step, 2, up=upward)
                cut[name] = (edge, high) if upward else (low, edge)
        if len(cut) > 1:
            yield _together(model, cut)


def _next_poles(model: Model, cut: dict[str, tuple[float, float]]) -> dict[str, float]:
    try:
        edited = edit_model(model, _together(model, cut)[1])
        pose(edited, "auto", given_gains(edited))
    except NoBoundError as error:
        return {
            name: value for name, value in error.point.items() if name in declared_ranges(model).keys() - cut
        }
    except InputError:
        pass
    return {}


def _narrower(problem: Problem, singly: bool = True) -> Iterator[Candidate]:
    """Ranges shrunk about their middles, for the names in the most uncertain entries of the Jacobian."""
    model = problem.model
    slopes, ranges = (
        Terms(model.plant, len(problem.injection), problem.nonlinear).slopes,
        declared_ranges(model),
    )
    blamed = [symbol.name() for k, i, j in widest_entries(problem) for symbol in ca.symvar(slopes[k][i, j])]
    names = [name for name in dict.fromkeys(blamed) if name in ranges]
    for share in (0.5, 0.2, 0.05):
        shrunk = {}
        for name in names:
            middle, half = sum(ranges[name]) / 2, share * (ranges[name][1] - ranges[name][0]) / 2
            digits = 2 + max(0, math.floor(math.log10(abs(middle) / half + 1)))
            shrunk[name] = round_to(middle - half, digits, up=False), round_to(middle + half, digits, up=True)
        for name in names[:3] if singly else ():
            yield _together(model, {name: shrunk[name]})
        unknowns = [name for name in names if name in model.parameters]
        for chosen in dict.fromkeys([tuple(unknowns) * singly, tuple(names)]):
            if len(chosen) > 1:
                yield _together(model, {name: shrunk[name] for name in chosen})


def _measure(model: Model, failure: Failure) -> Iterator[Candidate]:
    hidden = [name for name, seen in zip(model.states, model.plant.measured, strict=True) if not seen]
    blamed = [name for name in hidden if name in failure.unseen or name in failure.suspects] or hidden
    choices = [(name,) for name in blamed[:4]] + [tuple(blamed), tuple(hidden)]
    for names in filter(None, dict.fromkeys(choices)):
        edits = {f"outputs.measured_{k}_{name[:40]}": {"equation": name} for k, name in enumerate(names)}
        yield f"Measuring {', '.join(names)} as well", edits
