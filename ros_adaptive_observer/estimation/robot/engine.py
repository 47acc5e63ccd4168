"""The engine of a robot: joint states in; parameters, external efforts and contacts out.

    samples ─▶ screen ─▶ rows ─▶ stuck values ─▶ windows ─▶ external efforts, contact
                                                    └─▶ learner ─▶ θ̂, by which the next windows are judged

The state is measured, so nothing waits behind a horizon. Events fall due by data time.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...certificate.gains import Design
from ...kernels import Layout
from ...model.robot.spec import RobotModel
from ...problems import Problem
from .. import advice, robot_advice
from ..count_advice import count_problems
from ..data.joint_rows import JointRows
from ..engine import ContactStatus, Engine
from ..learning.interface import Archive
from ..learning.rigid_body.learner import Batch, RigidBodyLearner
from ..learning.rigid_body.regression import STRIDE, Regression, Windows, half_width
from ..learning.rigid_body.unknowns import Unknowns
from ..results import MISFIT, POOR_FIT, ParameterEstimate, Trace
from ..screening.faults import Fault
from ..screening.wording import signal_problems
from ..work import Work
from .contacts import Contacts
from .encodings import Encodings
from .motion import Motion
from .rate import rate_problems
from .scales import with_uncertain_scales
from .stuck import StuckValues
from .wrench import TipWrench

CONTACT_HOLD_HALF_WIDTHS = 5
"""A contact ends once it has been absent for this many half-widths of a window."""
GAP_HALF_WIDTHS = 10
"""After a silence of this many, the state is no longer current."""
LASTING_CONTACT_WINDOWS = 4
"""A contact is reported as a problem once it has lasted for this many default windows."""
_ROUNDING_HALF_WIDTHS = 1e-4
"""A window that is complete this little after a row counts as complete at that row."""
_MAX_BATCH_ROWS = 4000
"""More would not stay in the cache."""
_MAX_WAITING_BATCHES = 4000
"""The learner could never catch up with more."""
_MAX_UNBATCHED = 100
"""Runs of samples that may wait for a window. More come only where silences break every window."""


class _Consumed(NamedTuple):
    rows: np.ndarray
    """With all their speeds filled in."""
    window_times: np.ndarray
    derived: np.ndarray
    """For each new window, the joints' external efforts, and then 1 if the arm is touched."""


class RobotEngine(Engine):
    learner: RigidBodyLearner
    _next_event: float
    _finished = False
    _is_misread = False
    _scale_std: dict[str, float] | None = None
    _waiting: list[list[float]]

    def __init__(
        self, design: Design, horizon: float, archive: Archive | None, faults: Sequence[Fault] | None
    ) -> None:
        super().__init__(design, horizon, archive, faults)
        self.rebuild(design)

    def rebuild(self, design: Design) -> None:
        """Starts afresh, for a design with the same signals."""
        assert isinstance(design.model, RobotModel)
        self.design = design
        self.model = design.model
        self.robot = design.model
        n = len(self.robot.joints)
        self._unknowns = Unknowns(self.robot)
        self._regression = Regression(self.robot, self._unknowns)
        self._half_width = half_width(self.robot)
        self._gathered = JointRows(n, self.gap, self._half_width, self._counts)
        self._stuck = StuckValues(self.robot, self._counts)
        self.contacts = Contacts(CONTACT_HOLD_HALF_WIDTHS * self._half_width)
        self.layout = Layout(
            state=2 * n, state_std=2 * n, derived=n + 1, derived_std=n + 1, residual=3 * n, active=1
        )
        self._vector = np.zeros(self.layout.size)
        self._motion = Motion(n)
        self.windows = 0
        """How many have been completed."""
        self._tip_wrench = TipWrench(self.robot)
        self.reset_learning()
        self.reset_state()

    # Live use.

    def push(self, signal: int, t: float, value: float, variance: float = 0.0) -> None:
        passed = self.screen.passed(signal, t, value)
        if passed is not None and not self._gathered.push(signal, t, passed):
            self.restart_time()
            self._gathered.push(signal, t, passed)

    def step(self, t: float) -> np.ndarray:
        self._step_to(t)
        self._waiting += self._stuck.screened(self._gathered.take())
        if self._waiting and self._waiting[-1][0] >= self._regression.due:
            rows = np.array(self._waiting)
            self._waiting = []
            for first in range(0, len(rows), _MAX_BATCH_ROWS):
                self._consume(rows[first : first + _MAX_BATCH_ROWS])
        vector = self._vector
        newest = self._waiting[-1] if self._waiting else self._motion.newest
        age = t - newest[0] if newest else math.inf
        if newest:
            seconds_ahead = min(max(age, 0.0), self._half_width)
            vector[self.layout["state"]] = self._motion.state(newest, seconds_ahead)
        vector[-1] = age <= self.gap
        return vector

    @property
    def busy(self) -> bool:
        return self._due or self._work is not None

    def wrench(self, vector: np.ndarray) -> np.ndarray:
        """For a vector from `step`: the force and the torque that the tip exerts, in its own frame."""
        n = len(self.robot.joints)
        sigma = self.learner.expectation.noise.sigma
        return self._tip_wrench(vector[:n], vector[self.layout["derived"]][:n], sigma)

    # Recordings.

    def process(self, t: np.ndarray, values: np.ndarray) -> Iterator[Trace]:
        t, values = self._chunk(t, values)
        for rows, follows in row_runs(self._gathered, t, self.screen.chunk(t, values)):
            if not follows:
                self._counts["time_jumps"] += 1
                self._restart()
            rows = np.array(self._stuck.screened(rows.tolist()))
            while len(rows):
                until = self._next_event if self._next_event > -math.inf else rows[0, 0]
                rows_to_the_event = 1 + np.searchsorted(rows[:, 0], until)
                part, rows = np.split(rows, [min(rows_to_the_event, _MAX_BATCH_ROWS)])
                yield self._trace(part)
                self.learn()

    def finish(self) -> Iterator[Trace]:
        self.learn()
        self._work = self._event(True)
        self._finished = True
        self.learn()
        yield from ()

    def move_to(self, theta: np.ndarray) -> None:
        self.learner.move_to(theta)
        self._adopt(self.learner.learned)

    def distrust(self) -> None:
        """Makes every parameter a misfit, for a fault of the driver that was found beside this engine."""
        self._is_misread = True
        self._adopt(self.learner.learned)

    def doubt_the_scales(self, relative_std: np.ndarray) -> None:
        """Adds the uncertainty of each joint's `effort_scale` to the possible bias of that joint's terms."""
        self._scale_std = dict(zip(self.robot.joints, relative_std.tolist(), strict=True))
        self._adopt(self.learner.learned)

    # Control and reports.

    def reset_state(self, keep_inputs: bool = False) -> None:
        self._gathered.clear()
        self._restart()

    def state_covariance(self, vector: np.ndarray) -> np.ndarray:
        return np.diag(vector[self.layout["state_std"]] ** 2)

    @property
    def contact_status(self) -> ContactStatus:
        watched = int(self.learner.expectation.judged.sum())
        return ContactStatus(self.contacts.touching, self.contacts.count, watched)

    @property
    def path(self) -> str:
        return self._regression.scan.path

    @property
    def gap(self) -> float:
        return GAP_HALF_WIDTHS * self._half_width

    @property
    def output_noise(self) -> np.ndarray:
        return self._motion.noise

    @property
    def counts(self) -> Counter[str]:
        return self._counts + self.screen.counts

    def silent_signals(self) -> list[str]:
        heard = zip(self.model.outputs, self._gathered.heard, strict=True)
        return [name for name, t in heard if -math.inf < t < self._now - self.gap]

    def faults(self) -> list[Problem]:
        """Returns what is wrong with the efforts, so that nothing which was learned from them may be used."""
        spoiling = [fault for fault in self.screen.unmended if fault.spoils_the_fit]
        faults = signal_problems(self.model, spoiling, self.screen.left_out) + self._driver_faults()
        return faults + (self._stuck.problems() if self._has_no_effort else [])

    def problems(self) -> list[Problem]:
        of_the_fit = [] if self._has_no_effort else advice.fit_problems(self.model, self.learned)
        problems = advice.with_signal_problems(
            self.model,
            self.screen,
            [
                *count_problems(self.counts),
                *self._stuck.problems(),
                *(self._driver_faults() or of_the_fit),
            ],
        )
        problems += rate_problems(self._motion.rows[:, 0], self.model.sample_rate)
        joints = np.array(self.robot.joints)
        if unheard := self._gathered.unheard():
            problems.append(robot_advice.unheard([list(self.model.outputs)[k] for k in unheard]))
        has_an_effort = ~np.isin(joints, self._stuck.joints_without_effort)
        unjudged = joints[has_an_effort & ~self.learner.expectation.judged]
        if len(unjudged) and (self._finished or not self.learned.young):
            problems.append(robot_advice.uncalibrated(unjudged))
        distrusted = joints[self.learner.state.distrusted > 0]
        if len(distrusted):
            problems.append(robot_advice.false_speeds(distrusted))
        learn = self.robot.robot.learn
        if self.learned.changes and "links" in learn and "payload" not in learn:
            problems.append(robot_advice.LOADED)
        if self.contacts.touching:
            began, latest = self.contacts.spans[-1]
            if latest - began > LASTING_CONTACT_WINDOWS * self.model.default_window:
                problems.append(robot_advice.lasting_contact(latest - began))
        if self._rewired and self.learned.young:
            problems.append(robot_advice.rewired(self._rewired))
        if self._regression.scan.trouble:
            problems.append(advice.no_compiler(self._regression.scan.trouble))
        return problems

    # Inside.

    @property
    def _has_no_effort(self) -> bool:
        """Whether no joint has had an effort to learn from, and none has one now."""
        joints = self._stuck.joints_without_effort
        return len(joints) == len(self.robot.joints) and not self.learner.state.fit.windows

    def _adopt(self, learned: ParameterEstimate) -> None:
        if self._scale_std:
            learned = with_uncertain_scales(self.robot, learned, self._scale_std)
        if self._is_misread or self._has_no_effort:
            learned = replace(learned, status=(MISFIT,) * len(learned.status))
        super()._adopt(learned)

    def _new_learner(self) -> RigidBodyLearner:
        return RigidBodyLearner(self._unknowns, self._regression, self._counts, self._archive)

    def _install(self, learner: Any) -> None:
        self.learner = learner
        self._learner = learner
        self._work = None
        self._rewired = ()
        self._due = False
        self._encodings = Encodings(self.robot)
        self._drop_unlearned()
        self._adopt(learner.learned)

    def _drop_unlearned(self) -> None:
        self._batches: list[Batch] = []
        self._unbatched: list[np.ndarray] = []

    def _restart(self) -> None:
        self._regression.restart()
        self._stuck.restart()
        self.learner.seen.commit()
        self._waiting = []
        self._now = -math.inf
        self._next_event = -math.inf
        self._motion.restart()
        self._vector[self.layout["derived"]] = 0
        self._vector[self.layout["residual"]] = 0
        self.contacts.touching = False

    def _event(self, final: bool) -> Work[None]:
        batches = self._batches
        self._batches = []
        self._due = False
        self._motion.measure_noise()
        self._vector[self.layout["state_std"]] = self._motion.noise[self.layout["state"]]
        yield None
        distrusted = self.learner.state.distrusted.sum()
        if batches:
            self._encodings.add(np.concatenate([batch.samples for batch in batches]))
        yield from self.learner.event(batches, final)
        if self.learner.state.distrusted.sum() > distrusted:  # what waits was made with those speeds
            self._batches = []
        self.screen.withdraw(self.screen.unmended)
        for fault in self._encodings.faults(self._unexplained()):
            self.screen.add(fault)
        self._adopt(self.learner.learned)

    def _unexplained(self) -> list[str]:
        """Returns the speeds and the efforts that the learner cannot make sense of."""
        joints = np.array(self.robot.joints)
        speeds = [f"{joint}_velocity" for joint in joints[self.learner.state.distrusted > 0]]
        if self.learner.faults:
            return speeds + [f"{joint}_effort" for joint in joints]
        return speeds + [effort for effort, share in self.learner.learned.fit.items() if share < POOR_FIT]

    def _driver_faults(self) -> list[Problem]:
        """An effort whose sign is misread also seems to have the wrong sign or scale, but that is no cure."""
        return [] if self.screen.is_spoiled else self.learner.faults

    def _consume(self, rows: np.ndarray) -> _Consumed:
        """Makes windows of new rows, looks for a contact in them, and queues them for the learner."""
        at = self.layout
        expectation = self.learner.expectation
        silences = np.diff(np.append(self._motion.newest[:1], rows[:, 0])) > self._half_width
        self._counts["silences"] += int(silences.sum())
        self.samples += len(rows)
        windows = self._regression.add(rows)
        external = windows.residuals(expectation.belief.mean)
        touched = self.contacts.follow(windows.t, expectation.test_ratio(windows, external))
        external = np.where(windows.measured, external, np.nan)
        derived = np.column_stack([external, touched])
        taken = slice(-self.windows % STRIDE, None, STRIDE)  # the learner gets one window in so many
        self.windows += len(windows)
        if len(windows):
            self._vector[at["derived"]] = derived[-1]
            self._vector[at["derived_std"]][:-1] = expectation.noise.sigma
            self._vector[at["residual"]][at["state"].stop :] = external[-1]
        if self.contacts.touching and not self.learner.state.doubted:
            self.learner.doubt()
            self._adopt(self.learner.learned)
        if self._takes_samples:
            self._queue(rows[:, 1:], windows[taken], touched[taken])
        if rows[-1, 0] >= self._next_event:
            self._due = True
            self._next_event = rows[-1, 0] + self.model.event_period
        self._motion.trusted = (~self._regression.distrusted).tolist()
        return _Consumed(self._motion.add(rows), windows.t, derived)

    def _queue(self, samples: np.ndarray, windows: Windows, touched: np.ndarray) -> None:
        self._unbatched = [*self._unbatched[-_MAX_UNBATCHED:], samples]
        if not len(windows):
            return
        samples = np.concatenate(self._unbatched)
        self._unbatched = []
        if len(self._batches) < _MAX_WAITING_BATCHES:
            self._batches.append(Batch(windows, touched, samples))
        else:
            self._counts["learning_skipped"] += len(samples)

    def _trace(self, rows: np.ndarray) -> Trace:
        at = self.layout
        t = rows[:, 0]
        before = self._vector[at["derived"]].copy()
        consumed = self._consume(rows)
        # Each row gets the quantities of the latest window that was complete by then.
        windows_so_far = np.searchsorted(consumed.window_times, t + _ROUNDING_HALF_WIDTHS * self._half_width)
        derived = np.vstack([before, consumed.derived])[windows_so_far]
        state = consumed.rows[:, 1:][:, at["state"]]
        std = np.tile(self._vector[at["state_std"]], (len(t), 1))
        residual = np.hstack([np.full(state.shape, np.nan), derived[:, :-1]])
        self._now = t[-1]
        derived_std = np.tile(self._vector[at["derived_std"]], (len(t), 1))
        return Trace(t, state, std, derived, derived_std, rows[:, 1:], residual, self.learned)


def row_runs(gathered: JointRows, t: np.ndarray, values: np.ndarray) -> Iterator[tuple[np.ndarray, bool]]:
    """A chunk of a recording as rows, and whether each run of them follows the last without a jump back."""
    if gathered.whole(t, values):
        yield np.column_stack([t, values]), True
        return
    follows = True
    width = 1 + values.shape[1]
    for k, signal in zip(*np.nonzero(~np.isnan(values)), strict=True):
        sample = int(signal), float(t[k]), float(values[k, signal])
        if not gathered.push(*sample):
            yield np.reshape(gathered.take(), (-1, width)), follows
            gathered.clear()
            gathered.push(*sample)
            follows = False
    yield np.reshape(gathered.take(), (-1, width)), follows
