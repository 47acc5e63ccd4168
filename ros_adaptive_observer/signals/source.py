"""Where one signal sits in its messages, and why it could not be read there."""

import math
from collections.abc import Callable, Collection
from typing import Any

from ..model.errors import InputError
from ..model.model import Model
from ..model.spec import FROM_MESSAGE, Input, Output, StampField, topic_of
from . import fixes
from .derivative import Derivative
from .fields import (
    Absent,
    Explanation,
    Key,
    Path,
    Unreadable,
    entry_names,
    field_names,
    follow,
    format_path,
    is_array,
    joint_value,
    nearest,
    parse_path,
    seconds,
    to_number,
)
from .variances import stated_variance

MAX_NAMES_KEPT = 500
IMU_FIELDS = ("orientation", "angular_velocity", "linear_acceleration")
"""An Imu message says that it has no value for one of these by a -1 at the start of its covariance."""
_NO_FIX = Explanation("no message has had a fix.", "Wait for one, or check the receiver and its antenna.")
_NO_ALTITUDE = Explanation("no fix has had an altitude.", "Remove this signal, or check the receiver.")


def place_of(name: str, signal: Input | Output) -> str:
    return f"{'inputs' if isinstance(signal, Input) else 'outputs'}.{name}"


def is_optional(signal: Input | Output) -> bool:
    return isinstance(signal, Output) and signal.optional


def is_held(signal: Input | Output) -> bool:
    return isinstance(signal, Input) and signal.hold == "zero"


class Source:
    """One signal of a model. An array that `field` leaves whole is picked from by the signal's name or,
    where it has no names, by `rank` among the `peers` signals that share it."""

    def __init__(self, name: str, column: int, signal: Input | Output, file: str) -> None:
        self.name, self.column, self.signal = name, column, signal
        self.place = place_of(name, signal)
        self.shift = signal.time_shift
        self.optional = is_optional(signal)
        self.rank = 0
        self.peers = 1
        self.naming_remedy = ""
        self.path = None if signal.field is None else parse_path(signal.field, f"{file}: {self.place}.field")
        self._usual = "effort" if isinstance(signal, Input) else "position"
        self._joint = _joint_entry(self.path or (self._usual,), name)
        self._stamp_path: Path = ()
        self._stamp_scale = 1.0
        if isinstance(signal.stamp, StampField):
            self._stamp_path = parse_path(signal.stamp.field, f"{file}: {self.place}.stamp.field")
            self._stamp_scale = signal.stamp.scale
        is_of_an_imu = self.path and self.path[0] in IMU_FIELDS
        self.covariance_field = f"{self.path[0]}_covariance" if self.path and is_of_an_imu else ""
        self.disowned = 0
        """The number of messages whose covariance said that they have no value for it."""
        self.states_a_variance = signal.noise == FROM_MESSAGE and not signal.derivative
        self.derivative = Derivative(signal) if signal.derivative else None
        self.plane = fixes.TangentPlane()
        self._axis = str(self.path[0]) if self.path and self.path[0] in fixes.AXES else ""
        self._last_fix: tuple[float, float] | None = None
        self._seen = False
        self._others: dict[str, None] = {}
        self._wanted = name
        self._explain: Callable[[], Explanation] | None = None

    def value(self, message: Any) -> float | None:
        """The scaled value, or None where this message is about other names. Raises Unreadable."""
        if self._axis and fixes.is_a_fix(message):
            return self._coordinate(message)
        try:
            raw = joint_value(message, *self._joint) if self._joint else None
            if raw is None:
                raw = self._number(message)
        except Absent as absent:
            if not self._seen and len(self._others) < MAX_NAMES_KEPT:
                self._wanted = absent.name
                self._others.update(dict.fromkeys(absent.names))
            return None
        except Unreadable:
            if self.optional:
                return None
            raise
        self._seen, self._explain = True, None
        if self.covariance_field and self._is_disowned(message):
            self.disowned += 1
            return math.nan
        value = self.signal.scaled(raw)
        return value if math.isfinite(value) else math.nan

    def variance(self, message: Any) -> float:
        """That of the scaled value, as the message states it; or 0. Call it once `value` has given one."""
        return self.signal.scale**2 * stated_variance(message, self.path) if self.path else 0.0

    def stamp(self, message: Any) -> float | None:
        """The message's own time, or None where it has none or none is wanted. Raises Unreadable."""
        if self._stamp_path:
            try:
                return self._stamp_scale * to_number(follow(message, self._stamp_path), self._stamp_path)
            except Absent:
                return 0.0
        if self.signal.stamp == "arrival":
            return None
        header = getattr(message, "header", None) or self._inner_header(message) or message
        stamp = getattr(header, "stamp", None)
        return seconds(stamp) if hasattr(stamp, "nanosec") else None

    def failed(self, explain: Callable[[], Explanation]) -> None:
        self._explain = explain

    def why_missing(self) -> Explanation | None:
        """Why the messages so far do not give this signal, if they do not."""
        if self._explain:
            return self._explain()
        if self._seen or self.optional:
            return None
        there = nearest(self._wanted, map(str, self._others), 30) or "none"
        array = format_path(self.path[:1]) if self.path else self._usual
        remedy = self.naming_remedy or f'Pick one with field: "{array}[NAME]".'
        return Explanation(f"the name {self._wanted!r} never arrives. Those that do: {there}.", remedy)

    def _number(self, message: Any) -> float:
        """The driver's own value. Raises Absent or Unreadable."""
        path = self.path or self._default_path(message)
        node = follow(message, path)
        if is_array(node):
            return self._pick(message, path, node)
        if self.peers > 1 and not self.path:
            raise self._misfit(path, "is one number", "Give each signal its own `topic`.")
        return to_number(node, path)

    def _coordinate(self, fix: Any) -> float | None:
        """None where there is no fix, or a driver gives the same one again and the model skips repeats."""
        if not fixes.is_valid(fix):
            self._explain = None if self._seen else lambda: _NO_FIX
            return None
        is_a_repeat = (fix.latitude, fix.longitude) == self._last_fix
        self._last_fix = (fix.latitude, fix.longitude)
        if is_a_repeat and isinstance(self.signal, Output) and self.signal.skip_repeats is True:
            return None
        position = self.plane.position(float(fix.latitude), float(fix.longitude), float(fix.altitude))
        metres = position[fixes.AXES.index(self._axis)]
        if math.isnan(metres):
            self._explain = None if self._seen else lambda: _NO_ALTITUDE
            return None
        self._seen, self._explain = True, None
        return self.signal.scaled(metres)

    def _is_disowned(self, message: Any) -> bool:
        covariance = getattr(message, self.covariance_field, [])
        return is_array(covariance) and len(covariance) > 0 and bool(covariance[0] == -1)

    def _default_path(self, message: Any) -> Path:
        if hasattr(message, "effort") and hasattr(message, "name"):
            return (self._usual,)
        if hasattr(message, "data"):
            return ("data",)
        raise Unreadable(
            "wrong_type",
            lambda: Explanation(
                f"a {type(message).__name__.split('__')[-1]} message needs a `field`, "
                f"which starts with one of {nearest('', field_names(message))}."
            ),
        )

    def _pick(self, message: Any, path: Path, array: Any) -> float:
        names = entry_names(array, follow(message, path[:-1]) if len(path) > 1 else message, message)
        if names:
            if len(names) == len(array) and self.name in names:
                return to_number(array[names.index(self.name)], path)
            return to_number(follow(message, (*path, Key(self.name))), path)
        if 0 < len(array) != self.peers:
            raise self._misfit(path, f"has {len(array)} entries", 'Pick one with field: "{0}[0]".')
        return to_number(array[self.rank] if len(array) else follow(message, (*path, 0)), path)

    def _misfit(self, path: Path, found: str, remedy: str) -> Unreadable:
        def explain() -> Explanation:
            field = format_path(path)
            cause = f"{field} {found}, but the model reads {self.peers} from it, in declared order."
            return Explanation(cause, remedy.format(field))

        return Unreadable("wrong_length", explain)

    def _inner_header(self, message: Any) -> Any:
        """The header of the entry that the path picks, as each transform of /tf has its own."""
        if self.path and len(self.path) > 2 and not isinstance(self.path[1], str):
            return getattr(follow(message, self.path[:2]), "header", None)
        return None


def _joint_entry(path: Path, name: str) -> tuple[str, str] | None:
    """The array of a JointState and the name in it, where `path` can lead to one for the signal `name`."""
    match path:
        case (str(field),):
            return field, name
        case (str(field), Key(joint)):
            return field, joint
    return None


def sources_of(model: Model, names: Collection[str] | None = None) -> list[Source]:
    sources = [
        Source(name, k, signal, model.source)
        for k, (name, signal) in enumerate(model.signals.items())
        if names is None or name in names
    ]
    for source in sources:
        place = (topic_of(source.signal), source.path)
        peers = [other for other in sources if (topic_of(other.signal), other.path) == place]
        source.rank, source.peers = peers.index(source), len(peers)
        source.naming_remedy = model.naming_remedy
    for topic in {topic_of(source.signal) for source in sources}:
        _share_a_plane([source for source in sources if topic_of(source.signal) == topic], model.source)
    return sources


def _share_a_plane(sources: list[Source], file: str) -> None:
    """The fixes of one topic have one datum, whichever of its signals declares it."""
    declaring = {source.signal.datum: source.place for source in sources if source.signal.datum}
    if len(declaring) > 1:
        places = " and ".join(f"{place}.datum" for place in declaring.values())
        raise InputError(f"{file}: {places} differ, though they are for the same fixes. Give one.")
    plane = fixes.TangentPlane(next(iter(declaring), None))
    for source in sources:
        source.plane = plane
