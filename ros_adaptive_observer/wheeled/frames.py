"""The tree of frames that a bag's TF shows, with the first transform of each."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

MAX_FRAMES = 1000


class Placement(NamedTuple):
    """Of a frame, in another."""

    rotation: np.ndarray
    position: np.ndarray


class Frames:
    def __init__(self) -> None:
        self.parents: dict[str, str] = {}
        self._placements: dict[str, Placement] = {}

    def add(self, transforms: Iterable[Any]) -> None:
        for one in transforms:
            child = one.child_frame_id.strip("/")
            if child in self.parents or len(self.parents) >= MAX_FRAMES:
                continue
            q, p = one.transform.rotation, one.transform.translation
            quaternion = np.array([q.x, q.y, q.z, q.w])
            position = np.array([p.x, p.y, p.z])
            if np.isfinite([*quaternion, *position]).all() and quaternion.any():
                self.parents[child] = one.header.frame_id.strip("/")
                self._placements[child] = Placement(Rotation.from_quat(quaternion).as_matrix(), position)

    def placement(self, frame: str, base: str) -> Placement | None:
        """Where `frame` lies in `base`. None unless it hangs below that."""
        rotation = np.eye(3)
        position = np.zeros(3)
        for _ in range(len(self.parents) + 1):
            if frame == base:
                return Placement(rotation, position)
            if frame not in self.parents:
                break
            step = self._placements[frame]
            rotation = step.rotation @ rotation
            position = step.rotation @ position + step.position
            frame = self.parents[frame]
        return None
