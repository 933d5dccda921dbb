"""The outline of a face, from the detector's five landmarks or from the usual 68. Points are complex, as in `Pose`."""

import dataclasses

import numpy as np

from rppg_jax.clip import Clip
from rppg_jax.face.geometry import Pose


@dataclasses.dataclass(frozen=True, eq=False)
class Outline:
    """Groups of (points,) complex pixels, in any order: only their convex hulls count.

    Attributes:
        jaw: From ear to ear by the chin.
        brows: Both eyebrows.
        holes: Each eye, and the mouth.
    """

    jaw: np.ndarray
    brows: np.ndarray
    holes: tuple[np.ndarray, ...]

    @classmethod
    def from_68(cls, points: np.ndarray) -> "Outline":
        """Groups (68,) landmarks in the order of OpenFace and dlib."""
        return cls(points[:17], points[17:27], (points[36:42], points[42:48], points[48:60]))

    @classmethod
    def from_pose(cls, pose: Pose) -> "Outline":
        """Returns the mean face at a pose."""
        jaw, brows, *holes = (pose.centre + pose.axis * points for points in _MEAN_FACE)
        return cls(jaw, brows, tuple(holes))


@dataclasses.dataclass(frozen=True, eq=False)
class LandmarkedClip(Clip):
    """A clip whose face was found by another program.

    Attributes:
        landmarks: (frames, 68) complex64 places in the first crop, from -0.5 to 0.5 across it. NaN where not `found`.
    """

    landmarks: np.ndarray


def _mirrored(points: list[complex]) -> np.ndarray:
    return np.concatenate([points, 2 * _MIDLINE - np.conj(points)])


# In face widths from the detector's centre: means over 26 faces of the Face Research Lab London Set (DeBruine and
# Jones 2017, CC BY 4.0), made symmetric.
_MIDLINE = 0.024
_MEAN_FIVE = np.array([-0.203 - 0.138j, 0.25 - 0.138j, 0.025 + 0.097j, -0.158 + 0.35j, 0.204 + 0.351j])
_EYES = _mirrored([-0.29 - 0.13j, -0.26 - 0.16j, -0.2 - 0.17j, -0.15 - 0.16j, -0.1 - 0.12j, -0.2 - 0.1j])
_MEAN_FACE = (
    _mirrored([-0.48 - 0.1j, -0.47 + 0.06j, -0.42 + 0.34j, -0.37 + 0.45j, -0.26 + 0.57j, -0.13 + 0.65j, 0.02 + 0.68j]),
    _mirrored([-0.39 - 0.2j, -0.35 - 0.27j, -0.28 - 0.31j, -0.19 - 0.3j, -0.07 - 0.27j]),
    _EYES[:6],
    _EYES[6:],
    _mirrored([-0.16 + 0.35j, -0.09 + 0.3j, -0.03 + 0.28j, -0.1 + 0.39j, -0.05 + 0.41j]),
)


def pose_of_five(points: np.ndarray) -> Pose:
    """Returns the pose at which the mean face's eyes, nose and mouth corners best fit these (5,), by least squares."""
    centred = _MEAN_FIVE - _MEAN_FIVE.mean()
    axis = np.vdot(centred, points) / np.vdot(centred, centred)
    return Pose(complex(points.mean() - axis * _MEAN_FIVE.mean()), complex(axis))


def pose_of_68(points: np.ndarray) -> Pose:
    """Returns the pose of (68,) landmarks, in the detector's convention."""
    return pose_of_five(np.array([points[36:42].mean(), points[42:48].mean(), points[30], points[48], points[54]]))
