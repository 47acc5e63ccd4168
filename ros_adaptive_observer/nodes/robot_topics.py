"""The topics that only a robot has: those of its estimator, and the joint states of its simulator."""

from array import array
from typing import Any

import numpy as np
from geometry_msgs.msg import WrenchStamped
from sensor_msgs.msg import JointState
from std_msgs.msg import Bool

from ..estimation.engine import Engine
from ..estimation.robot.engine import RobotEngine
from ..model.model import Model
from ..model.robot.spec import FIELDS, RobotModel
from .messages import LATCHED, STREAM, NamedValues, new_publisher, set_stamp
from .sending import send


class ContactTopics:
    def __init__(self, node: Any, estimator: RobotEngine) -> None:
        self._estimator, self._derived = estimator, estimator.layout["derived"]
        self._efforts = NamedValues(node, "~/external_effort", estimator.robot.joints, field="effort")
        self._wrench = new_publisher(node, WrenchStamped, "~/external_wrench", STREAM)
        self._contact = new_publisher(node, Bool, "~/contact", LATCHED)
        self.publishers = [self._efforts.publisher, self._wrench, self._contact]
        self._message, self._touching, self._windows = WrenchStamped(), False, -1
        self._message.header.frame_id = estimator.robot.tree.tip
        send(self._contact, Bool(data=False))
        self.find_listeners()

    def find_listeners(self) -> None:
        self._wanted = [topic.get_subscription_count() > 0 for topic in self.publishers]

    def publish(self, nanoseconds: int, vector: np.ndarray) -> None:
        """Once for each new window, which is all that there is to say."""
        if self._windows == self._estimator.windows:
            return
        derived, self._windows = vector[self._derived], self._estimator.windows
        touching = bool(derived[-1])
        if touching != self._touching:
            was_sent = send(self._contact, Bool(data=touching))
            if was_sent:  # otherwise the next window tries again
                self._touching = touching
        if self._wanted[0]:
            self._efforts.publish(nanoseconds, derived[:-1])
        if self._wanted[1]:
            force, torque = self._message.wrench.force, self._message.wrench.torque
            force.x, force.y, force.z, torque.x, torque.y, torque.z = self._estimator.wrench(vector).tolist()
            set_stamp(self._message.header, nanoseconds)
            send(self._wrench, self._message)


class JointStates:
    """Publishes as the robot's driver would, so with the efforts before their scale."""

    def __init__(self, node: Any, model: RobotModel) -> None:
        self.publisher = new_publisher(node, JointState, model.robot.topic, STREAM)
        self._message = JointState(name=model.joints)
        self._scale, self._offset = np.array([[one.scale, one.offset] for one in model.outputs.values()]).T

    def publish(self, nanoseconds: int, values: np.ndarray) -> None:
        set_stamp(self._message.header, nanoseconds)
        for field, own in zip(
            FIELDS, ((values - self._offset) / self._scale).reshape(len(FIELDS), -1), strict=True
        ):
            setattr(self._message, field, array("d", own.tobytes()))
        send(self.publisher, self._message)


def contact_topics(node: Any, estimator: Engine) -> ContactTopics | None:
    """None for a plant that is no robot."""
    return ContactTopics(node, estimator) if isinstance(estimator, RobotEngine) else None


def joint_states(node: Any, model: Model) -> JointStates | None:
    """None for a plant that is no robot."""
    return JointStates(node, model) if isinstance(model, RobotModel) else None
