"""The variance that a standard message states for one of its values."""

from typing import Any

from . import fixes
from .fields import ANGLES, Path, follow

PLACEHOLDER_VARIANCE = 1e6
"""Drivers write this much or more where they have no variance to give, as others write 0 or -1."""
_COVARIANCE_TYPE_UNKNOWN = 0
_XYZ = ("x", "y", "z")
_PLACE_AMONG_SIX = {"position": 0, "linear": 0, "orientation": 3, "angular": 3}


def stated_variance(message: Any, path: Path) -> float:
    """Returns the variance of the value at `path`, before any scale. It is 0 where the message gives none."""
    variance = _entry(message, path)
    return float(variance) if 0 < variance < PLACEHOLDER_VARIANCE else 0.0


def _entry(message: Any, path: Path) -> float:
    if path[0] in fixes.AXES and fixes.is_a_fix(message):
        is_known = message.position_covariance_type != _COVARIANCE_TYPE_UNKNOWN
        return _diagonal(message.position_covariance, fixes.AXES.index(str(path[0])), 3) if is_known else 0.0
    if len(path) == 1:  # as in a Temperature or a Range
        return getattr(message, "variance", 0.0)
    part, axis = path[-2:]
    axes = ANGLES if part == "orientation" else _XYZ
    if axis not in axes:
        return 0.0
    index = axes.index(str(axis))
    if len(path) == 2:  # as in an Imu or a MagneticField
        return _diagonal(getattr(message, f"{part}_covariance", ()), index, 3)
    if part not in _PLACE_AMONG_SIX:
        return 0.0
    owner = follow(message, path[:-3])  # a PoseWithCovariance, or the like for a twist or an acceleration
    return _diagonal(getattr(owner, "covariance", ()), _PLACE_AMONG_SIX[str(part)] + index, 6)


def _diagonal(covariance: Any, index: int, size: int) -> float:
    """A -1 in the first place disowns the whole matrix."""
    if len(covariance) != size * size or covariance[0] == -1:
        return 0.0
    return float(covariance[index * (size + 1)])
