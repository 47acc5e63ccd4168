"""A design as plain data, in the user's units: the gains, and the certificate that goes with them."""

from dataclasses import dataclass

import numpy as np

from ..model.model import Model
from ..model.plant import Plant
from .bounds import Bounds

VERTEX = "vertex"
MULTIPLIER = "multiplier"
STEP = "step"
FORMS = (VERTEX, MULTIPLIER, STEP)


@dataclass(frozen=True, eq=False)
class Gains:
    """Each gain has a row per state and a column per output in `plant.linear`. L goes on with `nonlinear`."""

    L: np.ndarray
    """The effective gain: the paper's L less ΣK₁ₖlₖ."""
    injection: np.ndarray
    """l₁, l₂ and l₃ stacked; or a stack of one, where they are equal and f is one group."""
    nonlinear: tuple[int, ...] = ()
    """The other outputs that the observer uses, by their place in the model."""


@dataclass(frozen=True, eq=False)
class Certificate:
    """‖x̃‖_P decays at `decay_rate` for every Jacobian within `bounds`."""

    form: str
    decay_rate: float
    P: np.ndarray
    bounds: Bounds
    multipliers: np.ndarray
    """λ per uncertain entry, in a row for the decay and one for the integrator. Empty in the vertex form."""


@dataclass(frozen=True, eq=False)
class Design:
    model: Model
    gains: Gains | None = None
    """None where there is no observer, and the filter runs alone."""
    certificate: Certificate | None = None
    reason: str = ""
    """Why there is no certificate; empty where there is one."""

    def __post_init__(self) -> None:
        reason = "" if self.certified else self.reason or "No certificate was asked for."
        object.__setattr__(self, "reason", reason)

    @property
    def certified(self) -> bool:
        return self.certificate is not None

    @property
    def observed(self) -> list[int]:
        """The outputs that the columns of L stand for."""
        return [*self.model.plant.linear, *(self.gains.nonlinear if self.gains else ())]


def direct_injection(plant: Plant) -> np.ndarray:
    """l = C⁺, which puts the measurements in place of their estimates. It does not depend on the units."""
    scaled = plant.C * plant.states.half
    if not scaled.size:
        return scaled.T
    norms = np.linalg.norm(scaled, axis=1)
    inverse = np.linalg.pinv(scaled / norms[:, None])
    return plant.states.half[:, None] * np.where(np.abs(inverse) < 1e-15, 0.0, inverse) / norms


def leftover(plant: Plant, injection: np.ndarray) -> np.ndarray:
    """I − lₖC per group: the part of the error that is left in its argument, with rounding set to 0."""
    half = plant.states.half
    rest = np.eye(half.size) - injection @ plant.C
    return np.where(np.abs(rest) * half / half[:, None] < 1e-13, 0.0, rest)


def needed_columns(plant: Plant, injection: np.ndarray) -> np.ndarray:
    """Per group and state, whether the argument differs from the true state, so that its slopes matter."""
    return np.asarray(leftover(plant, injection).any(axis=2))


def step_rate(plant: Plant) -> float:
    """r, the integration steps per second: the radius of the disc that holds the observer's poles."""
    return plant.substeps * plant.model.sample_rate
