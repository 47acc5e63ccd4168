"""The paper's inequality as it stands, in the model's own units. Its gains are candidates and no more.

    [[AᵀP + PA − CᵀRᵀ − RC + 2αP, P − J₂₁ᵀ], [P − J₂₁, −3I]] ≺ 0
    J₂₁ = −Σₖ ½(K₂ₖ − K₁ₖ)(I − lₖC),   A = ΣK₁ₖ

It can be feasible where no observer exists; docs/method.md says why.
"""

import numpy as np

from ..certificate.bounds import Terms
from ..certificate.gains import Gains
from ..certificate.inequalities import margin
from ..model.plant import Plant
from .sdp import Values, minimise

_GAIN_WEIGHT = 1e-6


def printed_gains(plant: Plant, decay_rate: float) -> Gains | None:
    """Gains that satisfy the printed inequality, or None. Raises NoBoundError."""
    C = plant.C
    outputs, n = C.shape
    bounds, eye = Terms(plant, 3).bounds(np.ones((3, n), bool)), np.eye(n)

    def inequality(values: Values) -> np.ndarray:
        P = values["P"]
        N = P @ bounds.low.sum(axis=0) - values["R"] @ C
        side = P + ((bounds.high - bounds.low) / 2 @ (eye - values["l"] @ C)).sum(axis=0)
        return np.block([[N + N.T + 2 * decay_rate * P, side.T], [side, -3 * eye]])

    def stacks(values: Values) -> list[np.ndarray]:
        room, gains = values["room"], np.concatenate([values["R"].ravel(), values["l"].ravel()])
        sizes = np.concatenate([gains, -gains]) - np.tile(values["size"], 2)
        return [
            (inequality(values) + room * np.eye(2 * n))[None],
            (room * eye - values["P"])[None],
            sizes.reshape(-1, 1, 1),
        ]

    # The paper names no objective. This one takes the most room, and keeps the gains finite.
    values = minimise(
        {"P": n, "R": (n, outputs), "l": (3, n, outputs), "room": (1,), "size": (4 * n * outputs,)},
        lambda values: _GAIN_WEIGHT * values["size"].sum() - values["room"],
        stacks,
    )
    if values is None or min(margin(inequality(values)), margin(-values["P"])) <= 0:
        return None
    L = np.linalg.solve(values["P"], values["R"])
    return Gains(L - (bounds.low @ values["l"]).sum(axis=0), values["l"])
