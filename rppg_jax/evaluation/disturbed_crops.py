"""Disturbing a prepared recording, which has only its crops."""

import dataclasses
import functools
import zlib
from collections.abc import Sequence
from typing import Any

import cv2
import numpy as np
import scipy.ndimage

from rppg_jax.clip import WHITE, Clip, Crop
from rppg_jax.evaluation import disturbances
from rppg_jax.evaluation.disturbances import CONDITIONS, FACE_WIDTH, HEIGHT, ORIGINAL, WIDTH, Disturbance
from rppg_jax.evaluation.running import Case, digest
from rppg_jax.recording import Recording

NOTE = (
    "The conditions are simulated on the stored crops. The tracker and the codec never meet them, and a tracked view "
    "follows any motion perfectly, so a real video would be harder."
)


def cases_of(recordings: Any, conditions: Sequence[str]) -> list[Case]:
    """Returns each of `rppg_datasets.load`'s recordings under each condition, reading none."""
    origin, cases = digest(recordings.provenance), []
    for index, entry in enumerate(recordings.entries):
        key, alone = digest(origin, entry.name, entry.frames, entry.face_frames), recordings[index : index + 1]
        cases += [Case(condition, key, functools.partial(_read, alone, condition)) for condition in conditions]
    return cases


def _read(alone: Sequence[Recording], condition: str) -> Recording:
    recording = alone[0]
    return dataclasses.replace(recording, clip=disturbed(recording.clip, condition))


def disturbed(clip: Clip, condition: str) -> Clip:
    """Returns a clip under a condition. Its name and the condition decide all that is random."""
    if condition == ORIGINAL:
        return clip
    seed = zlib.crc32(f"{condition} {clip.name}".encode())
    disturbance = CONDITIONS[condition](np.random.default_rng(seed), clip.times_s)
    # Each view has noise of its own, the same whichever others were stored.
    crops = {
        crop: _disturbed(pixels, crop, disturbance, np.random.default_rng([seed, zlib.crc32(repr(crop).encode())]))
        for crop, pixels in clip.crops.items()
    }
    poses = clip.poses.copy()
    if disturbance.moves is not None:
        poses[:, :2] += disturbance.moves[:, :2] * poses[:, 2:3] / FACE_WIDTH
        poses[:, 3] -= np.radians(disturbance.moves[:, 2])
    poses[:, :3] *= disturbance.scale
    return dataclasses.replace(clip, crops=crops, poses=poses)


def _disturbed(pixels: np.ndarray, crop: Crop, disturbance: Disturbance, rng: np.random.Generator) -> np.ndarray:
    """Takes and returns (frames, size, size, 3) uint16."""
    side, drop = (HEIGHT, 0.0) if crop.kind == "centre" else (FACE_WIDTH * crop.scale, FACE_WIDTH * crop.drop)
    pitch, middle = side / crop.size, (crop.size - 1) / 2
    x = pitch * (np.arange(crop.size) - middle)
    y = x[:, None] + drop
    glow = np.exp(-2 * ((2 * x / WIDTH) ** 2 + (2 * y / HEIGHT) ** 2))
    reach = (disturbance.edges + (1 - disturbance.edges) * glow)[..., None]
    hand_rgb, (across, down) = np.array(disturbances.HAND_RGB) * WHITE / 255, disturbances.HAND_AXES
    camera_pixels = max(round(side * disturbance.scale), 1)
    # A crop's pixel is the mean of several of the camera's, which lowers their noise.
    noise = disturbance.noise_levels * WHITE / 255 / max(camera_pixels / crop.size, 1)
    result = np.empty_like(pixels)
    for index, stored in enumerate(pixels):
        frame = stored.astype(np.float32)
        if disturbance.hand is not None and np.isfinite(disturbance.hand[index, 0]):
            radius = np.hypot((x - disturbance.hand[index, 0]) / across, (y - disturbance.hand[index, 1]) / down)
            frame += np.clip((1 - radius) * across / pitch + 0.5, 0, 1)[..., None] * (hand_rgb - frame)
        if disturbance.moves is not None and crop.kind != "tracked":
            frame = _moved(frame, disturbance.moves[index] / [pitch, pitch, 1], (middle, middle - drop / pitch))
        if disturbance.gains is not None:
            frame *= 1 + reach * (disturbance.gains[index] - 1)
        if disturbance.scale < 1 and camera_pixels < crop.size:
            small = cv2.resize(frame, (camera_pixels, camera_pixels), interpolation=cv2.INTER_AREA)
            frame = cv2.resize(small, (crop.size, crop.size))
        if noise:
            frame += noise * rng.standard_normal(frame.shape, np.float32)
        if disturbance.grey:
            frame = cv2.cvtColor(frame, cv2.COLOR_RGB2GRAY)[..., None]
        result[index] = np.clip(frame + 0.5, 0, WHITE)
    return result


def _moved(frame: np.ndarray, move: np.ndarray, centre: tuple[float, float]) -> np.ndarray:
    """OpenCV's warps may round a shift to a 32nd of a pixel, which is a large step in so small a picture."""
    inverse = cv2.invertAffineTransform(cv2.getRotationMatrix2D(centre, move[2], 1) + np.c_[np.zeros((2, 2)), move[:2]])
    rows, columns = np.indices(frame.shape[:2])
    x, y = np.tensordot(inverse, [columns, rows, np.ones_like(rows)], 1)
    channels = [scipy.ndimage.map_coordinates(frame[..., c], [y, x], order=1, mode="nearest") for c in range(3)]
    return np.stack(channels, -1)
