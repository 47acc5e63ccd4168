"""Everything that a model file can say. Keys marked `identity=False` can change without a new design."""

import math
import re
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from .errors import InputError
from .publish import Publish, read_ros_parameters
from .schema import (
    between,
    choice,
    flag,
    interval,
    key,
    named,
    number,
    positive,
    record,
    sequence,
    text,
    whole,
)
from .valid import Valid, read_valid

MAX_SIGNALS = 40
"""The limit on each of states, inputs, outputs and tables."""
MAX_PARAMETERS = 100
MAX_NAMES = 200
MAX_STACK = 200
MAX_TABLE_POINTS = 200
MAX_SKIPPED_REPEATS = 1_000_000
FROM_MESSAGE = "from_message"
ANGLE = "angle"

Reading = TypeVar("Reading", float, np.ndarray)


@dataclass(frozen=True, kw_only=True)
class Quantity:
    unit: str = key(text, "text shown beside the value", "", identity=False)


@dataclass(frozen=True, kw_only=True)
class Ranged(Quantity):
    range: tuple[float, float] = key(interval, "[low, high], the values that it can take")

    @property
    def middle(self) -> float:
        return (self.range[0] + self.range[1]) / 2


@dataclass(frozen=True, kw_only=True)
class State(Ranged):
    initial: float | None = key(
        number, "first estimate; default: the first measurement, else mid-range", None
    )
    std: float | None = key(between(0), "standard deviation of `initial`; default: half the range", None)
    process_noise: float | None = key(between(0), "random walk per root second; default: learned", None)
    angle: bool = key(flag, "true if it is in radians, and a whole turn changes nothing", False)


@dataclass(frozen=True, kw_only=True)
class Parameter(Ranged):
    initial: float | None = key(number, "first estimate; default: mid-range", None)
    std: float | None = key(positive, "standard deviation of a prior around `initial`", None)

    @property
    def start(self) -> float:
        return self.middle if self.initial is None else self.initial


@dataclass(frozen=True, kw_only=True)
class StampField:
    field: str = key(text, "the message field that holds the time")
    scale: float = key(positive, "seconds per unit of that field", 1.0)


def _stamp(node: Any, path: str) -> str | StampField:
    return (
        record(StampField)(node, path) if isinstance(node, dict) else choice("header", "arrival")(node, path)
    )


def _flag_or_angle(node: Any, path: str) -> bool | str:
    return ANGLE if node == ANGLE else flag(node, path)


def _datum(node: Any, path: str) -> tuple[float, ...]:
    if not isinstance(node, list) or len(node) != 3:
        raise InputError(f"{path}: expected [latitude, longitude, altitude], in degrees and metres.")
    readers = (between(-90, 90), between(-360, 360), between(-1e5, 1e6))
    return tuple(read(node[k], f"{path}[{k}]") for k, read in enumerate(readers))


@dataclass(frozen=True, kw_only=True)
class Wired(Quantity):
    """Where a signal comes from."""

    topic: str | None = key(text, "topic; a relative one follows the namespace", None, identity=False)
    type: str | None = key(text, "message type; default: that of the graph or the bag", None, identity=False)
    field: str | None = key(text, "path in the message, such as position[shoulder]", None, identity=False)
    column: str | None = key(text, "column of a table or .mat file; default: the name", None, identity=False)
    scale: float = key(number, "value = scale * raw + offset", 1.0, identity=False)
    offset: float = key(number, "value = scale * raw + offset", 0.0, identity=False)
    delay: float = key(
        between(-3600, 3600),
        "seconds by which an input acts later, or an output was measured earlier, than its stamp",
        0.0,
        identity=False,
    )
    stamp: str | StampField | None = key(_stamp, "header, arrival, or {field, scale}", None, identity=False)
    valid: Valid | None = key(
        read_valid,
        "the raw values that are measurements: [low, high], or {not: [codes]}",
        None,
        identity=False,
    )
    derivative: bool | str = key(
        _flag_or_angle,
        "true takes the field's rate of change; angle, that of one in radians that may wrap",
        False,
        identity=False,
    )
    datum: tuple[float, ...] | None = key(
        _datum,
        "[latitude, longitude, altitude] from which a fix is measured; default: the first",
        None,
        identity=False,
    )

    def scaled(self, raw: Reading) -> Reading:
        """A driver's reading, in the model's unit."""
        return self.scale * raw + self.offset


@dataclass(frozen=True, kw_only=True)
class Input(Ranged, Wired):
    hold: str = key(choice("zero", "linear"), "the value between samples: zero (held) or linear", "zero")
    noise: float | None = key(between(0), "standard deviation, where the input is itself measured", None)
    timeout: float | None = key(positive, "seconds after which a held value is zero", None, identity=False)
    initial: float | None = key(number, "value before the first sample; default: wait", None, identity=False)

    @property
    def time_shift(self) -> float:
        """The seconds to add to a stamp: a delayed input acts later."""
        return self.delay


@dataclass(frozen=True, kw_only=True)
class Formula(Quantity):
    equation: str = key(text, "an expression")


def _flag_or_count(node: Any, path: str) -> bool | int:
    is_a_number = isinstance(node, str) and node[:1].isdigit()
    return whole(2, MAX_SKIPPED_REPEATS)(node, path) if is_a_number else flag(node, path)


def _size_or_source(node: Any, path: str) -> float | str:
    is_a_word = isinstance(node, str) and node[:1].isalpha() and not node.startswith("pi")
    return choice(FROM_MESSAGE)(node, path) if is_a_word else between(0)(node, path)


@dataclass(frozen=True, kw_only=True)
class Output(Formula, Wired):
    noise: float | str | None = key(
        _size_or_source, "standard deviation, or from_message; default: measured from the data", None
    )
    correlation_time: float | None = key(positive, "seconds for which its error persists", None)
    angle: bool = key(flag, "true if the value is in radians and wraps", False)
    lag: float | None = key(positive, "the time constant of the sensor's filter, in seconds", None)
    backlash: float | None = key(positive, "the total play between the equation and the sensor", None)
    skip_repeats: bool | int = key(
        _flag_or_count,
        "true counts a value that equals the one before as missing; a number, at most so many in a row",
        False,
        identity=False,
    )
    optional: bool = False
    """Whether the data may lack it altogether."""

    @property
    def declared_noise(self) -> float | None:
        """The standard deviation, where the model gives a number."""
        return None if isinstance(self.noise, str) else self.noise

    @property
    def most_skipped(self) -> float:
        """How many repeats in a row count as missing."""
        return math.inf if self.skip_repeats is True else float(self.skip_repeats)

    @property
    def time_shift(self) -> float:
        """The seconds to add to a stamp: a delayed output was measured earlier."""
        return -self.delay


def topic_of(signal: Input | Output) -> str:
    return signal.topic or ("input" if isinstance(signal, Input) else "output")


@dataclass(frozen=True, kw_only=True)
class Constant(Quantity):
    value: float = key(number, "a number")


@dataclass(frozen=True, kw_only=True)
class Table(Quantity):
    x: tuple[float, ...] = key(sequence(number, MAX_TABLE_POINTS), "the arguments, rising")
    y: tuple[float, ...] = key(sequence(number, MAX_TABLE_POINTS), "the value at each")


Matrix = tuple[tuple[float, ...], ...]


def _matrix_row(node: Any, path: str) -> tuple[float, ...]:
    return sequence(number, MAX_SIGNALS)(node, path) if isinstance(node, list) else (number(node, path),)


_matrix = sequence(_matrix_row, MAX_SIGNALS)


def _diagonal(node: Any, path: str) -> tuple[float, ...]:
    return sequence(positive, MAX_PARAMETERS)(node if isinstance(node, list) else [node], path)


def _fingerprints(node: Any, path: str) -> tuple[int, ...]:
    words = text(node, path).split()
    if not all(re.fullmatch("[0-9a-f]{1,16}", word) for word in words):
        raise InputError(f"{path}: this is not as `estimate` wrote it. Remove the key.")
    return tuple(int(word, 16) for word in words)


@dataclass(frozen=True, kw_only=True)
class GivenGains:
    L: Matrix = key(_matrix, "effective gain: a row per state; a column per linear output, or per output")
    l1: Matrix | None = key(_matrix, "injection gain of the terms with a parameter", None)
    l2: Matrix | None = key(_matrix, "injection gain of the terms with no parameter or input", None)
    l3: Matrix | None = key(_matrix, "injection gain of the terms with an input alone", None)


@dataclass(frozen=True, kw_only=True)
class ObserverSettings:
    decay_rate: float | None = key(positive, "certified rate in 1/s; default: from sample_rate", None)
    gains: GivenGains | None = key(record(GivenGains), "your own gains, to be certified", None)
    refine: bool = key(flag, "false publishes the observer in place of the filter", True)
    certify: bool = key(flag, "false goes without a certificate", True)


@dataclass(frozen=True, kw_only=True)
class LearningSettings:
    method: str = key(choice("replay", "integral"), "replay, or integral (the paper's law)", "replay")
    window: float | None = key(positive, "T, in seconds; default: 2, within 50 to 2000 samples", None)
    stack_size: int | None = key(whole(2, MAX_STACK), "N, the windows in the history stack", None)
    event_period: float | None = key(positive, "t*, in seconds; default: a twentieth of the window", None)
    when: str | None = key(text, "learn only while this condition holds", None)
    focus: str = key(choice("auto", "prediction", "simulation"), "what the fit should be good at", "auto")
    effects: bool = key(flag, "false looks for no delay, lag or other effect", True, identity=False)
    learned_from: tuple[int, ...] = key(
        _fingerprints,
        "written by `estimate`: fingerprints of the samples that gave each `std`",
        (),
        identity=False,
    )
    regression: str = key(
        choice("sensitivity", "printed"),
        "sensitivity, or printed (the paper's own)",
        "sensitivity",
        method="integral",
        identity=False,
    )
    gain: float = key(positive, "k_θ", 50.0, method="integral")
    forgetting: float = key(between(0), "β₁, in 1/s", 0.5, method="integral")
    initial_gain: tuple[float, ...] = key(
        _diagonal, "Γ₀: a number or its diagonal", (1.0,), method="integral"
    )
    normalization: float = key(between(0), "κ", 0.01, method="integral")
    replacement_margin: float = key(between(0), "δ", 0.01, method="integral")
    min_improvement: float = key(between(0), "λ*", 0.0, method="integral")
    purge_threshold: float = key(between(0, 1), "ξ", 0.5, method="integral")
    dwell_time: float | None = key(between(0), "seconds between purges; default: T", None, method="integral")
    radius: float | None = key(positive, "θ̄, a bound on the norm of θ", None, method="integral")

    @property
    def by_sensitivity(self) -> bool:
        return self.method == "integral" and self.regression == "sensitivity"


_numbers = named(number, MAX_PARAMETERS)
_sizes = named(between(0), 2 * MAX_SIGNALS)


@dataclass(frozen=True, kw_only=True)
class Change:
    at: float = key(between(0), "the time of the change, in seconds")
    parameters: dict[str, float] = key(_numbers, "the new values")
    over: float = key(between(0), "seconds over which they drift there; default: a jump", 0.0)


@dataclass(frozen=True, kw_only=True)
class Simulation:
    parameters: dict[str, float] = key(_numbers, "the true value of each parameter", {})
    initial: dict[str, float] = key(_numbers, "the true first state; default: mid-range", {})
    inputs: dict[str, str] = key(named(text, MAX_SIGNALS), "an expression of t and the states per input", {})
    noise: dict[str, float] = key(_sizes, "standard deviation per output or input", {})
    quantisation: dict[str, float] = key(_sizes, "the size of one count, per output", {})
    loss: float = key(between(0, 1), "the share of outputs that are lost", 0.0)
    delay: float = key(between(0, 60), "seconds by which the simulator node sends outputs late", 0.0)
    jitter: float = key(between(0, 60), "seconds by which that delay varies either way", 0.0)
    changes: tuple[Change, ...] = key(sequence(record(Change), 100), "changes of the true parameters", ())
    duration: float = key(positive, "the default length in seconds of `simulate` and `demo`", 20.0)


_formulas = named(record(Formula, "equation"), MAX_NAMES)


@dataclass(frozen=True, kw_only=True, eq=False)
class Spec:
    """What a model file says. Each mapping keeps the order in which the file declares its names."""

    name: str = key(text, "a title; default: the file's name", "model", identity=False)
    sample_rate: float = key(between(1e-6, 1e5), "the node's fixed step, in Hz")
    states: dict[str, State] = key(named(record(State), MAX_SIGNALS), "a range for each state")
    inputs: dict[str, Input] = key(named(record(Input), MAX_SIGNALS), "a range for each input", {})
    parameters: dict[str, Parameter] = key(named(record(Parameter), MAX_PARAMETERS), "the unknowns", {})
    constants: dict[str, Constant] = key(named(record(Constant, "value"), MAX_NAMES), "known numbers", {})
    tables: dict[str, Table] = key(named(record(Table), MAX_SIGNALS), "curves, called as functions", {})
    definitions: dict[str, Formula] = key(_formulas, "named expressions", {})
    dynamics: dict[str, Formula] = key(_formulas, "the time derivative of each state")
    outputs: dict[str, Output] = key(named(record(Output, "equation"), MAX_SIGNALS), "what is measured")
    derived: dict[str, Formula] = key(_formulas, "further quantities to publish and to write", {})
    observer: ObserverSettings = key(record(ObserverSettings), "the observer's settings", ObserverSettings())
    learning: LearningSettings = key(record(LearningSettings), "the learner's settings", LearningSettings())
    publish: Publish = key(record(Publish), "further topics of the node", Publish(), identity=False)
    ros_parameters: dict[str, dict[str, str]] = key(
        read_ros_parameters, "other nodes' parameters, as expressions of the unknowns", {}, identity=False
    )
    simulation: Simulation | None = key(record(Simulation), "the simulated truth", None, identity=False)
    text: str = field(default="", repr=False)
    """The file as it was written."""
    source: str = "model"
    """What to call the file in messages."""

    @property
    def signals(self) -> dict[str, Input | Output]:
        """The inputs, then the outputs: the order of the columns in every array of samples."""
        return {**self.inputs, **self.outputs}

    @property
    def stating_outputs(self) -> list[int]:
        """The indices of the outputs whose messages state a variance.

        An array of samples may go on with a column of those variances for each.
        """
        return [i for i, output in enumerate(self.outputs.values()) if output.noise == FROM_MESSAGE]

    @property
    def dead_reckons(self) -> bool:
        """Whether the state goes on from the inputs alone, however long the outputs are silent."""
        return self.publish.odometry is not None

    @property
    def declares_prior(self) -> bool:
        """Whether it claims to know more of what is learned than a range."""
        return any(parameter.std for parameter in self.parameters.values())

    @property
    def default_window(self) -> float:
        return min(max(2.0, 50 / self.sample_rate), 2000 / self.sample_rate)

    @property
    def window(self) -> float:
        return self.learning.window or self.default_window

    @property
    def event_period(self) -> float:
        return max(self.learning.event_period or self.window / 20, 1 / self.sample_rate)
