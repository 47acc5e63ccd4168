"""The paper's integral regression for a robot: both sides of its equation, averaged under a triangle.

Samples are first averaged over short, even cells. The acceleration at an edge is the difference of two cells'
speeds, so over the triangle it comes to a difference of mean speeds, and no sample's noise is magnified.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import casadi as ca
import numpy as np

from ....kernels import Scan
from ....model.robot.dynamics import efforts, groups
from ....model.robot.spec import RobotModel
from ...standards import HANDFUL
from .unknowns import Unknowns

HALF_WIDTH = 0.05
"""Seconds: long enough to still a differenced speed, and short enough to show a contact at once."""
STRIDE = HANDFUL
"""Cells per half-width. The learner takes one window in so many."""
_TRIANGLE = np.convolve(np.ones(STRIDE), np.ones(STRIDE)) / STRIDE**2
EXTRAS = RIGID, ACCELERATION, SPEED, DIRECTION, EFFORT = range(-5, 0)
"""The last columns: the effort that the declared links alone need; the motion; and the measured effort."""


@dataclass(frozen=True, eq=False)
class Windows:
    t: np.ndarray
    """When each was complete."""
    columns: np.ndarray
    """Per window and joint: 𝒴, the effort that the unknowns must explain, and the extras."""

    def __getitem__(self, which: slice | np.ndarray) -> "Windows":
        return Windows(self.t[which], self.columns[which])

    def __len__(self) -> int:
        return len(self.t)

    @staticmethod
    def joined(parts: Sequence["Windows"]) -> "Windows":
        return Windows(
            np.concatenate([one.t for one in parts]), np.concatenate([one.columns for one in parts])
        )

    @property
    def equations(self) -> np.ndarray:
        return self.columns[..., : -len(EXTRAS)]

    @property
    def moving(self) -> np.ndarray:
        """Per window and joint, whether it moved one way throughout."""
        return np.abs(self.columns[..., DIRECTION]) > 1 - _TRIANGLE[0] / 2

    @property
    def usable(self) -> np.ndarray:
        """The equations, with zeros for a joint at rest, where static friction takes any value."""
        return self.equations * self.moving[..., None]

    def residuals(self, theta: np.ndarray) -> np.ndarray:
        return self.equations @ np.append(-theta, 1)


def half_width(model: RobotModel) -> float:
    return HALF_WIDTH * model.default_window / 2


class Regression:
    """Takes rows as they come, and gives a window for each cell that they complete."""

    def __init__(self, model: RobotModel, unknowns: Unknowns) -> None:
        self.scan, self._joints = _kernel(model, unknowns), len(model.joints)
        self._turning = np.flatnonzero([joint.kind != "prismatic" for joint in model.tree.joints]) + 1
        self.cell = half_width(model) / STRIDE
        self.none = Windows(np.zeros(0), np.zeros((0, self._joints, self.scan.size // self._joints)))
        self.restart()

    def restart(self) -> None:
        self._rows, self._cells = np.zeros((0, 1 + 3 * self._joints)), np.zeros((0, 3 * self._joints))
        self._edges, self._origin, self._done = self.none.columns, math.nan, 0
        self.due = -math.inf
        """The time that a row must reach, to complete a further cell."""

    def add(self, rows: np.ndarray) -> Windows:
        """A silence of more than the half-width breaks the windows."""
        stamps = np.append(self._rows[-1:, 0], rows[:, 0])
        breaks = np.flatnonzero(np.diff(stamps) > STRIDE * self.cell) + 1 - len(self._rows[-1:])
        first, *later = np.split(rows, breaks) if breaks.size else [rows]
        parts = [self._add(first) if len(first) else self.none]
        for part in later:
            self.restart()
            parts.append(self._add(part))
        return Windows.joined(parts) if later else parts[0]

    def _add(self, rows: np.ndarray) -> Windows:
        n, rows = self._joints, np.concatenate([self._rows, rows])
        turns = np.round(np.diff(rows[:, self._turning], axis=0) / (2 * math.pi))
        if turns.any():
            rows[1:, self._turning] -= 2 * math.pi * np.cumsum(turns, axis=0)
        self._origin = self._origin if len(self._rows) else rows[0, 0]
        t = rows[:, 0] - self._origin
        last = int(t[-1] / self.cell + 1e-6)
        edges, self._done = self.cell * np.arange(self._done, last + 1), last
        self._rows = rows[max(np.searchsorted(t, edges[-1], "right") - 1, 0) :]
        self.due = self._origin + self.cell * (last + 1 - 1e-6)
        if len(edges) < 2:
            return self.none
        cells = np.concatenate([self._cells, _means(t, rows[:, 1:], edges)])
        self._cells, inner = cells[-3:], cells[1:-1].copy()
        # Some drivers give no speeds, and some give zeros.
        v, differenced = inner[:, n : 2 * n], (cells[2:, :n] - cells[:-2, :n]) / (2 * self.cell)
        np.copyto(v, differenced, where=~(np.abs(v) > 0))
        given = np.hstack([(inner[1:] + inner[:-1]) / 2, (v[1:] - v[:-1]) / self.cell])
        found = self.scan.run(np.zeros(self.scan.size), given, np.zeros(0))[1:]
        found = np.concatenate([self._edges, found.reshape(len(given), *self._edges.shape[1:])])
        self._edges, count = found[1 - len(_TRIANGLE) :], len(found) + 1 - len(_TRIANGLE)
        if count < 1:
            return self.none
        under = np.lib.stride_tricks.sliding_window_view(found.reshape(len(found), -1), len(_TRIANGLE), 0)
        return Windows(self._origin + edges[-count:], (under @ _TRIANGLE).reshape(count, n, -1))


def _means(t: np.ndarray, values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Between each two edges, of values that are linear between samples; NaN where one is missing."""
    missing, steps = np.isnan(values), np.diff(t)[:, None]
    values = np.hstack([np.where(missing, 0, values), missing])
    areas = steps * (values[1:] + values[:-1]) / 2
    k = np.minimum(np.maximum(np.searchsorted(t, edges, "right") - 1, 0), len(t) - 2)
    past = (edges - t[k])[:, None]
    partial = past * (values[k] + past / 2 * (values[k + 1] - values[k]) / steps[k])
    means = np.diff((np.cumsum(areas, axis=0) - areas)[k] + partial, axis=0) / (edges[1] - edges[0])
    return np.where(means[:, missing.shape[1] :] > 1e-6, np.nan, means[:, : missing.shape[1]])


def _kernel(model: RobotModel, unknowns: Unknowns) -> Scan:
    """From q, v, the effort and a, to the columns."""
    tree, gravity = model.tree, model.robot.gravity
    q, v, effort, a = (ca.SX.sym(name, len(model.joints)) for name in ("q", "v", "effort", "a"))
    free, theta = ca.SX.sym("theta", len(unknowns.free)), ca.SX(unknowns.start)
    theta[unknowns.free.tolist(), 0] = free
    needed, rigid = efforts(tree, gravity, (q, v, a), theta), unknowns.start.copy()
    rigid[groups(tree)["friction"]] = 0
    columns = ca.horzcat(
        ca.jacobian(needed, free),
        effort - ca.substitute(needed, free, ca.SX.zeros(free.numel())),
        efforts(tree, gravity, (q, v, a), ca.SX(rigid)),
        a,
        v,
        ca.sign(v) * (ca.fabs(v) > model.sizes.still),
        effort,
    )
    row = ca.vertcat(q, v, effort, a)
    return Scan(ca.SX.sym("columns", columns.numel()), row, ca.SX(0, 1), ca.densify(ca.vec(columns.T)))
