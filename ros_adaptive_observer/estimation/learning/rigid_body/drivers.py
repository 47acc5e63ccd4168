"""Whether the driver's efforts and speeds are what they should be, in their unit and their sign."""

import numpy as np

from ....model.robot.spec import RobotModel
from ...standards import FEW, HISTORY, MANY, MARKED, NEAR, SLIVER, WILD
from .regression import ACCELERATION, DIRECTION, EFFORT, RIGID, SPEED, TRAVEL, Windows

_ZERO = (
    "The effort of {} is zero throughout. The driver does not measure it: export an effort or a current "
    "interface, or leave the joint out of `robot.joints`."
)
_SIGN = (
    "The effort of {} has the other sign: it opposes what the motion needs. Give it a negative "
    "`robot.effort_scale`."
)
_SMALL = (
    "The efforts look like currents: they are only {} of what the URDF's links need. Set "
    "`robot.effort_scale` to each drive's N m per A. If the driver leaves gravity out, set "
    "`robot.gravity: [0, 0, 0]`."
)
_LARGE = (
    "The efforts are {} times what the URDF's links need. Set `robot.effort_scale` to convert them to N m, "
    "or correct the URDF's masses."
)
_AGAINST = (
    "The effort of {} opposes what the URDF's links need. If the arm is on a ceiling or a wall, set "
    "`robot.gravity`. Otherwise the effort has the other sign: give it a negative `robot.effort_scale`."
)


def moments(windows: Windows) -> np.ndarray:
    """Per joint, the sums of products of five regressors and the effort, while it moves."""
    return _products(windows, [RIGID, DIRECTION, SPEED, ACCELERATION, EFFORT])


def speed_moments(windows: Windows) -> np.ndarray:
    return _products(windows, [SPEED, ACCELERATION, TRAVEL])


def _products(windows: Windows, columns: list[int]) -> np.ndarray:
    """Of a one and those columns."""
    moving = windows.moving[..., None]
    rows = np.dstack([np.ones(moving.shape), windows.columns[..., columns]]) * moving
    return rows.transpose(1, 2, 0) @ rows.transpose(1, 0, 2)


def false_speeds(sums: np.ndarray, cell: float) -> np.ndarray:
    """Per joint, whether its speed is on another scale than its positions, or lags them by over a cell."""
    count, C = sums[:, 0, 0], np.linalg.pinv(sums[:, 1:3, 1:3])
    theta = (C @ sums[:, 1:3, 3:])[..., 0]
    variance = np.maximum(sums[:, 3, 3] - (theta * sums[:, 1:3, 3]).sum(1), 0) * FEW / np.maximum(count, 1)
    margin = WILD * np.sqrt(variance[:, None] * np.diagonal(C, 0, 1, 2))
    return (count >= MANY) & (np.abs(theta - [1, 0]) - margin > [NEAR, cell]).any(1)


def usual(sums: np.ndarray) -> np.ndarray:
    """The root mean square of each effort; infinite until that is known."""
    count, squares = sums[:, 0, 0], sums[:, -1, -1]
    return np.where(
        (count >= HISTORY * MANY) & (squares > 0), np.sqrt(squares / np.maximum(count, 1)), np.inf
    )


def explained(model: RobotModel, sums: np.ndarray, sigma: np.ndarray) -> dict[str, float]:
    """The share of each effort's variance that residuals of that size leave explained."""
    return {
        f"{joint}_effort": float(max(1 - size**2 / (square / count - (total / count) ** 2), 0))
        for joint, size, (count, total), square in zip(
            model.joints, sigma, sums[:, 0, [0, -1]], sums[:, -1, -1], strict=True
        )
        if count >= HISTORY * MANY and square * count > total**2
    }


def faults(model: RobotModel, sums: np.ndarray) -> dict[str, str]:
    """Each effort is fitted as a multiple of the URDF's, plus friction. Few URDFs are four times off."""
    count, names = sums[:, 0, 0], np.array(model.joints)
    moved = count >= MANY
    zero = moved & (sums[:, -1, -1] == 0)
    units = np.sqrt(np.maximum(np.diagonal(sums, 0, 1, 2), 1e-300))
    scaled = sums / units[:, None] / units[..., None]
    C = np.linalg.inv(scaled[:, :-1, :-1] + 1e-9 * np.eye(sums.shape[1] - 1))
    theta = (C @ scaled[:, :-1, -1:])[..., 0]
    variance = np.maximum(1 - (theta * scaled[:, :-1, -1]).sum(1), 0) * FEW / np.maximum(count - FEW, 1)
    # The power that friction takes, which needs no gravity to show a sign.
    power = np.zeros_like(theta)
    power[:, 2:4] = scaled[:, 3, 2:4]
    drag, drag_std = (power * theta).sum(1), np.sqrt(variance * np.einsum("ji,jik,jk->j", power, C, power))
    ratio = units[:, -1] / units[:, 1]
    gain, margin = theta[:, 1] * ratio, WILD * np.sqrt(variance * C[:, 1, 1]) * ratio
    told = moved & ~zero & (np.abs(gain) > margin)
    # Friction that drives is proof, unless it is next to none.
    # A light link's moment may have either sign in a rough URDF.
    sign = moved & ~zero & (drag < -WILD * drag_std) & ((drag < -SLIVER) | (told & (gain < 0)))
    heavy = told & (units[:, 1] > units[:, 1].max() / MARKED)
    against = heavy & (gain < 0) & ~sign
    found = {"effort_zero": zero.any() and _ZERO.format(", ".join(names[zero]))}
    found["effort_sign"] = sign.any() and _SIGN.format(", ".join(names[sign]))
    found["effort_gravity"] = against.any() and _AGAINST.format(", ".join(names[against]))
    if heavy.any():
        size, margin = np.abs(gain[heavy]), margin[heavy]
        if (size + margin < 1 / 2).all() and np.median(size) < 1 / MARKED:
            found["effort_scale"] = _SMALL.format(f"{np.median(size):.1%}")
        if (size - margin > 2).all() and np.median(size) > MARKED:
            found["effort_scale"] = _LARGE.format(f"{np.median(size):.3g}")
    return {key: sentence for key, sentence in found.items() if sentence}
