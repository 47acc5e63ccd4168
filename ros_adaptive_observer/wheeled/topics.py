"""Reads the topics of a bag that may tell how a wheeled base moves, as series of numbers."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

import numpy as np

from ..logs.bags.bag import Bag
from ..logs.options import Progress
from ..signals import fixes
from ..signals.fields import euler_angle, seconds
from ..signals.variances import stated_variance
from .frames import Frames

JOINT_STATE = "sensor_msgs/msg/JointState"
IMU = "sensor_msgs/msg/Imu"
FIX = "sensor_msgs/msg/NavSatFix"
ODOMETRY = "nav_msgs/msg/Odometry"
POSE = "geometry_msgs/msg/PoseStamped"
POSE_WITH_COVARIANCE = "geometry_msgs/msg/PoseWithCovarianceStamped"
TRANSFORMS = ("tf2_msgs/msg/TFMessage", "tf/msg/tfMessage")
MAX_MESSAGES = 500_000
"""Of those types together. The rest of a longer bag is not looked at."""
SAME_CLOCK_SECONDS = 1.0
"""Topics whose stamps lag their arrival alike, to within this, are on one clock."""

Readings = Iterator[tuple[str, list[float]]]
"""What one message says: the name of a joint, or else an empty text, and some numbers."""


@dataclass
class Series:
    """The messages of one topic, or what they say of one joint."""

    topic: str
    type: str
    joint: str
    frame: str
    child_frame: str
    t: np.ndarray = field(repr=False)
    values: np.ndarray = field(repr=False)
    """A row for each time. The function that reads this type of message names the columns."""

    @property
    def rate(self) -> float:
        """In Hz; NaN for a single message."""
        steps = np.diff(self.t)
        return 1 / float(steps[steps <= 5 * np.quantile(steps, 0.9)].mean()) if len(steps) else math.nan


@dataclass
class Survey:
    series: list[Series]
    frames: Frames

    def of_type(self, *types: str) -> list[Series]:
        return [one for one in self.series if one.type in types]


def _joints(message: Any) -> Readings:
    """Position and velocity."""
    for k, name in enumerate(message.name):
        arrays = (message.position, message.velocity)
        yield name, [array[k] if len(array) == len(message.name) else math.nan for array in arrays]


def _imu(message: Any) -> Readings:
    """Three rates, and three accelerations."""
    numbers = []
    for part in ("angular_velocity", "linear_acceleration"):
        vector = getattr(message, part)
        is_given = getattr(message, f"{part}_covariance")[0] != -1
        numbers += [vector.x, vector.y, vector.z] if is_given else [math.nan] * 3
    yield "", numbers


def _fix(message: Any) -> Readings:
    """Latitude, longitude and altitude, and the variance of east, or 0."""
    if fixes.is_valid(message):
        yield "", [message.latitude, message.longitude, message.altitude, stated_variance(message, ("east",))]


def _planar(pose: Any) -> list[float]:
    return [pose.position.x, pose.position.y, euler_angle(pose.orientation, "yaw")]


def _pose(message: Any) -> Readings:
    """x, y and yaw."""
    yield "", _planar(getattr(message.pose, "pose", message.pose))


def _odometry(message: Any) -> Readings:
    """x, y and yaw, and then the speed and the turn rate."""
    twist = message.twist.twist
    yield "", [*_planar(message.pose.pose), twist.linear.x, twist.angular.z]


_READERS: dict[str, Callable[[Any], Readings]] = {
    JOINT_STATE: _joints,
    IMU: _imu,
    FIX: _fix,
    POSE: _pose,
    POSE_WITH_COVARIANCE: _pose,
    ODOMETRY: _odometry,
}


def survey(bag: Bag, progress: Progress) -> Survey:
    types = {name: min(topic.types) for name, topic in bag.topics.items() if topic.count}
    types = {name: kind for name, kind in types.items() if kind in _READERS or kind in TRANSFORMS}
    rows: dict[tuple[str, str], list[list[float]]] = defaultdict(list)
    frames_of: dict[str, tuple[str, str]] = {}
    frames = Frames()
    for topic, arrival, message in islice(bag.messages(types, progress), MAX_MESSAGES):
        if message is None:
            continue
        if types[topic] in TRANSFORMS:
            frames.add(message.transforms)
            continue
        child_frame = getattr(message, "child_frame_id", "")
        frames_of[topic] = (message.header.frame_id.strip("/"), child_frame.strip("/"))
        for joint, numbers in _READERS[types[topic]](message):
            rows[topic, joint].append([arrival, seconds(message.header.stamp), *numbers])

    tables = {key: np.array(some, float) for key, some in sorted(rows.items())}
    lags = [float(np.median(table[:, 0] - table[:, 1])) for table in tables.values() if _is_stamped(table)]
    series = []
    for (topic, joint), table in tables.items():
        t, kept = np.unique(_times(table, lags[0] if lags else 0.0), return_index=True)
        series.append(Series(topic, types[topic], joint, *frames_of[topic], t, table[kept, 2:]))
    return Survey(series, frames)


def _is_stamped(table: np.ndarray) -> bool:
    return bool(np.ptp(table[:, 1]) > 0)


def _times(table: np.ndarray, common_lag: float) -> np.ndarray:
    """Returns the times on the clock whose stamps lag their arrival by `common_lag`."""
    arrival, stamp = table[:, :2].T
    if not _is_stamped(table):
        return arrival - common_lag
    offset = np.median(arrival - stamp) - common_lag
    return stamp + offset if abs(offset) > SAME_CLOCK_SECONDS else stamp
