"""The `east`, `north` and `up` of a NavSatFix: metres in the plane that touches the earth at a datum."""

import math
from collections.abc import Sequence
from typing import Any

AXES = ("east", "north", "up")
EQUATORIAL_RADIUS = 6_378_137.0
SQUARED_ECCENTRICITY = 6.694_379_990_14e-3
"""Both are those of WGS 84, in which a NavSatFix is given."""

Vector = tuple[float, float, float]


def is_a_fix(message: Any) -> bool:
    return hasattr(message, "latitude") and hasattr(message, "longitude") and hasattr(message, "status")


def is_valid(fix: Any) -> bool:
    """A status below 0 means no fix. Some drivers report that as 0° north and 0° east instead."""
    if fix.status.status < 0 or (fix.latitude == 0 and fix.longitude == 0):
        return False
    return bool(abs(fix.latitude) <= 90 and abs(fix.longitude) <= 360)


class TangentPlane:
    """The signals of one topic share it. With no `datum`, that is the first valid fix."""

    def __init__(self, datum: Sequence[float] | None = None) -> None:
        self.datum = None if datum is None else list(datum)
        """Latitude and longitude in degrees, and the altitude in metres. That is NaN until a fix has one."""

    def position(self, latitude: float, longitude: float, altitude: float) -> Vector:
        """Returns east, north and up of a valid fix. Up is NaN where the fix has no altitude."""
        if self.datum is None:
            self.datum = [latitude, longitude, math.nan]
        has_altitude = math.isfinite(altitude)
        if has_altitude and math.isnan(self.datum[2]):
            self.datum[2] = altitude
        ground = 0.0 if math.isnan(self.datum[2]) else self.datum[2]

        origin = _earth_centred(self.datum[0], self.datum[1], ground)
        point = _earth_centred(latitude, longitude, altitude if has_altitude else ground)
        dx, dy, dz = (there - here for there, here in zip(point, origin, strict=True))
        phi = math.radians(self.datum[0])
        lam = math.radians(self.datum[1])
        from_the_axis = math.cos(lam) * dx + math.sin(lam) * dy
        east = math.cos(lam) * dy - math.sin(lam) * dx
        north = math.cos(phi) * dz - math.sin(phi) * from_the_axis
        up = math.sin(phi) * dz + math.cos(phi) * from_the_axis
        return east, north, up if has_altitude else math.nan


def _earth_centred(latitude: float, longitude: float, altitude: float) -> Vector:
    latitude = math.radians(latitude)
    longitude = math.radians(longitude)
    normal_radius = EQUATORIAL_RADIUS / math.sqrt(1 - SQUARED_ECCENTRICITY * math.sin(latitude) ** 2)
    from_the_axis = (normal_radius + altitude) * math.cos(latitude)
    z = (normal_radius * (1 - SQUARED_ECCENTRICITY) + altitude) * math.sin(latitude)
    return from_the_axis * math.cos(longitude), from_the_axis * math.sin(longitude), z
