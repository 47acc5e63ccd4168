"""The estimator as a managed node.

Configured, it holds the estimator and what that has learned. Active, it also listens, steps and publishes.
"""

import functools
import math
import traceback
from pathlib import Path
from time import monotonic_ns
from typing import Any

from rclpy.lifecycle import LifecycleNode, TransitionCallbackReturn
from rclpy.parameter import Parameter
from std_srvs.srv import SetBool, Trigger

from ..estimation.engine import Engine
from ..estimation.engines import new_engine
from ..estimation.work import Work, complete
from ..model.errors import InputError
from ..storage.params_sections import NODE_NAME
from ..storage.state_lock import StateLock
from .diagnostics import Diagnostics
from .outputs import Outputs
from .parameters import NODE_OPTIONS, Parameters
from .recurring import Recurring
from .saver import Saver
from .session import Session
from .settings import EstimatorSettings
from .status import ERROR, STALE, WARN, Entry
from .subscriptions import resolved_topics

TICK_SECONDS = 0.1
"""The node looks this often at its parameters, the graph and its state file."""
REPORT_SECONDS = 1.0


def _refusing(change_state: Any) -> Any:
    """On Humble, asking for a transition that is not available raises, which would end the node."""

    def serve(request: Any, response: Any) -> Any:
        try:
            return change_state(request, response)
        except RuntimeError:
            response.success = False
            return response

    return serve


def _reporting(transition: Any) -> Any:
    """rclpy swallows whatever a transition raises. This keeps it, for the diagnostics and the exit."""

    @functools.wraps(transition)
    def guarded(node: "EstimatorNode", state: Any) -> Any:
        try:
            return transition(node, state)
        except InputError as error:
            node.failure = error
        except Exception as error:
            node.get_logger().error(traceback.format_exc())
            node.failure = error
        return TransitionCallbackReturn.FAILURE

    return guarded


class EstimatorNode(LifecycleNode):
    def __init__(self) -> None:
        super().__init__(NODE_NAME, **NODE_OPTIONS)
        self._given = Parameters(self, EstimatorSettings)
        self._settings, design = self._given.settings, self._given.design
        self._lock: StateLock | None = None
        if self._settings.state_file:
            self._lock = StateLock(Path(self._settings.state_file).expanduser())
            self._lock.claim()
        self._estimator: Engine | None = None
        self._outputs: Outputs | None = None
        self._saver: Saver | None = None
        self._session: Session | None = None
        self._datums: dict[str, list[float]] = {}
        self.failure: Exception | None = None
        """Why the last transition failed."""
        self._ticks = Recurring(TICK_SECONDS, monotonic_ns())
        self._reports = Recurring(REPORT_SECONDS, monotonic_ns())
        self._diagnostics = Diagnostics(self, design.model.name)
        self._diagnostics.log(self._node_entry())
        for name in ("reset", "reset_learning", "save"):
            self.create_service(Trigger, f"~/{name}", self._serve(getattr(self, f"_{name}")))
        self.create_service(SetBool, "~/enable_learning", self._enable_learning)
        for service in self.services:
            if service.srv_name.endswith("change_state"):
                service.callback = _refusing(service.callback)
        if self._settings.autostart:
            for transition in (self.trigger_configure, self.trigger_activate):
                if transition() != TransitionCallbackReturn.SUCCESS:
                    raise self.failure or RuntimeError("the node could not start itself")

    def turn(self) -> float:
        """Does what is due. Returns when to call it again, on the clock of `time.monotonic_ns`."""
        next_turn = self._session.turn() if self._session else math.inf
        if self._ticks.is_due(monotonic_ns()):
            self._tick()
        return next_turn

    def close(self) -> None:
        self.on_shutdown(None)
        if self._lock:
            self._lock.release()

    @_reporting
    def on_configure(self, state: Any) -> Any:
        estimator = new_engine(self._given.design, horizon=self._settings.horizon)
        estimator.learning_enabled = self._settings.enable_learning
        topics = resolved_topics(self, estimator.model, estimator.model.signals)
        self._saver = Saver(self._lock, estimator, topics.__getitem__) if self._lock else None
        self._outputs = Outputs(self, estimator)
        self._estimator = estimator
        self.failure = None
        standing = "certified" if estimator.design.certified else "NOT certified"
        note = f" {self._saver.note}" if self._saver and not self._saver.problems else ""
        self.get_logger().info(f"{estimator.model.name}: {standing}, {estimator.path}.{note}")
        self._diagnostics.log(self._node_entry())
        return TransitionCallbackReturn.SUCCESS

    @_reporting
    def on_activate(self, state: Any) -> Any:
        assert self._estimator and self._outputs
        if (
            not self._estimator.model.dead_reckons
        ):  # no output may give a pose again, so a pause is only a gap
            self._estimator.reset_state(keep_inputs=True)
        self._session = Session(self, self._estimator, self._outputs, self._datums)
        self._reports = Recurring(REPORT_SECONDS, monotonic_ns())
        self.failure = None
        return TransitionCallbackReturn.SUCCESS

    @_reporting
    def on_deactivate(self, state: Any) -> Any:
        if self._session:
            self._datums = self._session.datums()
            self._session.close()
            self._session = None
            if self._saver and not self._saver.save():
                self._diagnostics.log(self._node_entry())
        return TransitionCallbackReturn.SUCCESS

    @_reporting
    def on_cleanup(self, state: Any) -> Any:
        for part in (self._outputs, self._saver):
            if part:
                part.close()
        self._estimator = self._outputs = self._saver = None
        return TransitionCallbackReturn.SUCCESS

    def on_shutdown(self, state: Any) -> Any:
        self.on_deactivate(state)
        return self.on_cleanup(state)

    def _tick(self) -> None:
        report_is_due = self._reports.is_due(monotonic_ns())
        session = self._session
        if session and self._estimator:
            self._estimator.horizon = self._settings.horizon
            self._estimator.learning_enabled = self._settings.enable_learning
            session.tick()
            if self._saver:
                self._saver.poll(self._settings.save_period)
            if report_is_due and session.has_chores:  # the last report has found too few pauses
                session.finish_chores()
            elif report_is_due:
                session.later(self._report(session))
        elif report_is_due:
            complete(self._diagnostics.publish([self._node_entry()]))

    def _report(self, session: Session) -> Work[None]:
        session.subscriptions.match()
        yield None
        session.announce()
        yield None
        if self._saver:
            self._saver.remember()
            yield None
        yield from self._diagnostics.publish([self._node_entry(), *session.entries()])

    def _node_entry(self) -> Entry:
        entry = Entry("node", "Active.", {"model": self._given.design.model.name})
        entry.add(WARN, self._given.unknown)
        if self.failure:
            entry.add(ERROR, {"transition": f"A transition failed: {self.failure}"})
        elif not self._session:
            entry.add(STALE, {"": "Not active: waiting for a lifecycle manager."})
        if self._saver:
            entry.values.update(state_file=self._saver.path, saves=self._saver.saves)
            for key, sentence in self._saver.problems.items():
                entry.add(ERROR if key == "write" else WARN, {f"state_file {key}": sentence})
        return entry

    def _serve(self, action: Any) -> Any:
        def serve(request: Any, response: Any) -> Any:
            unready = (False, "The node is not configured.")
            response.success, response.message = action(self._estimator) if self._estimator else unready
            return response

        return serve

    def _reset(self, estimator: Engine) -> tuple[bool, str]:
        estimator.reset_state(keep_inputs=True)
        if self._session:
            self._session.reset_clocks()
        return True, "The state starts again from the next sample; the parameters are kept."

    def _reset_learning(self, estimator: Engine) -> tuple[bool, str]:
        estimator.reset_learning()
        if self._session:
            self._session.announce()
        return True, "The parameters and the history stack start again."

    def _save(self, estimator: Engine) -> tuple[bool, str]:
        if not self._saver:
            return False, "No state_file is set."
        if self._saver.save():
            return True, f"Saved to {self._saver.path}."
        return False, self._saver.problems.get(
            "write", "The learner is in the middle of its first event. Try again."
        )

    def _enable_learning(self, request: Any, response: Any) -> Any:
        self.set_parameters([Parameter("enable_learning", value=request.data)])
        if self._estimator:
            self._estimator.learning_enabled = request.data
        response.success, response.message = True, "Learning." if request.data else "Learning is paused."
        return response
