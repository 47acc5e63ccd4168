"""A simulated wheeled base, and the messages that its drivers would publish.

It shares no code with the product, neither for the path nor for latitude and longitude.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from rosbags import rosbag2
from rosbags.typesys import Stores, get_typestore
from scipy.integrate import cumulative_trapezoid
from scipy.spatial.transform import Rotation

EPOCH = 1_700_000_000
DATUM = (48.137, 11.575, 520.0)
METRES_PER_DEGREE_NORTH = 111_202.1
METRES_PER_DEGREE_EAST = 74_433.6
"""At that datum, from the radii of curvature of WGS 84 and its altitude."""
STORE = get_typestore(Stores.ROS2_HUMBLE)
Span = tuple[float, float]
Record = tuple[str, float, str, dict[str, Any]]
"""The topic, the seconds from the start, the type, and the fields by their dotted paths."""


@dataclass(frozen=True)
class Drive:
    seconds: float = 90.0
    seed: int = 0
    heading: float = 0.7
    top_speed: float = 1.0
    rests: tuple[Span, ...] = ((0.0, 2.0),)
    left_radius: float = 0.0985
    right_radius: float = 0.1015
    track: float = 0.53
    nominal: tuple[float, float] = (0.1, 0.5)
    """The radius and the track that the base's own Odometry assumes."""
    joints: tuple[str, ...] = ("left_wheel_joint", "right_wheel_joint")
    """The left ones, and then as many right ones."""
    wheel_noise: float = 0.03
    velocity_unit: float | None = 1.0
    """Of rad/s; None leaves the velocities out."""
    left_sign: float = 1.0
    has_odometry: bool = True
    gyro_bias: float | None = 0.012
    """None leaves the IMU out."""
    gyro_scale: float = 1.0
    mounting: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """The IMU's roll, pitch and yaw."""
    pose_rate: float = 0.0
    fix_rate: float = 0.0
    fix_noise: float = 0.5
    fix_correlation: float = 0.0
    fix_repeats: int = 1
    states_covariance: bool = True
    antenna: tuple[float, float] | None = None
    off_fixes: Span = (0.0, 0.0)
    """Fixes are 15 m off, and say so."""
    no_fixes: Span = (0.0, 0.0)
    truth: dict[str, np.ndarray] = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        t = np.arange(0, self.seconds + 0.01, 0.002)
        moving = np.ones_like(t)
        for first, last in self.rests:
            moving *= np.sin(np.pi / 2 * np.clip(np.maximum(first - t, t - last), 0, 1)) ** 2
        phases = np.random.default_rng(self.seed).uniform(0, 2 * np.pi, 3)
        speed = moving * self.top_speed * (0.7 + 0.3 * np.sin(0.31 * t + phases[0]))
        turn = moving * (0.3 * np.sin(0.23 * t + phases[1]) + 0.2 * np.sin(0.71 * t + phases[2]))
        left = (speed - self.track * turn / 2) / self.left_radius
        right = (speed + self.track * turn / 2) / self.right_radius
        radius, track = self.nominal
        truth = {"t": t, "speed": speed, "turn": turn, "left": left, "right": right}
        truth |= {"odom_speed": radius * (right + left) / 2, "odom_turn": radius * (right - left) / track}
        for start, heading in (("", self.heading), ("odom_", 0.0)):
            yaw = truth[f"{start}yaw"] = heading + cumulative_trapezoid(truth[f"{start}turn"], t, initial=0)
            path = cumulative_trapezoid(truth[f"{start}speed"] * np.exp(1j * yaw), t, initial=0)
            truth |= {f"{start}x": path.real, f"{start}y": path.imag}
        truth |= {
            f"{side}_angle": cumulative_trapezoid(truth[side], t, initial=0) for side in ("left", "right")
        }
        object.__setattr__(self, "truth", truth)

    def at(self, name: str, t: Any) -> Any:
        return np.interp(t, self.truth["t"], self.truth[name])

    @cached_property
    def records(self) -> list[Record]:
        parts = (self._joints, self._odometry, self._imu, self._poses, self._fixes, self._transforms)
        randoms = map(np.random.default_rng, np.random.SeedSequence(self.seed).spawn(len(parts)))
        records = [record for part, random in zip(parts, randoms, strict=True) for record in part(random)]
        return sorted(records, key=lambda record: record[1])

    def _times(self, rate: float, first: float) -> np.ndarray:
        return np.arange(first, self.seconds, 1 / rate) if rate else np.zeros(0)

    def _joints(self, random: np.random.Generator) -> Iterator[Record]:
        sides = np.repeat(["left", "right"], len(self.joints) // 2)
        signs = np.where(sides == "left", self.left_sign, 1)
        for t in self._times(50 * bool(self.joints), 0.0):
            angles = np.array([self.at(f"{side}_angle", t) for side in sides])
            rates = np.array([self.at(side, t) for side in sides])
            rates += self.wheel_noise * random.standard_normal(len(sides)) * (rates != 0)
            fields = {"name": list(self.joints), "position": signs * np.round(angles / 1e-3) * 1e-3}
            if self.velocity_unit:
                fields["velocity"] = signs * rates * self.velocity_unit
            yield "/joint_states", t, "sensor_msgs/msg/JointState", fields

    def _odometry(self, random: np.random.Generator) -> Iterator[Record]:
        for t in self._times(25 * self.has_odometry, 0.0):
            fields = {"header.frame_id": "odom", "child_frame_id": "base_footprint"}
            fields |= _pose_fields(*(self.at(f"odom_{name}", t) for name in ("x", "y", "yaw")))
            noise = 0.002 * random.standard_normal(2) * (self.at("speed", t) != 0)
            fields["twist.twist.linear.x"] = self.at("odom_speed", t) + noise[0]
            fields["twist.twist.angular.z"] = self.at("odom_turn", t) + 4 * noise[1]
            yield "/odom", t, "nav_msgs/msg/Odometry", fields

    def _imu(self, random: np.random.Generator) -> Iterator[Record]:
        to_imu = Rotation.from_euler("xyz", self.mounting).inv().as_matrix()
        for t in self._times(100 * (self.gyro_bias is not None), 0.003):
            turn = self.at("turn", t)
            rates = to_imu @ [0, 0, self.gyro_scale * turn + self.gyro_bias] + 0.005 * random.standard_normal(
                3
            )
            forces = to_imu @ [0, turn * self.at("speed", t), 9.81] + 0.2 * random.standard_normal(3)
            fields = {"header.frame_id": "imu_link", "orientation_covariance": np.r_[-1.0, np.zeros(8)]}
            for axis, rate, force in zip("xyz", rates, forces, strict=True):
                fields |= {f"angular_velocity.{axis}": rate, f"linear_acceleration.{axis}": force}
            yield "/imu/data", t, "sensor_msgs/msg/Imu", fields

    def _poses(self, random: np.random.Generator) -> Iterator[Record]:
        deviations = np.array([0.02, 0.02, 0.01])
        for t in self._times(self.pose_rate, 0.11):
            if t > 1 and self.at("speed", t) == 0:  # as AMCL, which speaks only on motion
                continue
            pose = [self.at(name, t) for name in ("x", "y", "yaw")] + deviations * random.standard_normal(3)
            covariance = np.zeros(36)
            covariance[[0, 7, 35]] = deviations**2 * self.states_covariance
            fields = {"header.frame_id": "map", "pose.covariance": covariance, **_pose_fields(*pose)}
            yield "/amcl_pose", t, "geometry_msgs/msg/PoseWithCovarianceStamped", fields

    def _fixes(self, random: np.random.Generator) -> Iterator[Record]:
        kept = math.exp(-1 / self.fix_rate / self.fix_correlation) if self.fix_correlation else 0.0
        error = complex(*random.standard_normal(2))
        for t in self._times(self.fix_rate, 0.051):
            error = kept * error + math.sqrt(1 - kept**2) * complex(*random.standard_normal(2))
            place = self.at("x", t) + 1j * self.at("y", t) + self.fix_noise * error
            place += complex(*(self.antenna or (0, 0))) * np.exp(1j * self.at("yaw", t))
            is_off = self.off_fixes[0] <= t < self.off_fixes[1]
            place += 15 * np.exp(0.6j) * is_off
            has_fix = not self.no_fixes[0] <= t < self.no_fixes[1]
            fields = {
                "header.frame_id": "gps_link",
                "status.status": 0 if has_fix else -1,
                "latitude": DATUM[0] + place.imag / METRES_PER_DEGREE_NORTH if has_fix else math.nan,
                "longitude": DATUM[1] + place.real / METRES_PER_DEGREE_EAST if has_fix else math.nan,
                "altitude": DATUM[2],
                "position_covariance": np.eye(3).ravel() * (15.0 if is_off else self.fix_noise) ** 2,
                "position_covariance_type": 2 * self.states_covariance,
            }
            for repeat in range(self.fix_repeats):
                yield (
                    "/fix",
                    t + repeat / self.fix_repeats / self.fix_rate,
                    "sensor_msgs/msg/NavSatFix",
                    fields,
                )

    def _transforms(self, random: np.random.Generator) -> Iterator[Record]:
        if self.antenna:
            fields = {
                "header.frame_id": "base_footprint",
                "child_frame_id": "gps_link",
                "transform.rotation.w": 1.0,
            }
            fields |= {"transform.translation.x": self.antenna[0], "transform.translation.y": self.antenna[1]}
            transform = filled(blank("geometry_msgs/msg/TransformStamped"), fields)
            yield "/tf_static", 0.0, "tf2_msgs/msg/TFMessage", {"transforms": [transform]}

    @property
    def origin(self) -> complex:
        """The first fix, as x + iy of the truth."""
        first = next(
            fields for topic, _, _, fields in self.records if topic == "/fix" and fields["status.status"] == 0
        )
        east = (first["longitude"] - DATUM[1]) * METRES_PER_DEGREE_EAST
        return complex(east, (first["latitude"] - DATUM[0]) * METRES_PER_DEGREE_NORTH)

    def write(self, path: Path) -> Path:
        connections = {}
        with rosbag2.Writer(path, version=9, storage_plugin=rosbag2.StoragePlugin.MCAP) as writer:
            for topic, t, kind, fields in self.records:
                if topic not in connections:
                    connections[topic] = writer.add_connection(topic, kind, typestore=STORE)
                message = filled(blank(kind), fields, EPOCH * 10**9 + round(t * 1e9))
                writer.write(
                    connections[topic],
                    EPOCH * 10**9 + round((t + 0.002) * 1e9),
                    STORE.serialize_cdr(message, kind),
                )
        return path


def _pose_fields(x: float, y: float, yaw: float) -> dict[str, Any]:
    fields = {
        "position.x": x,
        "position.y": y,
        "orientation.z": math.sin(yaw / 2),
        "orientation.w": math.cos(yaw / 2),
    }
    return {f"pose.pose.{name}": value for name, value in fields.items()}


def blank(kind: str) -> Any:
    """Returns a message of rosbags, with zeros and empty texts."""
    values = []
    for _, (form, detail) in STORE.fielddefs[kind][1]:
        if form.name == "NAME":
            values.append(blank(detail))
        elif form.name == "BASE":
            values.append("" if detail[0] == "string" else 0)
        else:
            values.append(np.zeros(detail[1] if form.name == "ARRAY" else 0))
    return STORE.types[kind](*values)


def filled(message: Any, fields: dict[str, Any], nanoseconds: int = 0) -> Any:
    """Sets the fields and the stamp of a message, which is one of rosbags or of rclpy."""
    if hasattr(message, "header"):
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(nanoseconds, 10**9)
    for path, value in fields.items():
        *parents, last = path.split(".")
        owner = message
        for parent in parents:
            owner = getattr(owner, parent)
        is_a_sequence_of_rclpy = hasattr(getattr(owner, last), "typecode")
        setattr(
            owner, last, value.tolist() if is_a_sequence_of_rclpy or isinstance(value, np.generic) else value
        )
    return message
