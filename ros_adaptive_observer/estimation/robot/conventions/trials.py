"""How well one reading of a robot's data explains its efforts.

    effort = 𝒴(q, v, a)·(π + δ + tool) / |scale| + friction + rotor·a + offset

π is the URDF's. A *rigid* trial has no δ, tool or offset, and is quick. A *yielding* trial has them all, with
δ under a prior whose width it chooses: it is narrow for an exact URDF, and wide for a rough one. Its cost
is −2·log of the marginal likelihood. So a fault counts where it makes the URDF simply right, and not where it
only takes up one of a rough URDF's many errors.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ....model.robot.inertia import SIZE
from ....model.robot.sizes import body_spread
from ....model.robot.spec import RobotModel
from ...floats import TINY
from ...inference.quadratic import box_step, solve
from ...inference.significance import BLOCKS
from ...learning.rigid_body.unknowns import inverted
from ..dynamics import Dynamics, Motion
from ..excerpt import Excerpt
from .reading import Reading

LINK_ERRORS = (1e-3, 0.01, 0.03, 0.1, 0.3, 1.0)
"""The widths of the links' prior that are tried, as shares of their usual sizes."""
TOOL_SIZES = (1e-3, 0.3)
"""Likewise for a tool that the URDF lacks: there is none, or there is one."""
OFFSET_SHARE = 0.1
"""The σ of an offset, as a share of its joint's effort. Each friction term may be as large as all of that."""
LOAD_FRICTION_SHARE = 0.1
"""The σ of friction that grows with the load, as a share of that. Left out, it would pass for a lead."""
MIN_NOISE_SHARE = 0.005
"""Of a joint's effort. The dynamics are taken at each window's mean motion, which errs about this much."""
REWEIGHTINGS = 4
_LEAST_TERMS = (0, 0, 0, 0, -np.inf)
"""Of friction that grows with the load, viscous and Coulomb friction, the rotor, and the offset."""


@dataclass(frozen=True, eq=False)
class Score:
    cost: float
    variances: np.ndarray
    """Of each joint's residuals."""


@dataclass(frozen=True, eq=False)
class Yielding:
    """The unknowns are δ, the tool and the joints' terms, each in units of its prior's σ."""

    cost: float
    regressors: np.ndarray
    """With the shape (windows, joints, unknowns), and zeros where a joint is not usable."""
    theta: np.ndarray
    information: np.ndarray
    weights: np.ndarray
    """Of each joint's residuals."""
    residuals: np.ndarray
    rigid_variances: np.ndarray
    """Of each joint's residuals in the rigid trial, from which this one started."""

    def held_out_variances(self, counts: np.ndarray) -> np.ndarray:
        """Predicts each stretch of the data from the others. `counts` has each joint's usable windows."""
        squares = np.zeros(len(counts))
        for block in np.array_split(np.arange(len(self.residuals)), BLOCKS):
            rows = (self.regressors[block] * np.sqrt(self.weights)[:, None]).reshape(-1, len(self.theta))
            pull = rows.T @ (self.residuals[block] * np.sqrt(self.weights)).ravel()
            move = solve(self.information - rows.T @ rows, pull)
            squares += np.square(self.residuals[block] + self.regressors[block] @ move).sum(axis=0)
        return squares / counts

    def cost_with(self, changes: np.ndarray) -> np.ndarray:
        """Returns how the cost would change with other efforts: for (trials, windows, joints) changes."""
        weighted = changes * self.weights
        pulls = weighted.reshape(len(changes), -1) @ self.regressors.reshape(-1, len(self.theta))
        taken_up = (pulls @ inverted(self.information) * pulls).sum(axis=1)
        return np.asarray((weighted * (changes + 2 * self.residuals)).sum(axis=(1, 2)) - taken_up)


class _Fit(NamedTuple):
    cost: float
    widths: np.ndarray
    """Of the prior, in usual sizes."""
    theta: np.ndarray
    information: np.ndarray
    weights: np.ndarray
    variances: np.ndarray


class Bench:
    """Runs the trials on one excerpt."""

    def __init__(self, model: RobotModel, excerpt: Excerpt) -> None:
        self.model = model
        self.excerpt = excerpt
        self._dynamics = Dynamics(model)
        self._usable = excerpt.usable
        self._counts = np.maximum(excerpt.usable.sum(axis=0), 1)
        self._independent = excerpt.weight * excerpt.usable.sum(axis=0)
        self._effort_sizes = self._sizes(excerpt.efforts(np.zeros(len(model.joints))))
        self._least_variances = (MIN_NOISE_SHARE * self._effort_sizes) ** 2 + TINY
        motion = map(excerpt.smoothed, (excerpt.speed, np.sign(excerpt.speed), excerpt.acceleration))
        columns = [one / self._sizes(one) for one in motion] + [np.full(excerpt.speed.shape, OFFSET_SHARE)]
        self._terms = np.dstack(columns) * (self._usable * self._effort_sizes)[..., None]
        """The columns of each joint's own terms, with the shape (windows, joints, terms)."""

    def rigid(self, reading: Reading) -> Score:
        motion = self._motion(reading)
        left = self._left_by_the_urdf(reading, motion)
        variances = self._least_variances.copy()
        for k in np.flatnonzero(self._independent):
            columns = self._terms[:, k, :-1] * np.sign(reading.position_scale[k])
            bounds = np.zeros(columns.shape[1]), np.full(columns.shape[1], np.inf)
            sizes = box_step(columns.T @ columns, columns.T @ left[:, k], *bounds)
            variances[k] += np.square(left[:, k] - columns @ sizes).sum() / self._counts[k]
        return Score(float(self._independent @ np.log(variances)), variances)

    def yielding(self, reading: Reading) -> Yielding:
        motion = self._motion(reading)
        left = self._left_by_the_urdf(reading, motion)
        regressors = self._regressors(reading, motion)
        equations = np.dstack([regressors, left])
        products = equations.transpose(1, 2, 0) @ equations.transpose(1, 0, 2)
        links = SIZE * len(self.model.tree.bodies)
        rigid_variances = self.rigid(reading).variances
        fits = []
        for tool_size in TOOL_SIZES:
            variances = rigid_variances
            for link_error in LINK_ERRORS:
                widths = np.ones(regressors.shape[2])
                widths[:links] = link_error
                widths[links : links + SIZE] = tool_size
                fits.append(self._fit(products, widths, variances))
                variances = fits[-1].variances
        best = min(fits, key=lambda fit: fit.cost)
        regressors = regressors * best.widths
        residuals = left - regressors @ best.theta
        return Yielding(
            best.cost, regressors, best.theta, best.information, best.weights, residuals, rigid_variances
        )

    def held_out_variances(self, trial: Yielding) -> np.ndarray:
        return trial.held_out_variances(self._counts) + self._least_variances

    def efforts(self, reading: Reading) -> np.ndarray:
        """Returns them in the driver's own unit, so that the costs of all readings can be compared."""
        return np.asarray(np.sign(reading.effort_scale) * self.excerpt.efforts(reading.delay))

    def _fit(self, products: np.ndarray, widths: np.ndarray, variances: np.ndarray) -> _Fit:
        """Finds θ and the noise in turn. `products` has each joint's [𝒴 b]ᵀ·[𝒴 b], and `variances` start."""
        scales = np.append(widths, 1)
        products = products * np.outer(scales, scales)
        size = products.shape[1] - 1
        low = np.full(size, -np.inf)
        low[-len(_LEAST_TERMS) * len(variances) :] = np.tile(_LEAST_TERMS, len(variances))
        for _ in range(REWEIGHTINGS):
            weights = self.excerpt.weight / variances
            weighted = np.tensordot(weights, products, 1)
            information = weighted[:-1, :-1] + np.eye(size)
            theta = box_step(information, weighted[:-1, -1], low, np.full(size, np.inf))
            to_residual = np.append(-theta, 1)
            squares = np.maximum(products @ to_residual @ to_residual, 0)
            cost = weights @ squares + self._independent @ np.log(variances) + theta @ theta
            uncertainty = (products[:, :-1, :-1] * inverted(information)).sum(axis=(1, 2))
            variances = (squares + uncertainty) / self._counts + self._least_variances
        cost += np.linalg.slogdet(information)[1]
        return _Fit(float(cost), widths, theta, information, weights, variances)

    def _sizes(self, values: np.ndarray) -> np.ndarray:
        """Returns each joint's root mean square, over its usable windows."""
        return np.sqrt(np.square(values * self._usable).sum(axis=0) / self._counts + TINY)

    def _motion(self, reading: Reading) -> Motion:
        excerpt = self.excerpt
        scale = reading.position_scale
        return Motion(
            scale * excerpt.position + reading.zero,
            scale * excerpt.speed,
            scale * excerpt.acceleration,
            reading.gravity,
            reading.without_gravity,
        )

    def _left_by_the_urdf(self, reading: Reading, motion: Motion) -> np.ndarray:
        needed = self._dynamics.efforts(motion) * reading.shown_load
        return np.asarray(self.efforts(reading) - self.excerpt.smoothed(needed))

    def _regressors(self, reading: Reading, motion: Motion) -> np.ndarray:
        sizes = self.model.sizes
        bodies = map(body_spread, sizes.body_masses, sizes.body_lengths)
        usual = np.concatenate([*bodies, body_spread(sizes.payload_mass, sizes.payload_length)])
        rigid_bodies = self.excerpt.smoothed(self._dynamics.regressors(motion)) * usual
        rigid_bodies *= reading.shown_load[:, None]
        load = np.abs(self._dynamics.efforts(motion)) * reading.shown_load
        load_friction = LOAD_FRICTION_SHARE * self.excerpt.smoothed(load * np.sign(self.excerpt.speed))
        own = np.dstack([load_friction, self._terms]) * np.sign(reading.position_scale)[:, None]
        joint_terms = own[:, :, None, :] * np.eye(own.shape[1])[:, :, None]
        return np.dstack([rigid_bodies, joint_terms.reshape(*own.shape[:2], -1)])
