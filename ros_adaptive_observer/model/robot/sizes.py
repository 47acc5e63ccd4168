"""How large a robot's unknowns may be, from its URDF's masses, lengths and limits alone."""

import numpy as np

from .tree import Tree

_WEIGHT = 10.0
"""Newtons per kilogram. It only sets sizes, so it holds in orbit too."""
_PART = 1 / 4
"""A link's share of the reach; a light link's, of the mean mass; and a typical payload's, of the whole."""
_BRISK = 3.0
"""Radians, or link lengths, per second: a speed limit above this is a placeholder, or is seldom reached."""
_STILL = 0.02
"""In those units: below this, static friction takes any value."""
_SPIN_UP = 0.3
"""Seconds: a drive's full effort brings its own rotor to full speed in less."""


class Sizes:
    """Arrays are per joint, unless they are named for the bodies."""

    def __init__(self, tree: Tree) -> None:
        masses, far = tree.inertias[:, 3, 3], {-1: 0.0}
        radii = np.sqrt(np.abs(np.trace(tree.inertias[:, :3, :3], 0, 1, 2)) / np.where(masses > 0, masses, 1))
        for k, body in enumerate(tree.bodies):
            far[k] = far[body.parent] + float(np.linalg.norm(body.origin[:3, 3])) * (body.parent >= 0)
        tool = far[tree.tip_body] + float(np.linalg.norm(tree.tip_frame[:3, 3]))
        self.reach = max(tool, *(far[k] + radius for k, radius in enumerate(radii.tolist()))) or 1.0
        slides = np.array([joint.kind == "prismatic" for joint in tree.joints])
        levers = np.where(slides, 1, self.reach)
        limits, speeds = np.array([[joint.effort, joint.speed] for joint in tree.joints]).T
        self.mass = float(masses.sum() or _PART * (limits / levers).max() / _WEIGHT or 1.0)
        self.body_masses = np.maximum(masses, _PART * self.mass / len(masses))
        self.body_lengths = np.maximum(radii, _PART * self.reach)
        self.payload_mass, self.payload_length = _PART * self.mass, _PART * self.reach / 2
        self.force = self.payload_mass * _WEIGHT
        # Many URDFs give 0, 1 or 1000 for every joint.
        lifting = self.mass * _WEIGHT * levers
        self.effort = np.clip(np.where(limits > 0, limits, lifting), _PART**3 * lifting, lifting / _PART**2)
        unit = np.where(slides, _PART * self.reach, 1)
        self.speed = np.minimum(np.where(speeds > 0, speeds, np.inf), _BRISK * unit)
        self.still = np.minimum(_STILL * unit, _PART**2 * self.speed)

    @property
    def terms(self) -> np.ndarray:
        """The most that each of a joint's terms can be."""
        drag = self.effort / self.speed
        return np.column_stack([drag, self.effort / 2, _PART**2 * self.effort, _SPIN_UP * drag])


def body_spread(mass: float, length: float) -> np.ndarray:
    """The size of each of a body's ten numbers."""
    return mass * length ** np.repeat([0.0, 1, 2], [1, 3, 6])
