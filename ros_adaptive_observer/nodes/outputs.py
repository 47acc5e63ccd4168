"""The estimator node's topics."""

from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from std_msgs.msg import Float64MultiArray

from ..estimation.engine import Engine
from ..estimation.plant_engine import PlantEngine
from ..estimation.results import CONVERGED
from .messages import LATCHED, NamedValues, SquareMatrix, new_publisher, numbers, set_stamp
from .odometry import odometry_topics
from .robot_topics import contact_topics
from .sending import send


class Outputs:
    def __init__(self, node: Any, estimator: Engine) -> None:
        self._node, self._estimator = node, estimator
        self._odometry = odometry_topics(node, estimator)  # first, since it may refuse the model
        model, at = estimator.model, estimator.layout
        self._state, self._state_part = NamedValues(node, "~/state", model.states), at["state"]
        self._optional = [
            (NamedValues(node, "~/state_std", model.states), at["state_std"]),
            (NamedValues(node, "~/derived", model.derived), at["derived"]),
            (NamedValues(node, "~/derived_std", model.derived), at["derived_std"]),
            (NamedValues(node, "~/residuals", model.outputs), at["residual"]),
        ]
        self._state_covariance = SquareMatrix(node, "~/state_covariance", model.states)
        self._parameters = NamedValues(node, "~/parameters", model.parameters, LATCHED)
        self._parameter_std = NamedValues(node, "~/parameter_std", model.parameters, LATCHED)
        self._parameter_covariance = SquareMatrix(node, "~/parameter_covariance", model.parameters, LATCHED)
        self._status = new_publisher(node, DiagnosticArray, "~/parameter_status", LATCHED)
        self._status_message = DiagnosticArray(
            status=[
                DiagnosticStatus(
                    name=name, hardware_id=model.name, values=[KeyValue(key="value"), KeyValue(key="std")]
                )
                for name in model.parameters
            ]
        )
        self._tuning = None
        if isinstance(estimator, PlantEngine):
            self._tuning = new_publisher(node, Float64MultiArray, "~/tuning", LATCHED)
        self._last_tuning = np.zeros(0)
        self._robot = contact_topics(node, estimator)
        self.find_listeners()

    def find_listeners(self) -> None:
        if self._robot:
            self._robot.find_listeners()
        if self._odometry:
            self._odometry.find_listeners()
        self._wanted = [pair for pair in self._optional if pair[0].publisher.get_subscription_count()]
        self._covariance_wanted = self._state_covariance.publisher.get_subscription_count() > 0

    def publish_state(self, nanoseconds: int, vector: np.ndarray) -> None:
        self._state.publish(nanoseconds, vector[self._state_part])
        if self._robot:
            self._robot.publish(nanoseconds, vector)
        for topic, part in self._wanted:
            topic.publish(nanoseconds, vector[part])
        if self._covariance_wanted:
            self._state_covariance.publish(self._estimator.state_covariance(vector))
        if self._odometry:
            self._odometry.publish(nanoseconds, vector)

    def take_requests(self) -> None:
        if self._odometry:
            self._odometry.take_a_placing()

    def odometry_problems(self) -> dict[str, str] | None:
        """None where the model publishes no odometry."""
        return self._odometry.problems() if self._odometry else None

    def publish_parameters(self, nanoseconds: int) -> None:
        learned = self._estimator.learned
        std = learned.std
        self._parameters.publish(nanoseconds, learned.values)
        self._parameter_std.publish(nanoseconds, std)
        rows = zip(
            self._status_message.status, learned.status, learned.values.tolist(), std.tolist(), strict=True
        )
        for entry, status, value, deviation in rows:
            entry.level, entry.message = (
                DiagnosticStatus.OK if status == CONVERGED else DiagnosticStatus.WARN,
                status,
            )
            entry.values[0].value, entry.values[1].value = repr(value), repr(deviation)
        set_stamp(self._status_message.header, nanoseconds)
        send(self._status, self._status_message)
        if self._parameter_covariance.publisher.get_subscription_count():
            self._parameter_covariance.publish(learned.covariance)
        if isinstance(self._estimator, PlantEngine):
            tuning = self._estimator.tracker.tuning()
            if not np.array_equal(tuning, self._last_tuning) and send(self._tuning, numbers(tuning)):
                self._last_tuning = tuning

    def close(self) -> None:
        if self._odometry:
            self._odometry.close()
        topics: list[Any] = [
            self._state,
            self._parameters,
            self._parameter_std,
            *(t for t, _ in self._optional),
        ]
        for topic in (*topics, self._state_covariance, self._parameter_covariance):
            self._node.destroy_publisher(topic.publisher)
        others = [self._status, self._tuning, *(self._robot.publishers if self._robot else ())]
        for publisher in filter(None, others):
            self._node.destroy_publisher(publisher)
