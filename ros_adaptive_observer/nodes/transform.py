"""Publishes the pose on TF, as REP 105 has it.

A frame has one parent, and the base's driver already gives odom → base, which never jumps. So this gives
map → odom: the estimate, less the base's own Odometry of the same moment.
"""

from collections import Counter
from typing import Any

import numpy as np
from geometry_msgs.msg import TransformStamped
from rclpy.qos import QoSProfile, ReliabilityPolicy

from ..estimation.odometry import Odometer
from ..estimation.plant_engine import PlantEngine
from ..model.errors import InputError
from ..model.publish import BesideOdom, Odometry
from ..signals.clock import StampClock
from ..signals.poses import Pose, axes_of, set_pose
from .messages import STREAM, new_publisher, set_stamp, stamp_of
from .polled import Polled
from .sending import send
from .subscriptions import full_name, message_class

_LATEST = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
_NO_TF = "No transform is published, since tf2_msgs is not installed here. Source a ROS 2 that has it."


class Transform:
    def __init__(self, node: Any, engine: PlantEngine, odometer: Odometer, settings: Odometry) -> None:
        self._node = node
        self._engine = engine
        self._odometer = odometer
        self._settings = settings
        self._beside = settings.tf if isinstance(settings.tf, BesideOdom) else None
        self._odometries = None
        self._publisher = None
        self._own: Any = None
        """The base's latest Odometry."""
        self._own_time = 0.0
        self._own_clock = StampClock([], Counter())
        self._stamped = TransformStamped(child_frame_id=settings.child_frame)
        self._stamped.header.frame_id = settings.frame
        if self._beside:
            full_name(node, self._beside.odom_topic, "publish.odometry.tf.odom_topic")
        try:
            kind = message_class("tf2_msgs/msg/TFMessage")
        except InputError:
            return
        self._publisher = new_publisher(node, kind, "/tf", STREAM)
        self._message = kind(transforms=[self._stamped])
        if self._beside:
            self._odometries = Polled(
                node, message_class("nav_msgs/msg/Odometry"), self._beside.odom_topic, _LATEST
            )

    def publish(self, nanoseconds: int, vector: np.ndarray) -> None:
        if self._publisher is None:
            return
        pose = Pose.from_axes(self._odometer.pose(vector))
        if self._beside:
            self._take_the_bases_odometry(nanoseconds * 1e-9)
            if self._own is None or self._is_in_our_frame:
                return
            then = self._engine.recent(self._own_time)
            if then is not None and self._odometer.knows_the_position(then):
                pose = Pose.from_axes(self._odometer.pose(then))
            pose = pose.followed_by(Pose.from_axes(axes_of(self._own.pose.pose)).inverse())
            self._stamped.child_frame_id = self._own.header.frame_id.lstrip("/")
            nanoseconds += round(self._beside.tolerance * 1e9)
        if pose.is_finite:
            set_stamp(self._stamped.header, nanoseconds)
            set_pose(self._stamped.transform.translation, self._stamped.transform.rotation, pose)
            send(self._publisher, self._message)

    def problems(self) -> dict[str, str]:
        if self._publisher is None:
            return {"tf": _NO_TF}
        if self._beside is None:
            return {}
        topic = self._beside.odom_topic
        if self._own is None:
            return {
                "tf": f"No transform is published until an Odometry comes on {topic}. Check `odom_topic`."
            }
        if self._is_in_our_frame:
            frame = self._own.header.frame_id or "no frame"
            return {
                "tf": f"No transform is published, since {topic} is in {frame}. Name the base's own Odometry."
            }
        child = self._own.child_frame_id.lstrip("/")
        if child and child != self._settings.child_frame:
            return {"tf": f"{topic} is of {child}, so TF puts that frame at the pose. Set `child_frame`."}
        return {}

    def close(self) -> None:
        if self._publisher:
            self._node.destroy_publisher(self._publisher)
        if self._odometries:
            self._odometries.close()

    @property
    def _is_in_our_frame(self) -> bool:
        """Whether the base's Odometry leaves no frame to put between."""
        return self._own.header.frame_id.lstrip("/") in ("", self._settings.frame)

    def _take_the_bases_odometry(self, now: float) -> None:
        message = self._odometries.latest() if self._odometries else None
        if message is not None:
            self._own = message
            self._own_time = self._own_clock.time(stamp_of(message), now)
