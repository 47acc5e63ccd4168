"""What the user is told of each fault of a signal, and what to do about it."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from ...model.model import Model
from ...model.spec import Input, Output
from ...problems import Problem
from .faults import Cause, Fault
from .scales import signal_ranges

INVALID_SAMPLES = "invalid_samples"
_KINDS = {Cause.UNIT: "unit", Cause.WRAPS: "wraps"}
"""Those that are not `INVALID_SAMPLES`."""
_CONVERSIONS = {
    "rpm": 2 * math.pi / 60,
    "degrees": math.pi / 180,
    "hundredths or percent": 0.01,
    "thousandths": 0.001,
}
"""From the units that drivers often use, to radians and SI."""
_MAX_SCALES_NAMED = 3


def signal_problems(model: Model, faults: Sequence[Fault], left_out: Mapping[int, int]) -> list[Problem]:
    """`left_out` has the number of invalid samples, by the signal's place."""
    names = list(model.signals)
    groups: dict[tuple[int, str], list[Fault]] = {}
    in_another_unit = {fault.signal for fault in faults if fault.cause is Cause.UNIT and fault.spoils_the_fit}
    for fault in faults:
        if fault.cause is Cause.CODE and fault.signal in in_another_unit:  # its true values lie far out too
            continue
        if left_out.get(fault.signal) or fault.cause is not Cause.DECLARED:
            groups.setdefault((fault.signal, _KINDS.get(fault.cause, INVALID_SAMPLES)), []).append(fault)
    problems = []
    for (signal, kind), group in groups.items():
        described = [_described(model, names[signal], fault) for fault in _joined(group)]
        causes, remedies = zip(*described, strict=True)
        cause = " ".join(causes)
        if kind == INVALID_SAMPLES and left_out.get(signal):
            cause += f" Those samples were left out (count: {left_out[signal]:,})."
        problems.append(Problem(kind, cause, " ".join(dict.fromkeys(filter(None, remedies))), names[signal]))
    return problems


def _joined(faults: list[Fault]) -> list[Fault]:
    """Returns one fault for all the limits of a signal, and one for all its other codes."""
    limits = {value for fault in faults if fault.cause is Cause.CLIPS for value in fault.figures}
    codes = {value for fault in faults if fault.cause is Cause.CODE for value in fault.figures} - limits
    joined = [fault for fault in faults if fault.cause not in (Cause.CLIPS, Cause.CODE)]
    for cause, values in ((Cause.CLIPS, limits), (Cause.CODE, codes)):
        if values:
            joined.append(Fault(faults[0].signal, cause, tuple(sorted(values))))
    return joined


def _described(model: Model, name: str, fault: Fault) -> tuple[str, str]:
    """Returns the cause and the remedy."""
    signal = model.signals[name]
    path = f"{'inputs' if isinstance(signal, Input) else 'outputs'}.{name}"
    raw = [(figure - signal.offset) / signal.scale for figure in fault.figures]
    listed = ", ".join(f"{value:.10g}" for value in raw)
    declare = f"To leave that out from the start, add `{path}.valid: {{not: [{listed}]}}`."
    match fault.cause:
        case Cause.DECLARED:
            return f"{name} has had values that its `valid` rules out.", ""
        case Cause.CODE:
            return f"{name} reads exactly {listed} at times: a failed read, or an error code.", declare
        case Cause.CLIPS:
            return f"The sensor of {name} clips: it reads no further than its limit of {listed}.", declare
        case Cause.FREEZES:
            return f"{name} freezes: it repeats an old value while the plant moves on.", "Check the driver."
        case Cause.ENCODING:
            cause = (
                f"{name} is never negative, and leaps to values from {min(raw):.6g} to {max(raw):.6g}. Those "
                "seem to be negative values that are read as unsigned, or have their sign in a high bit."
            )
            return cause, "Decode them as signed in the driver."
        case Cause.SILENT:
            cause = (
                f"{name} is NaN or missing at times, and the plant shows that it changes meanwhile. It is "
                "unknown then, and nothing is learned from those times."
            )
            return cause, "Check the driver."
        case Cause.ON_CHANGE:
            cause = (
                f"{name} is logged only when it changes by a count of {fault.figures[0]:.4g}, so its values "
                "are filled down."
            )
            return cause, "It is safer to log it at a steady rate, since a sensor that fails is silent too."
        case Cause.NO_SIGN:
            cause = f"{name} has no sign: the sensor gives only the magnitude."
            return cause, f"Write `{path}.equation: abs({' '.join(model.outputs[name].equation.split())})`."
        case Cause.WRAPS:
            return _wraps(name, path, signal, fault.figures[0])
        case Cause.UNIT:
            return _unit(model, name, path, fault)


def _wraps(name: str, path: str, signal: Input | Output, period: float) -> tuple[str, str]:
    cause = f"{name} wraps around every {period / abs(signal.scale):.6g}."
    if math.isclose(period, 2 * math.pi, rel_tol=1e-3):
        return cause, f"Add `{path}.angle: true`."
    scale = signal.scale * 2 * math.pi / period
    return cause, (
        f"Unwrap it in the driver. If that is one turn, add `{path}.scale: {scale:.10g}` and "
        f"`{path}.angle: true` instead, and write the model in radians."
    )


def _unit(model: Model, name: str, path: str, fault: Fault) -> tuple[str, str]:
    low, high, excess = fault.figures
    signal = model.signals[name]
    expected = signal_ranges(model)[fault.signal]
    cause = (
        f"{name} seems to be in another unit than the model: it goes from {low:.4g} to {high:.4g}, "
        f"and exceeds what the ranges allow {excess:.2g} times."
    )
    if high - low < 2 * expected.half and low * high > 0:
        return cause, f"It would fit with another zero, as between kelvin and °C. Set `{path}.offset`."
    fitting = [
        (unit, factor)
        for unit, factor in _CONVERSIONS.items()
        if factor * excess <= 1 or expected.half_ranges(factor * np.array([low, high])).max() <= 1
    ]
    named = [f"{signal.scale * factor:.6g} for {unit}" for unit, factor in fitting[:_MAX_SCALES_NAMED]]
    examples = f": for example, {', or '.join(named)}" if named else ""
    remedy = f"Convert it with `{path}.scale`{examples}."
    if not fault.spoils_the_fit:
        remedy += " If its unit is right, check the declared ranges."
    return cause, remedy
