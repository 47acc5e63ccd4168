"""Catches a column whose stated unit is not the model's. Converting is left to `scale`."""

import math

from .time_names import time_unit

_PREFIXES = {"n": 1e-9, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "m": 1e-3, "c": 1e-2, "h": 1e2, "k": 1e3, "M": 1e6}
_PLAIN = ("m", "m/s", "m/s^2", "m/s2", "N", "Nm", "A", "V", "W", "g", "Pa", "Hz", "rad", "rad/s", "L", "ohm")
_DEGREE = math.pi / 180
_UNITS: dict[str, tuple[str, float, float]] = {
    **{prefix + unit: (unit, factor, 0.0) for unit in _PLAIN for prefix, factor in _PREFIXES.items()},
    **{unit: (unit, 1.0, 0.0) for unit in (*_PLAIN, "K", "%", "-")},
    **dict.fromkeys(("deg", "°", "degree", "degrees"), ("rad", _DEGREE, 0.0)),
    **dict.fromkeys(("deg/s", "°/s", "dps"), ("rad/s", _DEGREE, 0.0)),
    **dict.fromkeys(("rpm", "RPM", "rev/min"), ("rad/s", math.pi / 30, 0.0)),
    **dict.fromkeys(("degC", "°C"), ("K", 1.0, 273.15)),
    **dict.fromkeys(("degF", "°F"), ("K", 5 / 9, 459.67 * 5 / 9)),
    "rev": ("rad", 2 * math.pi, 0.0),
    "km/h": ("m/s", 1 / 3.6, 0.0),
    "in": ("m", 0.0254, 0.0),
    "ft": ("m", 0.3048, 0.0),
    "bar": ("Pa", 1e5, 0.0),
    "psi": ("Pa", 6894.757, 0.0),
}


def is_unit(text: str) -> bool:
    return text.startswith(("(", "[")) or _bare(text) in _UNITS or time_unit(text) is not None


def conversion(found: str, wanted: str) -> tuple[float, float] | None:
    """The scale and offset from one unit to another of the same quantity; None if equal or unknown."""
    source, target = _UNITS.get(_bare(found)), _UNITS.get(_bare(wanted))
    if not source or not target or source == target or source[0] != target[0]:
        return None
    return source[1] / target[1], (source[2] - target[2]) / target[1]


def _bare(unit: str) -> str:
    return unit.translate({ord(mark): None for mark in " *.·"})
