"""Leaves out what a robot's driver only repeats: dead or frozen efforts, and frozen joint states.

A row is a stamp, the positions, the speeds and the efforts. An effort that is left out becomes NaN, so its
joint's position still counts. A frozen row is dropped whole.
"""

import math
from collections import Counter
from collections.abc import Iterable

from ...model.robot.spec import RobotModel
from ...problems import Problem
from .. import robot_advice
from ..learning.rigid_body.regression import half_width

MIN_FROZEN_HALF_WIDTHS = 2
"""An effort is frozen once it has kept one value for this many half-widths of a window, in motion."""
MIN_FROZEN_TRAVEL_SECONDS = 1.0
"""Motion is a move as far as the slowest that counts would go in this time."""
MAX_ZERO_SHARE = 0.5
"""An effort that is exactly 0 for more of its joint's motion has a dead band, so none of its values count."""
ZERO_SHARE_MEMORY_SECONDS = 20.0
"""That share is taken over about this much of the latest motion."""
MIN_REPORTED_HALF_WIDTHS = 10
"""A coarse effort can keep its value for a while. So it is reported only once that lasts this long."""
MIN_REPORTED_TRAVEL_SECONDS = 15.0
"""Its joint must also have moved as far as the slowest motion would go in this time."""
BRISK_SPEED_RATIO = 5
"""An arm cannot stop within one sample from this many times the slowest speed that counts."""
MIN_BRISK_STEPS = 3
"""One joint must have been that fast for this many steps, since a single count of an encoder can be."""


class _Effort:
    """Follows one joint's effort."""

    def __init__(self, slowest_speed: float, half_width: float) -> None:
        self._slowest_speed = slowest_speed
        self._half_width = half_width
        self.faults: set[str] = set()
        """Those of `zero`, `frozen` and `absent` that have lasted at some time."""
        self._zero_seconds = 0.0
        self._motion_seconds = 0.0
        self.restart()

    def restart(self) -> None:
        self._value = math.nan
        self._since = math.nan
        self._position_then = math.nan
        self._travel_seconds = 0.0
        """The joint's furthest move since then, as the time that the slowest motion would take for it."""
        self.fault = ""
        """The one that holds now, if any."""

    @property
    def _is_mostly_zero(self) -> bool:
        return self._zero_seconds > MAX_ZERO_SHARE * self._motion_seconds

    def screened(self, t: float, position: float, value: float, seconds_in_motion: float) -> float:
        """Returns the value, or NaN. `seconds_in_motion` is the step that led here, or 0 at rest."""
        kept = 1 - min(seconds_in_motion / ZERO_SHARE_MEMORY_SECONDS, 1)
        self._motion_seconds = kept * self._motion_seconds + seconds_in_motion
        self._zero_seconds = kept * self._zero_seconds + (seconds_in_motion if value == 0 else 0)
        if math.isnan(self._since) or not _is_same(value, self._value):
            self._value = value
            self._since = t
            self._position_then = position
            self._travel_seconds = 0.0
        else:
            travel = abs(position - self._position_then)
            self._travel_seconds = max(self._travel_seconds, travel / self._slowest_speed)
        self.fault = self._lasting_fault(t)
        if self.fault:
            self.faults.add(self.fault)
        has_moved = self._travel_seconds > MIN_FROZEN_TRAVEL_SECONDS
        is_frozen = has_moved and t - self._since > MIN_FROZEN_HALF_WIDTHS * self._half_width
        return math.nan if value == 0 or is_frozen or self._is_mostly_zero else value

    def _lasting_fault(self, t: float) -> str:
        least_seconds = MIN_REPORTED_HALF_WIDTHS * self._half_width
        if self._zero_seconds > least_seconds and self._is_mostly_zero:
            return "zero"
        if t - self._since <= least_seconds:
            return ""
        if math.isnan(self._value):
            return "absent"
        if self._travel_seconds < MIN_REPORTED_TRAVEL_SECONDS:
            return ""
        return "frozen" if self._value else "zero"


class StuckValues:
    def __init__(self, model: RobotModel, counts: Counter[str]) -> None:
        self._model = model
        self._counts = counts
        self._joints = len(model.joints)
        self._half_width = half_width(model)
        self._slowest_speeds = model.sizes.still.tolist()
        self._efforts = {
            k: _Effort(self._slowest_speeds[k], self._half_width)
            for k, joint in enumerate(model.joints)
            if joint not in model.robot.positions_only
        }
        self._frozen_rows = 0
        self.restart()

    def restart(self) -> None:
        """Forgets the last row, for when time starts again."""
        self._last: list[float] = []
        self._brisk_steps = [0] * self._joints
        for effort in self._efforts.values():
            effort.restart()

    def screened(self, rows: Iterable[list[float]]) -> list[list[float]]:
        """Returns the rows that are not frozen, with NaN for each effort that is left out."""
        return [self._screened(row) for row in rows if not self._is_frozen(row)]

    @property
    def joints_without_effort(self) -> list[str]:
        """Those that are declared so, or whose effort is now of no use."""
        return [
            joint
            for k, joint in enumerate(self._model.joints)
            if k not in self._efforts or self._efforts[k].fault
        ]

    def problems(self) -> list[Problem]:
        faulty: dict[str, list[str]] = {}
        for k, effort in self._efforts.items():
            for fault in sorted(effort.faults):
                faulty.setdefault(fault, []).append(self._model.joints[k])
        declared = self._model.robot.positions_only
        problems = [robot_advice.useless_efforts(fault, joints, declared) for fault, joints in faulty.items()]
        if self._frozen_rows:
            problems.append(robot_advice.frozen_driver(self._frozen_rows))
        return problems

    def _is_frozen(self, row: list[float]) -> bool:
        """Tells whether the row repeats the last one, in which the arm was moving."""
        n = self._joints
        last = self._last
        if row[1 : 1 + n] != last[1 : 1 + n] or max(self._brisk_steps) < MIN_BRISK_STEPS:
            return False
        if not all(map(_is_same, row[-n:], last[-n:])):
            return False
        if row[0] - last[0] > self._half_width:  # a shorter one is a driver that is read too often
            self._frozen_rows += 1
            self._counts["invalid_samples"] += 1
        return True

    def _screened(self, row: list[float]) -> list[float]:
        n = self._joints
        last = self._last or row
        self._last = row
        seconds = row[0] - last[0]
        result = row[:-n] + [math.nan] * n
        for k, slowest_speed in enumerate(self._slowest_speeds):
            travel = abs(row[1 + k] - last[1 + k])
            is_brisk = travel > BRISK_SPEED_RATIO * slowest_speed * seconds
            self._brisk_steps[k] = self._brisk_steps[k] + 1 if is_brisk else 0
            if effort := self._efforts.get(k):
                seconds_in_motion = seconds if travel > slowest_speed * seconds else 0.0
                result[k - n] = effort.screened(row[0], row[1 + k], row[k - n], seconds_in_motion)
                if effort.fault:
                    self._counts[f"effort_{effort.fault}"] += 1
        return result


def _is_same(value: float, other: float) -> bool:
    return value == other or (math.isnan(value) and math.isnan(other))
