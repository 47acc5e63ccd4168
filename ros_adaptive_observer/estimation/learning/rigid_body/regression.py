"""The paper's integral regression for a robot: both sides of its equation, averaged under a triangle.

Samples are first averaged over short, even cells. The acceleration at an edge is the difference of two cells'
speeds, so over the triangle it comes to a difference of mean speeds, and no sample's noise is magnified.

    rows ─▶ means over cells ─▶ 𝒴 and b at the edges between cells ─▶ windows, one for each edge
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import casadi as ca
import numpy as np

from ....kernels import Scan
from ....model.robot.dynamics import groups
from ....model.robot.spec import RobotModel
from .delays import EffortDelays
from .unknowns import Unknowns

HALF_WIDTH_SECONDS = 0.05
"""The triangle's half-width: long enough to still a differenced speed, and short enough to show a contact."""
USUAL_DEFAULT_WINDOW_SECONDS = 2
"""At a low sample rate the model's default window is longer than this, and the triangle grows with it."""
STRIDE = 5
"""The cells in a half-width. The learner takes one window in so many."""
TRIANGLE = np.convolve(np.ones(STRIDE), np.ones(STRIDE)) / STRIDE**2
_EDGE_TOLERANCE_CELLS = 1e-4
"""A row this close before an edge counts as reaching it. A stamp of today is rounded to 0.2 µs."""
_MAX_MISSING_SHARE = 1e-6
"""A cell has no mean of a signal that is missing for more than this share of it."""
_KEPT_CELLS = 3
"""An edge needs two cells on each side, so the next edge needs this many of the cells so far."""

EXTRAS = RIGID, ACCELERATION, SPEED, TRAVEL, DIRECTION, EFFORT = range(-6, 0)
"""The last columns: the effort that the declared links alone need; the motion; and the measured effort.
`TRAVEL` is the speed that the positions show, and `DIRECTION` is the sign of the speed."""


def augmented(theta: np.ndarray) -> np.ndarray:
    """Returns [−θ, 1], by which a row [𝒴 b] is multiplied to give its residual b − 𝒴θ."""
    return np.concatenate([-theta, [1.0]])


@dataclass(frozen=True, eq=False)
class Windows:
    t: np.ndarray
    """The time at which each window was complete."""
    columns: np.ndarray
    """𝒴, the effort b that the unknowns must explain, and `EXTRAS`: (windows, joints, unknowns + 7).

    Where a joint's effort is missing in a window, it has only the columns of its motion, and else zeros.
    """

    def __getitem__(self, which: slice | np.ndarray) -> "Windows":
        return Windows(self.t[which], self.columns[which])

    def __len__(self) -> int:
        return len(self.t)

    @staticmethod
    def joined(parts: Sequence["Windows"]) -> "Windows":
        t = np.concatenate([part.t for part in parts])
        return Windows(t, np.concatenate([part.columns for part in parts]))

    @property
    def equations(self) -> np.ndarray:
        """[𝒴 b], with the shape (windows, joints, unknowns + 1)."""
        return self.columns[..., : -len(EXTRAS)]

    @property
    def moving(self) -> np.ndarray:
        """Whether a joint moved one way throughout a window, with the shape (windows, joints)."""
        return np.abs(self.columns[..., DIRECTION]) > 1 - TRIANGLE[0] / 2

    @property
    def measured(self) -> np.ndarray:
        """Whether a joint had an effort throughout a window, with the shape (windows, joints)."""
        return np.asarray(self.columns[..., EFFORT] != 0)

    @property
    def informative(self) -> np.ndarray:
        """Whether a joint both moved and had an effort."""
        return np.asarray(self.moving & self.measured)

    @property
    def usable(self) -> np.ndarray:
        """The equations, with zeros for a joint at rest, where static friction takes any value."""
        return np.where(self.moving[..., None], self.equations, 0)

    def residuals(self, theta: np.ndarray) -> np.ndarray:
        """Returns b − 𝒴θ, with the shape (windows, joints)."""
        return self.equations @ augmented(theta)


def half_width(model: RobotModel) -> float:
    """Returns the triangle's half-width for this model, in seconds."""
    return HALF_WIDTH_SECONDS * model.default_window / USUAL_DEFAULT_WINDOW_SECONDS


class Regression:
    """Takes rows as they come, and gives a window for each cell that they complete.

    A row is a stamp, the positions, the speeds and the efforts.
    """

    distrusted: np.ndarray
    """For each joint, whether its speed is taken from its positions whatever the driver says."""
    cell: float
    """The seconds in a cell."""
    none: Windows
    """An empty set of windows, of the right shape."""
    due: float
    """The time that a row must reach, to complete a further cell."""

    def __init__(self, model: RobotModel, unknowns: Unknowns) -> None:
        self.scan = _kernel(model, unknowns)
        self._joints = len(model.joints)
        self._angle_columns = 1 + np.flatnonzero([joint.kind != "prismatic" for joint in model.tree.joints])
        self._delays = EffortDelays(model.effort_delays)
        self.distrusted = np.zeros(self._joints, bool)
        self.cell = half_width(model) / STRIDE
        self.none = Windows(np.zeros(0), np.zeros((0, self._joints, self.scan.size // self._joints)))
        self.restart()

    def restart(self) -> None:
        """Forgets the rows so far, so that no window spans them and the next."""
        self._kept_rows = np.zeros((0, 1 + 3 * self._joints))
        self._kept_cells = np.zeros((0, 3 * self._joints))
        self._kept_columns = self.none.columns
        self._delays.restart()
        self._last_stamp = np.zeros(0)
        self._origin = math.nan
        self._cells_done = 0
        self.due = -math.inf

    def add(self, rows: np.ndarray) -> Windows:
        """Returns the windows that these rows complete. A silence of more than a half-width breaks them."""
        last_stamp = self._last_stamp
        is_a_silence = _differences(np.concatenate([last_stamp, rows[:, 0]])) > STRIDE * self.cell
        if not is_a_silence.any():
            return self._add_unbroken(rows)
        breaks = np.flatnonzero(is_a_silence) + 1 - len(last_stamp)
        first, *later = np.split(rows, breaks)
        parts = [self._add_unbroken(first)]
        for part in later:
            self.restart()
            parts.append(self._add_unbroken(part))
        return Windows.joined(parts)

    def _add_unbroken(self, rows: np.ndarray) -> Windows:
        if len(rows):
            self._last_stamp = rows[-1:, 0].copy()
        rows = self._delays.aligned(rows)
        if not len(rows):
            return self.none
        if not len(self._kept_rows):
            self._origin = rows[0, 0]
        rows = np.concatenate([self._kept_rows, rows])
        self._unwrap(rows)
        t = rows[:, 0] - self._origin
        cells_done = int(t[-1] / self.cell + _EDGE_TOLERANCE_CELLS)
        edges = self.cell * np.arange(self._cells_done, cells_done + 1)
        self._cells_done = cells_done
        self._kept_rows = rows[max(t.searchsorted(edges[-1], "right") - 1, 0) :]
        self.due = self._origin + self._delays.wait + self.cell * (cells_done + 1 - _EDGE_TOLERANCE_CELLS)
        if len(edges) < 2:
            return self.none

        cells = np.concatenate([self._kept_cells, cell_means(t, rows[:, 1:], edges)])
        self._kept_cells = cells[-_KEPT_CELLS:]
        columns = np.concatenate([self._kept_columns, self._columns_at_edges(cells)])
        self._kept_columns = columns[1 - len(TRIANGLE) :]
        count = len(columns) + 1 - len(TRIANGLE)
        if count < 1:
            return self.none

        flat = columns.reshape(len(columns), -1)
        if count == 1:  # as it mostly is live, where making the view would take far longer than the product
            averages = TRIANGLE @ flat
        else:
            averages = np.lib.stride_tricks.sliding_window_view(flat, len(TRIANGLE), axis=0) @ TRIANGLE
        averages = averages.reshape(count, self._joints, -1)
        missing = np.isnan(averages[..., EFFORT])
        if missing.any():
            averages[missing, :ACCELERATION] = 0
            averages[missing, EFFORT] = 0
        return Windows(self._origin + self._delays.wait + edges[-count:], averages)

    def _unwrap(self, rows: np.ndarray) -> None:
        """Removes the jumps of 2π from the angles in `rows`."""
        turns = np.rint(_differences(rows[:, self._angle_columns]) / (2 * math.pi))
        if turns.any():
            rows[1:, self._angle_columns] -= 2 * math.pi * np.cumsum(turns, axis=0)

    def _columns_at_edges(self, cells: np.ndarray) -> np.ndarray:
        """Maps means of shape (cells, 3·joints) to the inner edges' columns: (cells − 3, joints, ...)."""
        n = self._joints
        inner = cells[1:-1].copy()
        # Some drivers give no speeds, and some give zeros.
        speeds = inner[:, n : 2 * n]
        from_positions = (cells[2:, :n] - cells[:-2, :n]) / (2 * self.cell)
        np.copyto(speeds, from_positions, where=~(np.abs(speeds) > 0) | self.distrusted)
        values = (inner[1:] + inner[:-1]) / 2
        rates = _differences(inner[:, : 2 * n]) / self.cell
        columns = self.scan.run(
            np.zeros(self.scan.size), np.concatenate([values, rates], axis=1), np.zeros(0)
        )[1:]
        return columns.reshape(len(values), *self.none.columns.shape[1:])


def _differences(values: np.ndarray) -> np.ndarray:
    """Returns each row less the one before. On the few rows of a live step, `np.diff` is far slower."""
    return values[1:] - values[:-1]


def cell_means(t: np.ndarray, values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Returns the mean between each two edges, of signals that are linear between their samples.

    `values` has the shape (len(t), signals), and the result (len(edges) − 1, signals). A mean is NaN where a
    sample that it needs is.
    """
    signals = values.shape[1]
    missing = np.isnan(values)
    # The share of a cell for which a signal is missing is found as the mean of a further column.
    values = np.concatenate([np.where(missing, 0, values), missing], axis=1)
    steps = _differences(t)[:, None]
    areas = steps * (values[1:] + values[:-1]) / 2
    k = np.minimum(np.maximum(t.searchsorted(edges, "right") - 1, 0), len(t) - 2)
    past_sample = (edges - t[k])[:, None]
    area_to_sample = (areas.cumsum(axis=0) - areas)[k]
    area_past_sample = past_sample * (values[k] + past_sample / 2 * (values[k + 1] - values[k]) / steps[k])
    means = _differences(area_to_sample + area_past_sample) / (edges[1] - edges[0])
    return np.where(means[:, signals:] > _MAX_MISSING_SHARE, np.nan, means[:, :signals])


def _kernel(model: RobotModel, unknowns: Unknowns) -> Scan:
    """Returns the kernel from q, v, the efforts, and the rates of q and v to the columns of `Windows`."""
    tree = model.tree
    row = ca.SX.sym("row", 5 * len(model.joints))
    q, v, effort, travel, a = ca.vertsplit(row, len(model.joints))
    free = ca.SX.sym("theta", len(unknowns.free))
    theta = ca.SX(unknowns.start)
    theta[unknowns.free.tolist(), 0] = free
    needed = model.efforts((q, v, a), theta)
    frictionless = unknowns.start.copy()
    frictionless[groups(tree)["friction"]] = 0
    columns = ca.horzcat(
        ca.jacobian(needed, free),
        effort - ca.substitute(needed, free, ca.SX.zeros(free.numel())),
        model.efforts((q, v, a), ca.SX(frictionless)),
        a,
        v,
        travel,
        ca.if_else(ca.fabs(v) > model.sizes.still, ca.sign(v), 0),
        effort,
    )
    return Scan(ca.SX.sym("columns", columns.numel()), row, ca.SX(0, 1), ca.densify(ca.vec(columns.T)))
