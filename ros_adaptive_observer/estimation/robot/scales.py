"""A joint's friction is known no better than the scale of its effort."""

from dataclasses import replace

import numpy as np

from ...model.robot.spec import RobotModel
from ..inference.statuses import precise
from ..results import APPROXIMATE, CONVERGED, ParameterEstimate


def with_uncertain_scales(
    model: RobotModel, learned: ParameterEstimate, relative_std: dict[str, float]
) -> ParameterEstimate:
    """Returns the estimate with a possible bias for each joint's scale, whose σ is given as a share."""
    owners = np.array([name.rpartition("_")[0] for name in model.parameters])
    moves = np.array([share * learned.values * (owners == joint) for joint, share in relative_std.items()])
    learned = replace(learned, bias_covariance=learned.bias_covariance + moves.T @ moves)
    half_ranges = np.array([(one.range[1] - one.range[0]) / 2 for one in model.parameters.values()])
    is_precise = precise(learned.values, learned.std, half_ranges)
    rows = zip(learned.status, is_precise, strict=True)
    return replace(
        learned, status=tuple(APPROXIMATE if one == CONVERGED and not ok else one for one, ok in rows)
    )
