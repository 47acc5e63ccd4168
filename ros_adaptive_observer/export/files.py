"""Fills the templates of the header and the source, at the θ̂ and the noise that an engine has."""

import itertools
import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..estimation.data.corrections import STAMP_TOLERANCE_STEPS
from ..estimation.data.timeline import LARGEST_VALUE, LATEST_STAMP, row_layout
from ..estimation.engine import Engine
from ..estimation.plant_engine import PlantEngine
from ..estimation.state.hypotheses import LOST_ANGLE_STD
from ..model.errors import InputError
from ..model.integrator import STEP_SLACK
from ..model.model import Model
from ..model.spec import Input, Quantity, Wired
from ..model.valid import Valid
from .kernel import kernel_source, literal
from .templates import filled

LEAST_ADOPTABLE_STEPS = 50
"""There is room for an adopted delay of this many steps, or of twice the present one if that is more."""
MAX_AWAITED_STEPS = 100
"""An interpolated signal's next sample is awaited for this many steps, which one call then does again."""
CALLS_PER_STEP = 2
"""There is room for the rows of this many calls in each of the model's steps."""
MAX_DELAYED_ROWS = 100_000
MAX_NAME_LENGTH = 60
_SPARE_ROWS = 4
_READ_FROM_THE_CARRY = ("state", "state_std", "derived", "active", "t", "u", "u_time")
"""All that filter.c.j2 takes from the kernel. The node's counters and diagnostics are not computed."""
_TAKEN_NAMES = re.compile(
    r"assert|complex|ctype|errno|features|fenv|float|limits|locale|math|signal|std(arg|bool|def|int|io|lib)"
    r"|strings?|time|unistd|clock|dev|div|double|id|key|mode|off|pid|ptrdiff|s?size|stack|timer|u?int\d+|wchar"
    r"|error|gid|pthread|quad|rcl|register|rmw|sig|uid",
    re.IGNORECASE,
)
"""The C library or ROS has a header NAME.h, a type NAME_t or a function NAME_init."""


class _Signal(NamedTuple):
    """How the code reads one of the model's signals."""

    name: str
    scale: float
    offset: float
    time_shift: float
    valid: Valid | None
    """Of the raw readings, in both precisions."""
    is_interpolated: bool
    wraps: bool


def c_name(model: Model) -> str:
    """Returns the model's name as an identifier of C, which also names the files."""
    name = re.sub(r"\W+", "_", model.name, flags=re.ASCII).strip("_")[:MAX_NAME_LENGTH]
    if not name[:1].isalpha() or _TAKEN_NAMES.fullmatch(name):
        return f"model_{name}".rstrip("_")
    return name


def check_exportable(model: Model) -> None:
    """Refuses, by name, what only the node can do."""
    if not model.has_equations:
        raise InputError(f"{model.source}: a robot from a URDF cannot be exported. Run the node for it.")
    for name, signal in model.signals.items():
        if signal.derivative:
            raise InputError(
                f"{model.source}: {name}: `derivative` cannot be exported. Remove it, and pass the rate."
            )
    for (name, state), is_hidden in zip(model.states.items(), model.plant.hidden_angles, strict=True):
        has_a_start = state.initial is not None and state.std is not None and state.std < LOST_ANGLE_STD
        if is_hidden and not has_a_start:
            raise InputError(
                f"{model.source}: states.{name}: only the node can find a hidden angle from any direction. "
                f"To export the model, give that state its `initial`, with a `std` below {LOST_ANGLE_STD}."
            )


def c_files(engine: Engine, origin: str) -> dict[str, str]:
    """Returns the text of each file, by its name. `origin` says in a sentence where θ̂ is from."""
    assert isinstance(engine, PlantEngine)
    values = _for_the_header(engine, origin) | _for_the_source(engine) | _room_for_rows(engine)
    return {
        f"{values['name']}.{suffix}": filled(f"filter.{suffix}", values, literal=literal)
        for suffix in ("h", "c")
    }


def _for_the_header(engine: PlantEngine, origin: str) -> dict[str, Any]:
    model = engine.model
    learned = engine.learned
    sections: dict[str, Mapping[str, Quantity]] = {
        "STATE": model.states,
        "INPUT": model.inputs,
        "OUTPUT": model.outputs,
        "DERIVED": model.derived,
    }
    kinds: dict[str, list[tuple[str, str]]] = {}
    for kind, quantities in sections.items():
        kinds[kind] = [(name, _in_a_comment(_unit_of(quantity))) for name, quantity in quantities.items()]
    rows = zip(model.parameters.items(), learned.values, learned.std, learned.status, strict=True)
    parameters = [
        _in_a_comment(f"{name} = {value:.6g} +/- {std:.2g} {parameter.unit}".rstrip() + f" ({status})")
        for (name, parameter), value, std, status in rows
    ]
    observer = "It has no certificate." if not engine.design.certified else "A certified observer guards it."
    return {
        "name": c_name(model),
        "title": _in_a_comment(model.name),
        "origin": _in_a_comment(origin),
        "observer": observer,
        "parameters": parameters,
        "kinds": kinds,
        "rate": f"{model.sample_rate:g}",
        "gap": f"{engine.gap:g}",
        "hidden_angles": list(itertools.compress(model.states, model.plant.hidden_angles)),
    }


def _unit_of(quantity: Quantity) -> str:
    if not isinstance(quantity, Wired) or (quantity.scale == 1 and quantity.offset == 0):
        return quantity.unit
    conversion = f"times {quantity.scale:g}, plus {quantity.offset:g}"
    return f"{conversion}, is {quantity.unit}" if quantity.unit else conversion


def _for_the_source(engine: PlantEngine) -> dict[str, Any]:
    model = engine.model
    tracker = engine.tracker
    step = 1 / model.sample_rate
    entries = range(tracker.layout.size)
    read = [entry for part in _READ_FROM_THE_CARRY for entry in entries[tracker.layout[part]]]
    return {
        "kernel": kernel_source(tracker.scan, read),
        "inputs": len(model.inputs),
        "signals": _signals(engine),
        "feedthrough": _feedthrough(model),
        "row": row_layout(model),
        "at": {part: tracker.layout.index(part) for part in _READ_FROM_THE_CARRY},
        "settings": tracker.settings,
        "carry": tracker.carry.tolist(),
        "tuning": tracker.tuning().tolist(),
        "step": step,
        "longest_step": STEP_SLACK * step,
        "largest_value": LARGEST_VALUE,
        "latest_stamp": LATEST_STAMP,
        "stamp_tolerance_steps": STAMP_TOLERANCE_STEPS,
    }


def _signals(engine: PlantEngine) -> list[_Signal]:
    model = engine.model
    signals = []
    for place, (name, signal) in enumerate(model.signals.items()):
        if isinstance(signal, Input):
            is_interpolated = signal.hold == "linear"
            wraps = False
        else:
            is_interpolated = place - len(model.inputs) in engine.design.observed
            wraps = signal.angle
        valid = signal.valid.after(lambda raw: raw) if signal.valid else None
        signals.append(
            _Signal(name, signal.scale, signal.offset, signal.time_shift, valid, is_interpolated, wraps)
        )
    return signals


def _feedthrough(model: Model) -> list[tuple[int, int]]:
    """Returns the places among the signals of each input and each output that its invalid sample spoils."""
    signals = list(model.signals.values())
    pairs = [(k, len(model.inputs) + i) for i, k in np.argwhere(model.plant.feedthrough).tolist()]
    return [(k, i) for k, i in pairs if signals[k].valid and signals[k].time_shift == signals[i].time_shift]


def _room_for_rows(engine: PlantEngine) -> dict[str, Any]:
    model = engine.model
    shifts = {signal.time_shift for signal in model.signals.values()}
    backdating = max(0.0, -min(shifts))
    longest_delay = max(LEAST_ADOPTABLE_STEPS / model.sample_rate, 2 * engine.tracker.delays.max(initial=0))
    interpolates = any(signal.is_interpolated for signal in _signals(engine))
    longest_wait = MAX_AWAITED_STEPS / model.sample_rate if interpolates else 0.0
    calls_per_second = CALLS_PER_STEP * model.sample_rate

    def rows_in(seconds: float) -> int:
        """Each call makes a row for each delay that is declared."""
        return len(shifts) * (math.ceil(seconds * calls_per_second) + _SPARE_ROWS)

    waiting_rows = rows_in(max(shifts) + backdating + longest_wait)
    past_rows = rows_in(longest_delay) if model.inputs else _SPARE_ROWS
    most_rows = max(waiting_rows, past_rows)
    if most_rows > MAX_DELAYED_ROWS:
        raise InputError(
            f"{model.source}: its delays would keep {most_rows:,} rows; the limit for `export` is "
            f"{MAX_DELAYED_ROWS:,}. Lower sample_rate, or date the samples rightly in the driver."
        )
    return {
        "backdating": backdating,
        "longest_delay": float(f"{longest_delay:.4g}"),
        "longest_wait": longest_wait,
        "waiting_rows": waiting_rows,
        "past_rows": past_rows,
    }


def _in_a_comment(text: str) -> str:
    """Returns text that can neither end a comment nor begin one, nor form a trigraph."""
    printable = "".join(char if char.isprintable() and char != "\\" else " " for char in text)
    return re.sub(r"\*(?=/)|/(?=\*)|\?(?=\?)", r"\g<0> ", printable)
