"""A pose in space, and the fields of a message that hold one."""

from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from .fields import ANGLES, euler_angle


class Pose(NamedTuple):
    position: np.ndarray
    rotation: np.ndarray
    """A matrix."""

    @staticmethod
    def from_axes(axes: np.ndarray) -> "Pose":
        """`axes` are x, y, z, roll, pitch and yaw."""
        if not np.isfinite(axes).all():
            return Pose(np.full(3, np.nan), np.eye(3))
        return Pose(axes[:3], Rotation.from_euler("xyz", axes[3:]).as_matrix())

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.position).all())

    def followed_by(self, other: "Pose") -> "Pose":
        """Returns the pose that `other` is in this one's parent frame."""
        return Pose(self.position + self.rotation @ other.position, self.rotation @ other.rotation)

    def inverse(self) -> "Pose":
        return Pose(-self.rotation.T @ self.position, self.rotation.T)


def axes_of(pose: Any) -> np.ndarray:
    """Returns x, y, z, roll, pitch and yaw of a geometry_msgs/Pose. The angles are NaN where it has none."""
    position = pose.position
    return np.array(
        [position.x, position.y, position.z, *(euler_angle(pose.orientation, one) for one in ANGLES)]
    )


def set_pose(point: Any, quaternion: Any, pose: Pose) -> None:
    """Fills in the two parts of a message's pose or transform."""
    point.x, point.y, point.z = pose.position.tolist()
    quaternion.x, quaternion.y, quaternion.z, quaternion.w = (
        Rotation.from_matrix(pose.rotation).as_quat().tolist()
    )
