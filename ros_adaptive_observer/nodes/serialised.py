"""JointState messages as bytes, in which only the stamp and the numbers change.

Converting one message to or from Python takes longer than a step of the filter. So rclpy converts the first,
and from then on the numbers are copied. This knows nothing of the encoding but where the stamp is.
"""

import copy
import itertools
import math
import struct
from array import array
from operator import itemgetter
from typing import Any

import numpy as np
from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs.msg import JointState

ARRAYS = ("position", "velocity", "effort")
MAX_KEPT_FORMS = 16
"""Publishers that share a topic each have their own names. Those beyond this many are always converted."""

_ENCODING = slice(0, 2)
"""These bytes name the encoding and its byte order."""
_STAMP_BYTES = slice(4, 12)
_STAMP = struct.Struct("=iI")
"""Seconds and nanoseconds, in this machine's byte order."""


class Writer:
    """Makes the messages of one list of names, with values in one of the `ARRAYS`."""

    def __init__(self, names: list[str], field: str) -> None:
        message = JointState(name=names)
        setattr(message, field, [0.0] * len(names))
        self._bytes = bytearray(serialize_message(message))
        span = _spans(message).get(field, slice(0))
        self._values = np.asarray(memoryview(self._bytes)[span]).view(float)

    def serialised(self, nanoseconds: int, values: np.ndarray) -> bytes:
        _STAMP.pack_into(self._bytes, _STAMP_BYTES.start, *divmod(nanoseconds, 1_000_000_000))
        self._values[:] = values
        return bytes(self._bytes)


class Reader:
    """Turns the bytes of one topic into messages. A message is valid until the next call."""

    def __init__(self) -> None:
        self._forms: dict[int, _Form] = {}
        """By the number of bytes."""

    def message(self, serialised: bytes) -> Any:
        """Returns None where the bytes are no JointState."""
        form = self._forms.get(len(serialised))
        if form and form.fits(serialised):
            return form.filled(serialised)
        message = converted(serialised, JointState)
        if message is not None and form is None and len(self._forms) < MAX_KEPT_FORMS:
            self._forms[len(serialised)] = _Form(message, serialised)
        return message


class _Form:
    """A message whose stamp and numbers are overwritten by those of each that is otherwise the same."""

    def __init__(self, message: Any, serialised: bytes) -> None:
        spans = _spans(message)
        self._message = message
        self._stamp = message.header.stamp
        self._arrays = [(memoryview(getattr(message, field)).cast("B"), spans[field]) for field in spans]
        changing = [slice(0, 0), _STAMP_BYTES, *spans.values(), slice(len(serialised), None)]
        self._fixed_parts = itemgetter(*(slice(a.stop, b.start) for a, b in itertools.pairwise(changing)))
        self._expected = self._fixed_parts(serialised)
        self._has_our_encoding = serialised[_ENCODING] == serialize_message(message)[_ENCODING]

    def fits(self, serialised: bytes) -> bool:
        return self._has_our_encoding and self._fixed_parts(serialised) == self._expected

    def filled(self, serialised: bytes) -> Any:
        self._stamp.sec, self._stamp.nanosec = _STAMP.unpack_from(serialised, _STAMP_BYTES.start)
        for values, span in self._arrays:
            values[:] = serialised[span]
        return self._message


def converted(serialised: bytes, kind: Any) -> Any:
    """Returns the message, or None where the bytes are damaged. The middleware would drop those too."""
    try:
        return deserialize_message(serialised, kind)
    except RuntimeError:
        return None


def _spans(message: Any) -> dict[str, slice]:
    """Finds the bytes of each array that is not empty, by serialising a copy that holds markers."""
    marked = copy.copy(message)
    markers = {}
    for k, field in enumerate(ARRAYS):
        if count := len(getattr(message, field)):
            markers[field] = array("d", [math.pi + k] * count)
            setattr(marked, field, markers[field])
    serialised = serialize_message(marked)
    spans = {}
    for field, values in markers.items():
        start = serialised.rindex(values.tobytes())
        spans[field] = slice(start, start + len(values.tobytes()))
    return spans
