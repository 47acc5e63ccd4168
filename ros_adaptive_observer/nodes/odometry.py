"""The topics of a model's `publish.odometry`: the Odometry, its transform, and `initialpose`."""

from typing import Any

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.qos import QoSProfile

from ..estimation.engine import Engine
from ..estimation.odometry import Odometer
from ..estimation.plant_engine import PlantEngine
from ..model.errors import InputError
from ..model.publish import Odometry
from ..signals.poses import Pose, axes_of, set_pose
from ..signals.variances import PLACEHOLDER_VARIANCE
from .messages import STREAM, new_publisher, set_stamp
from .polled import Polled
from .sending import send
from .subscriptions import full_name, message_class
from .transform import Transform

_UNPLACED = "No Odometry is published until a first pose or fix comes, or `initialpose` gives one."
_IGNORED = "A pose on initialpose was ignored, since"
_PLACING = QoSProfile(depth=1)


class OdometryTopics:
    def __init__(self, node: Any, engine: PlantEngine, settings: Odometry) -> None:
        try:
            kind = message_class("nav_msgs/msg/Odometry")
        except InputError as error:
            raise InputError(f"publish.odometry: {error}") from None
        self._node = node
        self._settings = settings
        self._odometer = Odometer(engine)
        full_name(node, settings.topic, "publish.odometry.topic")
        self._transform = Transform(node, engine, self._odometer, settings) if settings.tf else None
        self._publisher = new_publisher(node, kind, settings.topic, STREAM)
        self._message = kind(child_frame_id=settings.child_frame)
        self._message.header.frame_id = settings.frame
        self._placings = Polled(node, PoseWithCovarianceStamped, "initialpose", _PLACING)
        self._waiting_placing: Any = None
        self._refusal = ""
        self._is_placed = True
        self._is_wanted = False

    def find_listeners(self) -> None:
        self._is_wanted = self._publisher.get_subscription_count() > 0

    def take_a_placing(self) -> None:
        """Sets the pose, if one has come on `initialpose`. It waits until there is a state."""
        message = self._placings.latest() or self._waiting_placing
        if message is None:
            return
        self._waiting_placing = None
        self._refusal = self._objection_to(message)
        if self._refusal:
            return
        variances = np.asarray(message.pose.covariance)[::7]
        variances = np.where((variances > 0) & (variances < PLACEHOLDER_VARIANCE), variances, 0)
        if not self._odometer.place(axes_of(message.pose.pose), variances):
            self._waiting_placing = message

    def publish(self, nanoseconds: int, vector: np.ndarray) -> None:
        """It may look at an earlier estimate, which ends the life of `vector`."""
        self._is_placed = self._odometer.knows_the_position(vector)
        if not self._is_placed:
            return
        if self._is_wanted:
            self._publish_odometry(nanoseconds, vector)
        if self._transform:
            self._transform.publish(nanoseconds, vector)

    def problems(self) -> dict[str, str]:
        found = {"initialpose": self._refusal, "unplaced": "" if self._is_placed else _UNPLACED}
        found |= self._transform.problems() if self._transform else {}
        return {key: sentence for key, sentence in found.items() if sentence}

    def close(self) -> None:
        self._node.destroy_publisher(self._publisher)
        self._placings.close()
        if self._transform:
            self._transform.close()

    def _publish_odometry(self, nanoseconds: int, vector: np.ndarray) -> None:
        motion = self._odometer.motion(vector)
        if not all(np.isfinite(part).all() for part in motion):  # an expression is undefined here
            return
        message = self._message
        set_stamp(message.header, nanoseconds)
        set_pose(message.pose.pose.position, message.pose.pose.orientation, Pose.from_axes(motion.pose))
        linear, angular = message.twist.twist.linear, message.twist.twist.angular
        linear.x, linear.y, linear.z, angular.x, angular.y, angular.z = motion.twist.tolist()
        message.pose.covariance[:] = motion.pose_covariance.ravel()
        message.twist.covariance[:] = motion.twist_covariance.ravel()
        send(self._publisher, message)

    def _objection_to(self, placing: Any) -> str:
        frame = placing.header.frame_id.lstrip("/")
        if frame and frame != self._settings.frame:
            return f"{_IGNORED} it is in {frame}. Give it in {self._settings.frame}."
        if not self._odometer.pose_states:
            return f"{_IGNORED} no axis of `publish.odometry.pose` is a plain state."
        if not np.isfinite(axes_of(placing.pose.pose)).all():
            return f"{_IGNORED} it is no number, or its orientation is all 0."
        return ""


def odometry_topics(node: Any, engine: Engine) -> OdometryTopics | None:
    settings = engine.model.publish.odometry
    return OdometryTopics(node, engine, settings) if settings and isinstance(engine, PlantEngine) else None
