"""Says what was chosen from a bag, and what could not be found in it."""

import numpy as np

from .geometry import Base, Wheels
from .mounting import Mounting
from .sensors import Sensors
from .topics import Series


def takes_over_tf(sensors: Sensors) -> bool:
    """Whether to publish map → odom. A frame has one parent, so nothing else may be doing that."""
    odometry = sensors.odometry
    return bool(sensors.has_a_position and odometry and odometry.frame not in sensors.frames.parents)


def findings(base: Base) -> list[str]:
    sensors = base.sensors
    found = _of_the_wheels(base.wheels) if base.wheels else _of_the_twist(sensors)
    if base.twist_lateness:
        found.append(f"That twist trails the gyro by {base.twist_lateness:.3g} s. The model allows for that.")
    if sensors.imu and base.mounting:
        found.append(_of_the_imu(sensors.imu, base.mounting))
    else:
        found.append("No IMU was found, so the wheels give the turn rate.")
    found += _of_the_position(sensors) if sensors.has_a_position else _of_dead_reckoning(base)
    if sensors.unused:
        found.append(f"Not used: {', '.join(sensors.unused)}.")
    return found


def _named(series: Series) -> str:
    return f"{series.topic} ({series.rate:.3g} Hz)" if len(series.t) > 1 else series.topic


def _of_the_wheels(wheels: Wheels) -> list[str]:
    left, right = (" and ".join(wheel.series.joint for wheel in side) for side in (wheels.left, wheels.right))
    found = [f"Wheels: {left} on the left, and {right} on the right, from {_named(wheels.left[0].series)}."]
    for wheel in (*wheels.left, *wheels.right):
        joint = wheel.series.joint
        if not wheel.has_velocity:
            found.append(f"{joint} has no velocity that agrees with its position, so the position is read.")
        elif abs(wheel.scale) != 1:
            found.append(
                f"The velocity of {joint} is not in rad/s, as its position shows. `scale` converts it."
            )
        if wheel.scale < 0:
            found.append(f"{joint} counts backward when the base drives ahead. `scale` reverses it.")
    if not any(np.nan_to_num(wheel.rates).any() for wheel in wheels.left):
        found.append("The wheels stand still, so their signs and units could not be checked.")
    for name, guess in (("radius", wheels.radius), ("track", wheels.track)):
        if guess.source:
            found.append(f"The first guess at the {name} is {guess.value:.3g} m, from {guess.source}.")
        else:
            found.append(
                f"Nothing in the bag shows the {name}. Measure it, and correct `initial` and `range`."
            )
    return found


def _of_the_twist(sensors: Sensors) -> list[str]:
    assert sensors.odometry is not None
    why = "No wheel joints were found"
    if sensors.left_wheels:
        why = "The wheel joints stand still, so their signs and units cannot be checked"
    return [
        f"{why}. The twist of {_named(sensors.odometry)} takes their place, with a scale for the speed and "
        "one for the turn rate in place of left_radius, right_radius and track."
    ]


def _of_the_imu(imu: Series, mounting: Mounting) -> str:
    axes = np.flatnonzero(mounting.weights).tolist()
    way = "up" if mounting.weights[axes[0]] > 0 else "down"
    pointing = f"Its {'xyz'[axes[0]]} axis points {way}" if len(axes) == 1 else "It is tilted"
    return f"IMU: {_named(imu)}. {pointing}, by {mounting.source}. Its orientation is not used."


def _of_the_position(sensors: Sensors) -> list[str]:
    if sensors.pose:
        found = [f"Pose: {_named(sensors.pose)}."]
    else:
        assert sensors.fixes is not None
        found = [f"GPS: {_named(sensors.fixes)}. The heading is found once the base moves."]
        if sensors.frames.placement(sensors.fixes.frame, sensors.base_frame) is None:
            found.append(f"TF does not place the antenna, so it is taken to be above {sensors.base_frame}.")
    if not sensors.odometry:
        found.append("No Odometry of the base was found, so no transform is published.")
    elif takes_over_tf(sensors):
        found.append(
            f"The node will publish the transform to {sensors.odometry.frame}. Nothing else may: give AMCL "
            "`tf_broadcast: false`."
        )
    else:
        found.append(
            f"Another node publishes the transform to {sensors.odometry.frame}, so this one does not."
        )
    return found


def _of_dead_reckoning(base: Base) -> list[str]:
    if base.wheels and base.sensors.imu:
        unlearned = "left_radius, right_radius and track cannot be learned, but only their ratios"
    elif base.wheels:
        unlearned = "left_radius, right_radius and track cannot be learned"
    else:
        unlearned = f"speed_scale {'' if base.sensors.imu else 'and turn_scale '}cannot be learned"
    return [f"No pose and no GPS fixes were found, so the model dead-reckons, and drifts: {unlearned}."]
