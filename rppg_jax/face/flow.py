"""Following a square of the picture from frame to frame, to a small fraction of a pixel."""

import cv2
import numpy as np

from rppg_jax.face.geometry import PlaneSampler, Pose
from rppg_jax.video.frame import Frame

_SIZE = 72
_SCALE = 1.5
_INNER = (slice(16, 58), slice(17, 55))  # Brows to chin and cheek to cheek: no background.
_MIDDLE = (_SIZE - 1) / 2 * (1 + 1j)
_CRITERIA = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 8, 0.02)


class Follower:
    """Lucas-Kanade tracking of corners against a key picture, with a robust similarity fit.

    Matching against a key picture, not the previous frame, keeps errors from adding up. The key is renewed when the
    face has changed too much to match it well.
    """

    def __init__(self, frame: Frame, pose: Pose) -> None:
        self.pose = pose
        self._sampler = PlaneSampler(_SIZE, _SIZE)
        self._velocity = 0j
        self._set_key(self._patch(frame, pose))

    def advance(self, frame: Frame) -> bool:
        """Moves `pose` to the next frame. Returns false, and leaves it, where the picture no longer matches."""
        guess = Pose(self.pose.centre + self._velocity, self.pose.axis)
        patch = self._patch(frame, guess)
        # The coarse levels of the pyramid are needed only after a jolt.
        fit = self._match(patch, levels=0)
        if fit is None or fit[2] > 0.25 or abs(fit[1]) > 1.5:
            fit = self._match(patch, levels=2)
        if fit is None or fit[2] > 1.5:
            self._velocity = 0j
            return False
        turn, shift, misfit_px = fit
        pose = Pose(guess.centre + shift * guess.axis * _SCALE / _SIZE, guess.axis * turn)
        self._velocity = 0.7 * (pose.centre - self.pose.centre)
        self.pose = pose
        if misfit_px > 0.3:
            self._set_key(self._patch(frame, pose))
        return True

    def _patch(self, frame: Frame, pose: Pose) -> np.ndarray:
        patch = self._sampler(frame, 0, pose.view(_SCALE))
        patch = patch[..., 1] if patch.ndim == 3 else patch
        # Optical flow would read a change of light as motion.
        mean, deviation = (value.item() for value in cv2.meanStdDev(patch[_INNER]))
        gain = 36 / max(deviation, 1e-3 * mean, 1e-6)
        return cv2.addWeighted(patch, gain, patch, 0, 128 - gain * mean, dtype=cv2.CV_8U)

    def _set_key(self, patch: np.ndarray) -> None:
        corners = cv2.goodFeaturesToTrack(patch[_INNER], 20, 0.01, 5)
        offset = np.array([_INNER[1].start, _INNER[0].start], np.float32)
        self._key = patch
        self._corners = np.zeros((0, 2), np.float32) if corners is None else corners.reshape(-1, 2) + offset

    def _match(self, patch: np.ndarray, levels: int) -> tuple[complex, complex, float] | None:
        """Returns the turn and shift from the key to `patch`, and the median corner's misfit in patch pixels."""
        if len(self._corners) < 4:
            return None
        moved, status, _ = cv2.calcOpticalFlowPyrLK(
            self._key, patch, self._corners, self._corners.copy(), winSize=(8, 8), maxLevel=levels, criteria=_CRITERIA
        )
        rows = zip(self._corners.tolist(), moved.tolist(), status.tobytes(), strict=True)
        pairs = [(complex(*before) - _MIDDLE, complex(*after) - _MIDDLE) for before, after, kept in rows if kept]
        if len(pairs) < max(4, len(status) // 2):
            return None
        fit = _fit_similarity(pairs)
        return fit if abs(fit[0] - 1) < 0.25 else None


def _fit_similarity(pairs: list[tuple[complex, complex]]) -> tuple[complex, complex, float]:
    """Returns the turn and shift that take each pair's first point to its second, and the median misfit.

    Outliers lose weight smoothly, where RANSAC's changing set of inliers would make the crop jitter. For twenty
    points, plain numbers are quicker than arrays.
    """
    flows, half = [after - before for before, after in pairs], len(pairs) // 2
    turn, shift = 1 + 0j, complex(sorted([f.real for f in flows])[half], sorted([f.imag for f in flows])[half])
    misfits = [abs(flow - shift) for flow in flows]
    for _ in range(2):
        tolerance = 2 * sorted(misfits)[half] + 0.03
        total, square, start, end, cross = 0.0, 0.0, 0j, 0j, 0j
        for (before, after), misfit in zip(pairs, misfits, strict=True):
            weight = (1 + (misfit / tolerance) ** 2) ** -2
            arm = weight * before.conjugate()
            total, start, end = total + weight, start + weight * before, end + weight * after
            square, cross = square + (arm * before).real, cross + arm * after
        start, end = start / total, end / total
        turn = (cross / total - start.conjugate() * end) / (square / total - abs(start) ** 2 + 1e-6)
        shift = end - turn * start
        misfits = [abs(after - turn * before - shift) for before, after in pairs]
    return turn, shift, sorted(misfits)[half]
