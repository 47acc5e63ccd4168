"""A rigid body's mass distribution, in three forms.

The pseudo-inertia J = ∫ [r; 1][r; 1]ᵀ dm is 4×4. It moves with a frame as T·J·Tᵀ, parts simply add, and a
body can exist exactly where J is positive definite. Efforts are linear in the ten numbers π: the mass, the
first moment, and the inertia about the frame's origin. A URDF gives the mass, its centre, and the inertia
about that.
"""

from collections.abc import Sequence

import numpy as np

NUMBERS = ("mass", "mx", "my", "mz", "ixx", "ixy", "ixz", "iyy", "iyz", "izz")
SIZE = len(NUMBERS)
UPPER = np.triu_indices(3)
_LEAST = 1e-6
"""Of a body's largest second moment, for its smallest: thin, yet positive once written in ten digits."""


def pseudo_inertia(numbers: Sequence[float] | np.ndarray) -> np.ndarray:
    inertia, J = np.zeros((3, 3)), np.zeros((4, 4))
    inertia[UPPER] = inertia.T[UPPER] = numbers[4:]
    J[:3, :3], J[3, 3] = np.trace(inertia) / 2 * np.eye(3) - inertia, numbers[0]
    J[:3, 3] = J[3, :3] = numbers[1:4]
    return J


def ten_numbers(J: np.ndarray) -> np.ndarray:
    return np.concatenate([J[3, 3:], J[:3, 3], (np.trace(J[:3, :3]) * np.eye(3) - J[:3, :3])[UPPER]])


def moved(J: np.ndarray, frame: np.ndarray) -> np.ndarray:
    """J, given in `frame`, as seen from where that frame is given."""
    return frame @ J @ frame.T


def shift(offset: Sequence[float] | np.ndarray) -> np.ndarray:
    frame = np.eye(4)
    frame[:3, 3] = offset
    return frame


def from_inertial(inertial: Sequence[float]) -> np.ndarray:
    """From the mass, its centre, and ixx, ixy, ixz, iyy, iyz and izz about that."""
    return moved(pseudo_inertia([inertial[0], 0, 0, 0, *inertial[4:]]), shift(inertial[1:4]))


def to_inertial(J: np.ndarray) -> list[float]:
    centre = J[:3, 3] / J[3, 3]
    return [float(J[3, 3]), *centre.tolist(), *ten_numbers(moved(J, shift(-centre)))[4:].tolist()]


def physical(J: np.ndarray) -> np.ndarray:
    """With the same mass and centre, and its second moments raised as far as a real body needs."""
    centre = J[:3, 3] / J[3, 3]
    central = moved(J, shift(-centre))
    moments, axes = np.linalg.eigh(central[:3, :3])
    central[:3, :3] = axes * np.maximum(moments, _LEAST * max(moments[-1], _LEAST * J[3, 3])) @ axes.T
    return moved(central, shift(centre))


def shared_out(whole: np.ndarray, parts: list[np.ndarray]) -> list[np.ndarray]:
    """Physical parts that sum to `whole`: the given ones, all stretched by one map.

    The map is upper triangular, so it moves space and scales mass: each part keeps its share of the mass.
    """
    parts = list(map(physical, parts))
    stretch = _upper_root(whole) @ np.linalg.inv(_upper_root(np.sum(parts, axis=0)))
    return [moved(part, stretch) for part in parts]


def _upper_root(J: np.ndarray) -> np.ndarray:
    """The upper triangular U with U·Uᵀ = J."""
    return np.flip(np.linalg.cholesky(np.flip(J)))
