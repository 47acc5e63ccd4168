"""The states, signals, parameters and equations of a base's model.

    dx/dt = speed·cos(yaw),   dy/dt = speed·sin(yaw),   d yaw/dt = turn_rate

The wheels give the speed. A gyro gives the turn rate where there is one, since wheels slip most in turns; the
wheels' own turn rate is then an output, which calibrates them. A pose or fixes are further outputs.
"""

from typing import NamedTuple

import numpy as np

from ..signals.fields import Key, format_path
from .draft import Draft, interval, number, wiring
from .geometry import ODOMETRY, TF, Base, Guess, Wheel, Wheels
from .motion import jitter
from .mounting import Mounting
from .sensors import Sensors
from .topics import POSE, Series

LEAST_EXTENT = 10_000.0
"""In metres, to either side of the origin."""
LEAST_TOP_SPEED = 2.0
LEAST_TOP_TURN_RATE = 3.0
HEADROOM = 2.0
"""A range holds at least this many times the most that the bag shows."""
POSITION_DRIFT = 0.01
GYRO_DRIFT = 0.002
WHEEL_DRIFT = 0.02
"""Per root second, with no fixes: in metres, and in radians of a heading from a gyro or from the wheels."""
LEAST_GYRO_BIAS_RANGE = 0.1
"""In rad/s."""
MAX_VEER = 0.3
"""In rad/m. Wheels that differ by 5% and are 0.16 m apart give this."""
FIX_CORRELATION_SECONDS = 30
"""The error of a receiver with no corrections wanders over about this time."""
MIN_REPEATED_SHARE = 0.3
"""A driver repeats its fixes where this share of them equal the one before."""
MIN_ANTENNA_OFFSET = 0.01
MAX_ONE_SIDED_NOISE_SHARE = 3e-3
"""Where one wheel predicts the other, the ratio of their radii is off by about its noise's share of power.
Predicting both cancels that, but counts each residual twice, so it is done only above this share."""


class Uncertainty(NamedTuple):
    """Of a first guess."""

    ratio: float
    """The range reaches to this many times more and less."""
    share: float
    """Its standard deviation, over the guess."""


RADIUS = Uncertainty(1.4, 0.03)
TRACK = Uncertainty(1.5, 0.1)
NOMINAL_TRACK = Uncertainty(2.5, 0.2)
"""A skid-steered base turns as if its track were up to twice the distance between its wheels."""
GUESSED = Uncertainty(4.0, 0.5)


def add_equations(draft: Draft, base: Base) -> None:
    sensors = base.sensors
    _add_the_pose(draft, sensors)
    if sensors.imu and base.mounting:
        _add_the_gyro(draft, sensors, sensors.imu, base.mounting, base.gyro_at_rest)
    if base.wheels:
        _add_the_wheels(draft, sensors, base.wheels)
    elif sensors.odometry:
        _add_the_twist(draft, sensors, sensors.odometry, base.twist_lateness)
    if sensors.pose:
        _add_poses(draft, sensors.pose)
    elif sensors.fixes:
        _add_fixes(draft, sensors, sensors.fixes)


def _add_the_pose(draft: Draft, sensors: Sensors) -> None:
    farthest = float(np.nanmax(np.abs(sensors.pose.values[:, :2]))) if sensors.pose else 0.0
    extent = max(LEAST_EXTENT, HEADROOM * farthest)
    of_a_position: dict[str, object] = {}
    of_the_yaw: dict[str, object] = {}
    if not sensors.has_a_position:
        draft.remark("states", "No sensor shows how fast these drift, so each process_noise is a guess.")
        of_a_position = {"initial": 0, "std": 0, "process_noise": POSITION_DRIFT}
        of_the_yaw = {"initial": 0, "std": 0, "process_noise": GYRO_DRIFT if sensors.imu else WHEEL_DRIFT}
    for name in ("x", "y"):
        draft.add("states", name, range=interval(-extent, extent), unit="m", **of_a_position)
    draft.add("states", "yaw", range="[-pi, pi]", unit="rad", angle="true", **of_the_yaw)
    draft.add("dynamics", "x", "speed*cos(yaw)")
    draft.add("dynamics", "y", "speed*sin(yaw)")
    draft.add("dynamics", "yaw", "turn_rate")


def _add_a_rate(
    draft: Draft, name: str, series: Series, column: int, least_top: float, unit: str, keys: dict[str, object]
) -> None:
    """Adds an input that is measured. `keys` are its wiring."""
    values = series.values[:, column] * float(str(keys["scale"] or 1))
    top = max(least_top, HEADROOM * float(np.abs(np.nan_to_num(values)).max()))
    noise = jitter(series.t, values)
    limits = interval(-top, top)
    draft.add(
        "inputs",
        name,
        range=limits,
        unit=unit,
        hold="linear",
        noise=f"{noise:.2g}" if noise else None,
        **keys,
    )


def _add_a_repeat(draft: Draft, name: str, unit: str, keys: dict[str, object]) -> None:
    draft.remark("outputs", "A model needs an output. With no other sensor, this one only repeats an input.")
    draft.add("outputs", f"{name}_again", equation=name, unit=unit, **keys)


def _add_the_gyro(draft: Draft, sensors: Sensors, imu: Series, mounting: Mounting, at_rest: float) -> None:
    axes = np.flatnonzero(mounting.weights).tolist()
    if len(axes) == 1:
        keys = wiring(imu, f"angular_velocity.{'xyz'[axes[0]]}", round(float(mounting.weights[axes[0]]), 2))
        _add_a_rate(draft, "gyro", imu, axes[0], LEAST_TOP_TURN_RATE, "rad/s", keys)
    else:
        for axis in axes:
            keys = wiring(imu, f"angular_velocity.{'xyz'[axis]}")
            _add_a_rate(draft, f"gyro_{'xyz'[axis]}", imu, axis, LEAST_TOP_TURN_RATE, "rad/s", keys)
        terms = " + ".join(f"{number(mounting.weights[axis])}*gyro_{'xyz'[axis]}" for axis in axes)
        draft.remark("definitions", "The IMU is tilted. This is its rate about the base's vertical axis.")
        draft.add("definitions", "gyro", terms.replace("+ -", "- "))
    largest_bias = max(LEAST_GYRO_BIAS_RANGE, HEADROOM * abs(at_rest))
    draft.add("parameters", "gyro_bias", range=interval(-largest_bias, largest_bias), unit="rad/s")
    if sensors.shows_the_heading_well:
        draft.add("parameters", "gyro_scale", range="[0.9, 1.1]")
        draft.add("definitions", "turn_rate", "(gyro - gyro_bias)/gyro_scale")
    else:
        draft.add("definitions", "turn_rate", "gyro - gyro_bias")


def _add_a_size(draft: Draft, name: str, guess: Guess, size: Uncertainty) -> None:
    size = size if guess.source else GUESSED
    limits = interval(guess.value / size.ratio, guess.value * size.ratio)
    std = f"{size.share * guess.value:.2g}"
    draft.add("parameters", name, range=limits, initial=number(guess.value), std=std, unit="m")


def _add_the_wheels(draft: Draft, sensors: Sensors, wheels: Wheels) -> None:
    draft.remark("parameters", "Each `std` holds a value until the base has moved. The data can overrule it.")
    _add_a_size(draft, "left_radius", wheels.radius, RADIUS)
    _add_a_size(draft, "right_radius", wheels.radius, RADIUS)
    is_nominal = wheels.track.source in (ODOMETRY, TF)
    _add_a_size(draft, "track", wheels.track, NOMINAL_TRACK if is_nominal else TRACK)

    for side, own in (("left", wheels.left), ("right", wheels.right)):
        names = [f"{side}_wheel_{k}" for k in range(1, len(own) + 1)] if len(own) > 1 else [f"{side}_wheel"]
        for name, wheel in zip(names, own, strict=True):
            _add_a_wheel(draft, name, wheel, wheels.radius.value)
        if len(own) > 1:
            draft.add("definitions", f"{side}_wheel", f"({' + '.join(names)})/{len(own)}")
    draft.add("definitions", "speed", "(right_radius*right_wheel + left_radius*left_wheel)/2")
    if not sensors.imu:
        draft.add("definitions", "turn_rate", "(right_radius*right_wheel - left_radius*left_wheel)/track")
        if not sensors.has_a_position:
            _add_a_repeat(draft, names[0], "rad/s", _wiring_of(wheels.right[0]))
        return
    draft.remark("outputs", "The right wheel, as the left one and the gyro predict it. This gives the track.")
    predicted = "(left_radius*left_wheel + track*turn_rate)/right_radius"
    draft.add("outputs", "right_speed", equation=predicted, unit="rad/s", **_wiring_of(wheels.right[0]))
    if wheels.left[0].noise_share > MAX_ONE_SIDED_NOISE_SHARE:
        draft.remark("outputs", "The left wheel likewise, so that the wheels' noise favours neither radius.")
        predicted = "(right_radius*right_wheel - track*turn_rate)/left_radius"
        draft.add("outputs", "left_speed", equation=predicted, unit="rad/s", **_wiring_of(wheels.left[0]))


def _wiring_of(wheel: Wheel) -> dict[str, object]:
    array = "velocity" if wheel.has_velocity else "position"
    keys = wiring(wheel.series, format_path((array, Key(wheel.series.joint))), wheel.scale)
    return keys if wheel.has_velocity else {**keys, "derivative": "angle"}


def _add_a_wheel(draft: Draft, name: str, wheel: Wheel, radius: float) -> None:
    top = max(LEAST_TOP_SPEED / radius, HEADROOM * float(np.abs(np.nan_to_num(wheel.rates)).max(initial=0)))
    noise = f"{wheel.noise:.2g}" if wheel.noise else None
    draft.add(
        "inputs",
        name,
        range=interval(-top, top),
        unit="rad/s",
        hold="linear",
        noise=noise,
        **_wiring_of(wheel),
    )


def _add_the_twist(draft: Draft, sensors: Sensors, odometry: Series, lateness: float) -> None:
    speed = wiring(odometry, "twist.twist.linear.x")
    turn = wiring(odometry, "twist.twist.angular.z")
    draft.remark("parameters", "The true speed and turn rate, over those that the Odometry gives.")
    for name, size in (("speed_scale", RADIUS), ("turn_scale", NOMINAL_TRACK)):
        draft.add("parameters", name, range=interval(1 / size.ratio, size.ratio), initial=1, std=size.share)
    draft.add("definitions", "speed", "speed_scale*odom_speed")
    if not (sensors.imu or sensors.has_a_position):
        draft.add("definitions", "turn_rate", "turn_scale*odom_turn")
        _add_a_rate(draft, "odom_speed", odometry, 3, LEAST_TOP_SPEED, "m/s", speed)
        _add_a_rate(draft, "odom_turn", odometry, 4, LEAST_TOP_TURN_RATE, "rad/s", turn)
        _add_a_repeat(draft, "odom_speed", "m/s", speed)
        return

    draft.remark(
        "parameters", "Unequal wheels turn the base while the Odometry says that it drives straight."
    )
    draft.add("parameters", "veer", range=interval(-MAX_VEER, MAX_VEER), unit="rad/m")
    speed["delay"] = number(-lateness) if lateness else None
    turn["delay"] = number(lateness) if lateness else None
    _add_a_rate(draft, "odom_speed", odometry, 3, LEAST_TOP_SPEED, "m/s", speed)
    if sensors.imu:
        draft.remark("outputs", "The Odometry's turn rate, as the gyro predicts it. This gives turn_scale.")
        draft.add(
            "outputs", "odom_turn", equation="(turn_rate - veer*odom_speed)/turn_scale", unit="rad/s", **turn
        )
    else:
        _add_a_rate(draft, "odom_turn", odometry, 4, LEAST_TOP_TURN_RATE, "rad/s", turn)
        draft.add("definitions", "turn_rate", "turn_scale*odom_turn + veer*odom_speed")


def _add_poses(draft: Draft, pose: Series) -> None:
    start = "pose" if pose.type == POSE else "pose.pose"
    noise = None if pose.type == POSE else "from_message"
    for name in ("x", "y"):
        draft.add(
            "outputs", name, equation=name, unit="m", noise=noise, **wiring(pose, f"{start}.position.{name}")
        )
    keys = wiring(pose, f"{start}.orientation.yaw")
    draft.add("outputs", "yaw", equation="yaw", unit="rad", angle="true", noise=noise, **keys)


def _add_fixes(draft: Draft, sensors: Sensors, fixes: Series) -> None:
    equations = {"east": "x", "north": "y"}
    antenna = sensors.frames.placement(fixes.frame, sensors.base_frame)
    if antenna and np.hypot(*antenna.position[:2]) >= MIN_ANTENNA_OFFSET:
        draft.add("constants", "antenna_x", value=number(antenna.position[0]), unit="m")
        draft.add("constants", "antenna_y", value=number(antenna.position[1]), unit="m")
        equations["east"] = "x + antenna_x*cos(yaw) - antenna_y*sin(yaw)"
        equations["north"] = "y + antenna_x*sin(yaw) + antenna_y*cos(yaw)"
    is_a_repeat = (np.diff(fixes.values[:, :2], axis=0) == 0).all(axis=1)
    repeats = "true" if is_a_repeat.sum() > MIN_REPEATED_SHARE * len(fixes.t) else None
    draft.remark(
        "outputs",
        "The map's origin is the first fix of each run. To keep one map, add "
        "`datum: [LATITUDE, LONGITUDE, ALTITUDE]` to east.",
    )
    for name, equation in equations.items():
        keys = {"noise": "from_message", "correlation_time": FIX_CORRELATION_SECONDS, "skip_repeats": repeats}
        draft.add("outputs", name, equation=equation, unit="m", **keys, **wiring(fixes, name))
