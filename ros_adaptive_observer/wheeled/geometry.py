"""First guesses at a base's wheels: their signs and units, their radius, and the track between them."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..signals.fixes import TangentPlane
from .motion import STEP_SECONDS, Steps, jitter, offset, ratio
from .mounting import Mounting, mounting_of
from .sensors import Sensors, words
from .topics import Series

MIN_WHEEL_TURN = 0.5
"""In radians. A wheel that turns by less in the whole bag has stood still."""
UNIT_TOLERANCE = 0.1
"""A wheel's velocity is in rad/s where it is within this share of its position's rate."""
MAX_PATH_MISFIT = 0.5
"""A dead-reckoned path that leaves more than this share of the measured one gives no radius."""
TRACKS_IN_RADII = np.geomspace(1, 30, 36)
"""With only fixes to show the turns, these are tried."""
GUESSED_RADIUS = 0.08
GUESSED_TRACK_IN_RADII = 5.0
ODOMETRY, GYRO, POSE, PATH, TF = "the Odometry", "the gyro", "the pose", "the path", "TF"
"""Where a first guess can come from."""


class Guess(NamedTuple):
    value: float
    source: str
    """What shows that, in a few words. It is empty where nothing does."""


@dataclass
class Wheel:
    series: Series
    has_velocity: bool
    scale: float
    """Times this, its velocity is in rad/s, and is positive where the base drives forward."""
    rates: np.ndarray
    """Its speed in each step, with that scale."""

    @property
    def noise(self) -> float:
        """The σ of its speed's white noise."""
        position, velocity = self.series.values.T
        t = self.series.t
        if self.has_velocity:
            return abs(self.scale) * jitter(t, velocity)
        return jitter(t[1:], np.diff(position) / np.diff(t))

    @property
    def noise_share(self) -> float:
        """The power of that noise over the speed's own, or 0 for a wheel that stands still."""
        speeds = self.rates[np.isfinite(self.rates)]
        has_turned = np.ptp(np.cumsum(np.append(0, speeds))) * STEP_SECONDS > MIN_WHEEL_TURN
        return self.noise**2 / float(np.mean(speeds**2)) if has_turned else 0.0

    def reverse(self) -> None:
        self.scale = -self.scale
        self.rates = -self.rates


@dataclass
class Wheels:
    left: list[Wheel]
    right: list[Wheel]
    radius: Guess
    track: Guess


@dataclass
class Base:
    sensors: Sensors
    wheels: Wheels | None
    """None where the Odometry's twist takes their place."""
    mounting: Mounting | None
    gyro_at_rest: float = 0.0
    """What the gyro reads while the base does not turn, in rad/s."""
    twist_lateness: float = 0.0
    """The seconds by which that twist trails the gyro. A controller gives a mean over its last cycles."""


def base_of(sensors: Sensors) -> Base:
    """The sensors have wheels or an Odometry."""
    has_wheels = bool(sensors.left_wheels) and (_have_moved(sensors) or not sensors.odometry)
    odometry = sensors.odometry
    leading = sensors.left_wheels[0] if has_wheels else odometry
    assert leading is not None
    steps = Steps(leading.t)
    if not has_wheels:
        return _by_its_twist(sensors, leading, steps)

    left = _one_side(sensors.left_wheels, steps)
    right = _one_side(sensors.right_wheels, steps)
    _make_forward_positive(left, right, steps.mean(odometry.t, odometry.values[:, 3]) if odometry else None)
    mean = (_rate_of(right) + _rate_of(left)) / 2
    difference = _rate_of(right) - _rate_of(left)
    turns = _turn_rates(sensors, steps)
    mounting = None
    gyro_at_rest = 0.0
    if sensors.imu:
        mounting = mounting_of(sensors.imu, sensors, steps, next(iter(turns.values()), difference))
        turns = {GYRO: _gyro(sensors.imu, mounting, steps), **turns}
        gyro_at_rest = offset(turns[GYRO], difference)

    radii = _track_in_radii(sensors, steps, turns, mean, difference)
    radius = _radius(sensors, steps, mean, turns.get(GYRO, difference / radii.value))
    track = Guess(radii.value * radius.value, radii.source)
    if not track.source and (width := _width_in_tf(sensors)):
        track = Guess(width, TF)
    return Base(sensors, Wheels(left, right, radius, track), mounting, gyro_at_rest)


def _by_its_twist(sensors: Sensors, odometry: Series, steps: Steps) -> Base:
    if sensors.imu is None:
        return Base(sensors, None, None)
    speed, turn = odometry.values[:, 3:].T
    mounting = mounting_of(sensors.imu, sensors, steps, steps.mean(odometry.t, turn))
    gyro = _gyro(sensors.imu, mounting, steps)
    lateness = steps.lateness(odometry.t, turn, [gyro, steps.mean(odometry.t, speed)])
    return Base(sensors, None, mounting, offset(gyro, steps.mean(odometry.t, turn)), lateness)


def _gyro(imu: Series, mounting: Mounting, steps: Steps) -> np.ndarray:
    return steps.mean(imu.t, imu.values[:, :3] @ mounting.weights)


def _have_moved(sensors: Sensors) -> bool:
    """Wheels that stand still show neither their unit nor their sign."""
    for wheel in (*sensors.left_wheels, *sensors.right_wheels):
        position, velocity = np.nan_to_num(wheel.values).T
        if max(np.ptp(position), np.ptp(np.cumsum(velocity[1:] * np.diff(wheel.t)))) < MIN_WHEEL_TURN:
            return False
    return True


def _one_side(joints: list[Series], steps: Steps) -> list[Wheel]:
    """Returns the wheels of one side, each with the sign of the first."""
    wheels = [_wheel(joint, steps) for joint in joints]
    for wheel in wheels[1:]:
        if np.nansum(wheel.rates * wheels[0].rates) < 0:
            wheel.reverse()
    return wheels


def _wheel(joint: Series, steps: Steps) -> Wheel:
    """A position is in radians. A driver may give the velocity in another unit, or leave it at 0."""
    position, velocity = joint.values.T
    given = np.isfinite(position)
    has_position = given.any() and np.ptp(position[given]) > MIN_WHEEL_TURN
    from_velocity = steps.mean(joint.t, velocity)
    if not has_position and np.isfinite(velocity).any():
        return Wheel(joint, True, 1.0, from_velocity)
    from_position = steps.slope(joint.t[given], np.unwrap(position[given]))
    scale = ratio(from_position, from_velocity)
    if scale is None:
        return Wheel(joint, False, 1.0, from_position)
    if abs(abs(scale) - 1) < UNIT_TOLERANCE:
        scale = math.copysign(1, scale)
    return Wheel(joint, True, scale, scale * from_velocity)


def _rate_of(side: list[Wheel]) -> np.ndarray:
    return np.mean([wheel.rates for wheel in side], axis=0)


def _make_forward_positive(left: list[Wheel], right: list[Wheel], speed: np.ndarray | None) -> None:
    """Mirrored motors count in opposite directions. With no `speed`, the base drives mostly ahead."""
    if np.nansum(_rate_of(left) * _rate_of(right)) < 0 and _are_mirrored(left, right, speed):
        for wheel in left:
            wheel.reverse()
    if np.nansum((_rate_of(left) + _rate_of(right)) * (1 if speed is None else speed)) < 0:
        for wheel in (*left, *right):
            wheel.reverse()


def _are_mirrored(left: list[Wheel], right: list[Wheel], speed: np.ndarray | None) -> bool:
    """Sides that mostly turn against each other are mirrored, unless the base mostly spins on the spot."""
    return speed is None or ratio(speed, _rate_of(right) - _rate_of(left)) is not None


def _turn_rates(sensors: Sensors, steps: Steps) -> dict[str, np.ndarray]:
    """Returns the base's turn rate in each step, by where it is from. A pose shows the true one."""
    turns = {}
    if sensors.odometry:
        turns[ODOMETRY] = steps.mean(sensors.odometry.t, sensors.odometry.values[:, 4])
    if sensors.pose:
        given = np.isfinite(sensors.pose.values[:, 2])
        turns[POSE] = steps.slope(sensors.pose.t[given], np.unwrap(sensors.pose.values[given, 2]))
    return turns


def _track_in_radii(
    sensors: Sensors, steps: Steps, turns: dict[str, np.ndarray], mean: np.ndarray, difference: np.ndarray
) -> Guess:
    for source in (GYRO, POSE, ODOMETRY):
        found = ratio(turns[source], difference) if source in turns else None
        if found is not None and found > 0:
            return Guess(1 / found, source)
    if places := _places(sensors):
        fits = [steps.fit_path(mean, difference / radii, *places) for radii in TRACKS_IN_RADII]
        misfits = [fit.misfit if fit else math.inf for fit in fits]
        best = int(np.argmin(misfits))
        if misfits[best] < MAX_PATH_MISFIT and 0 < best < len(fits) - 1:
            return Guess(float(TRACKS_IN_RADII[best]), PATH)
    return Guess(GUESSED_TRACK_IN_RADII, "")


def _radius(sensors: Sensors, steps: Steps, mean: np.ndarray, turn: np.ndarray) -> Guess:
    odometry = sensors.odometry
    if odometry and (found := ratio(steps.mean(odometry.t, odometry.values[:, 3]), mean)) and found > 0:
        return Guess(found, ODOMETRY)
    places = _places(sensors)
    fit = places and steps.fit_path(mean, turn, *places)
    if fit and fit.misfit < MAX_PATH_MISFIT:
        return Guess(fit.scale, PATH)
    hubs = _hubs_in_tf(sensors)
    if hubs and "footprint" in words(sensors.base_frame) and hubs[0][2] > 0:
        return Guess(float(hubs[0][2]), TF)
    return Guess(GUESSED_RADIUS, "")


def _places(sensors: Sensors) -> tuple[np.ndarray, np.ndarray] | None:
    """Returns the times of the poses or the fixes, and each as x + iy."""
    if sensors.pose:
        return sensors.pose.t, sensors.pose.values[:, 0] + 1j * sensors.pose.values[:, 1]
    if not sensors.fixes:
        return None
    plane = TangentPlane()
    return sensors.fixes.t, np.array(
        [complex(*plane.position(*fix)[:2]) for fix in sensors.fixes.values[:, :3].tolist()]
    )


def _hubs_in_tf(sensors: Sensors) -> list[np.ndarray]:
    """Returns where the first left wheel and the first right one lie on the base, or nothing."""
    hubs = []
    for wheel in (sensors.left_wheels[0], sensors.right_wheels[0]):
        named = words(wheel.joint) - {"joint"}
        links = [frame for frame in sensors.frames.parents if words(frame) - {"link"} == named]
        if links and (placement := sensors.frames.placement(links[0], sensors.base_frame)):
            hubs.append(placement.position)
    return hubs if len(hubs) == 2 else []


def _width_in_tf(sensors: Sensors) -> float:
    hubs = _hubs_in_tf(sensors)
    return float(abs(hubs[0][1] - hubs[1][1])) if hubs else 0.0
