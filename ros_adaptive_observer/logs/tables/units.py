"""The units in headings. One that is not the model's is caught, and converting is left to `scale`."""

import math
import re

from .table import fold

_PREFIXES = {"n": 1e-9, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "m": 1e-3, "c": 1e-2, "h": 1e2, "k": 1e3, "M": 1e6}
_PLAIN: tuple[str, ...] = (
    "m",
    "m/s",
    "m/s^2",
    "m/s2",
    "N",
    "Nm",
    "A",
    "V",
    "W",
    "g",
    "Pa",
    "Hz",
    "rad",
    "rad/s",
    "L",
    "ohm",
)
_PLAIN += ("Ah", "Wh", "J", "F")
_OTHERS = ("C", "S", "mS", "T", "mT", "H", "mH", "l", "ml", "mol", "mbar", "lb", "lbf", "dB", "ppm", "counts")
_DEGREE = math.pi / 180
_UNITS: dict[str, tuple[str, float, float]] = {
    **{prefix + unit: (unit, factor, 0.0) for unit in _PLAIN for prefix, factor in _PREFIXES.items()},
    **{unit: (unit, 1.0, 0.0) for unit in (*_PLAIN, "K", "%", "-")},
    **dict.fromkeys(("deg", "°", "degree", "degrees"), ("rad", _DEGREE, 0.0)),
    **dict.fromkeys(("deg/s", "°/s", "dps"), ("rad/s", _DEGREE, 0.0)),
    **dict.fromkeys(("rpm", "RPM", "rev/min"), ("rad/s", math.pi / 30, 0.0)),
    **dict.fromkeys(("degC", "°C"), ("K", 1.0, 273.15)),
    **dict.fromkeys(("degF", "°F"), ("K", 5 / 9, 459.67 * 5 / 9)),
    **dict.fromkeys(("Volt", "Volts", "volt", "volts"), ("V", 1.0, 0.0)),
    **dict.fromkeys(("Amp", "Amps", "Ampere"), ("A", 1.0, 0.0)),
    **dict.fromkeys(("Ohm", "Ω"), ("ohm", 1.0, 0.0)),
    "rev": ("rad", 2 * math.pi, 0.0),
    "km/h": ("m/s", 1 / 3.6, 0.0),
    "in": ("m", 0.0254, 0.0),
    "ft": ("m", 0.3048, 0.0),
    "bar": ("Pa", 1e5, 0.0),
    "psi": ("Pa", 6894.757, 0.0),
}


_SPELLINGS = {
    "ns": ("ns", "nsec", "nsecs", "nanos", "nanosec", "nanosecond", "nanoseconds"),
    "us": ("us", "μs", "usec", "usecs", "micros", "microsec", "microsecond", "microseconds"),
    "ms": ("ms", "msec", "msecs", "millis", "millisec", "millisecond", "milliseconds"),
    "s": ("s", "sec", "secs", "second", "seconds"),
    "min": ("min", "mins", "minute", "minutes"),
    "h": ("h", "hr", "hrs", "hour", "hours"),
    "d": ("d", "day", "days"),
}
_TIME_UNITS = {spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in spellings}
_BRACKETED = re.compile(r"(.*?\S)\s*(?:\(([^()]*)\)|\[([^\[\]]*)\]|\s(?:in|/)\s+(\S+))")


def time_unit(text: str) -> str | None:
    """The key of `TIME_UNITS` that `text` spells, if any."""
    return _TIME_UNITS.get(fold(text).rstrip("."))


def split_unit(heading: str) -> tuple[str, str]:
    """("Time", "ms") for "Time (ms)", "Time [ms]", "Time in ms" or "Time/ms". `data[0]` has no unit.

    Paths have slashes too, so what follows one counts only where it is a known unit.
    """
    if len(heading) >= 300:
        return heading, ""
    match = _BRACKETED.fullmatch(heading)
    unit = (match[2] or match[3] or match[4] or "").strip() if match else ""
    if match and unit and not unit.isdigit():
        return match[1], unit
    name, _, unit = (part.strip() for part in heading.partition("/"))
    if name and is_compound(unit) and not is_unit(heading.split()[-1]):
        return name, unit
    return heading, ""


def is_unit(text: str) -> bool:
    return text.startswith(("(", "[")) or _bare(text) in _UNITS or time_unit(text) is not None


def conversion(found: str, wanted: str) -> tuple[float, float] | None:
    """The scale and offset from one unit to another of the same quantity; None if equal or unknown."""
    source, target = _UNITS.get(_bare(found)), _UNITS.get(_bare(wanted))
    if not source or not target or source == target or source[0] != target[0]:
        return None
    return source[1] / target[1], (source[2] - target[2]) / target[1]


def is_compound(text: str) -> bool:
    """A unit, or a product or quotient of units, such as L/min or mA.cm-2."""
    factors = [re.sub(r"\^?-?[0-9]$", "", factor) for factor in re.split(r"[ /*.·]", text)]
    return is_unit(text) or all(is_unit(factor) or factor in _OTHERS for factor in factors)


def _bare(unit: str) -> str:
    return unit.translate({ord(mark): None for mark in " *.·"})
