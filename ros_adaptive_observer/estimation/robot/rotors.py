"""A URDF holds no rotors and no offsets. This moves what it can into the links, and measures the rest."""

from collections.abc import Sequence

import numpy as np

from ...model.robot.dynamics import PAYLOAD, TERMS
from ...model.robot.inertia import SIZE
from ...model.robot.spec import FRICTION, LINKS
from ..inference.quadratic import solve
from ..learning.rigid_body.fit import Fit
from ..learning.rigid_body.regression import augmented
from ..learning.rigid_body.state import State
from ..learning.rigid_body.unknowns import Unknowns
from ..results import CONFOUNDED, UNEXCITED


def untold_rotors(statuses: Sequence[str], unknowns: Unknowns) -> np.ndarray:
    """Returns the places in θ of the rotors that the data cannot tell from the links, if both are learned."""
    if not {FRICTION, LINKS} <= set(unknowns.model.robot.learn):
        return np.zeros(0, int)
    places = _places(unknowns, "rotor")
    own_statuses = np.array(statuses)[places - unknowns.at[FRICTION].start]
    return places[np.isin(own_statuses, [CONFOUNDED, UNEXCITED])]


def with_rotors_in_links(fit: Fit, unknowns: Unknowns, rotors: np.ndarray) -> np.ndarray:
    """Returns θ with those rotors as declared, and with the links' inertias that best make up for that."""
    links = np.arange(unknowns.at[LINKS].stop)
    inertias = links[links % SIZE >= len(PAYLOAD)]  # a body's mass and first moment come first
    theta = fit.theta.copy()
    theta[rotors] = np.clip(unknowns.start[unknowns.free], unknowns.low, unknowns.high)[rotors]
    pull = fit.information[np.ix_(inertias, rotors)] @ (fit.theta - theta)[rotors]
    theta[inertias] += solve(fit.information[np.ix_(inertias, inertias)], pull)
    return theta


def urdf_errors(state: State, unknowns: Unknowns) -> dict[str, dict[str, float]]:
    """Returns each effort's RMS error on the history stack: of the whole `fit`, and of the URDF `alone`."""
    if FRICTION not in unknowns.model.robot.learn or not state.stack:
        return {}
    windows = np.concatenate(state.stack)
    counts = windows.any(axis=2).sum(axis=0)
    alone = state.fit.theta.copy()
    alone[_places(unknowns, "rotor")] = 0
    alone[_places(unknowns, "offset")] = 0
    errors = {}
    for k in np.flatnonzero(counts):
        errors[f"{unknowns.model.joints[k]}_effort"] = {
            name: float(np.linalg.norm(windows[:, k] @ augmented(theta)) / np.sqrt(counts[k]))
            for name, theta in (("fit", state.fit.theta), ("alone", alone))
        }
    return errors


def _places(unknowns: Unknowns, term: str) -> np.ndarray:
    """Returns the place in θ of that term of each joint."""
    friction = unknowns.at[FRICTION]
    return np.arange(friction.start + TERMS.index(term), friction.stop, len(TERMS))
