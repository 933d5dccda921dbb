"""From frames to a CAN's motion and appearance inputs."""

import dataclasses
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from rppg_jax.clip import Crop, Span
from rppg_jax.method import SAMPLE_RATE_HZ
from rppg_jax.models.bands import cosine_band
from rppg_jax.signal.precision import full_precision

__all__ = ["Preprocessing", "preprocess", "span_statistics"]

_TINY = 1e-9
_LUMA = np.array([0.299, 0.587, 0.114], np.float32)
_TO_YUV = np.stack([_LUMA, np.eye(3)[2] - _LUMA, np.eye(3)[0] - _LUMA], 1).astype(np.float32)
_COLOUR_BAND_HZ = (0.55, 3.6)
_MOVEMENT_BAND_HZ = (0.06, 0.7)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Preprocessing:
    """How frames become inputs. The defaults are the MTTS-CAN paper's.

    Attributes:
        crop: The view and its size.
        scaling: `video` is the paper's: each frame's difference from the next over their sum, and the frames
            themselves, scaled to unit deviation over the whole video. `robust` is this project's; see `robust_motion`.
        centre_motion: Whether `video` scaling also subtracts the motion's mean.
        average_appearance: Whether each window's mean frame stands for the window. None leaves it to the network:
            yes for TS-CAN and Hybrid-CAN, no for 2D-CAN and 3D-CAN.
        rotate: Whether frames are turned a quarter clockwise.
        floor: Pixels are raised to at least this, on a scale of 0 to 1.
        shoulders: Whether `robust` scaling takes its movement channel from the `BODY` view. A tracked crop shows little
            of the shoulders, and adds the head's sway to their rise. Where that view is not given, the crop stands in.
    """

    crop: Crop = Crop("centre", 36)  # noqa: RUF009 (it is frozen)
    scaling: Literal["video", "robust"] = "video"
    centre_motion: bool = True
    average_appearance: bool | None = None
    rotate: bool = False
    floor: float = 0.0
    shoulders: bool = False

    def __post_init__(self) -> None:
        if self.crop.size < 10:
            raise ValueError(f"preprocessing.crop.size must be at least 10, not {self.crop.size}")
        if not 0 <= self.floor < 1:
            raise ValueError(f"preprocessing.floor must be in [0, 1), not {self.floor}")
        if self.shoulders and (self.scaling != "robust" or self.rotate):
            raise ValueError("preprocessing.shoulders needs scaling=robust and rotate=false; or set it to false")


DEMO_PREPROCESSING = Preprocessing(centre_motion=False, rotate=True, floor=1 / 255)
"""That of the MTTS-CAN authors' demo, which their released weights expect."""

TOOLBOX_PREPROCESSING = Preprocessing(crop=Crop("first", 72, 1.5), centre_motion=False, average_appearance=False)


def preprocess(
    frames: ArrayLike, config: Preprocessing, statistics: ArrayLike | None = None, body: ArrayLike | None = None
) -> tuple[jax.Array, jax.Array]:
    """Returns motion (samples, size, size, 3 or 4) and appearance (samples, size, size, 3), not yet averaged.

    Args:
        frames: (samples + 1, size, size, 3) RGB from 0 to 1, at `SAMPLE_RATE_HZ`.
        config: The recipe.
        statistics: From `span_statistics`, if the frames are part of a longer video. By default their own.
        body: The same moments of the `BODY` view, for `config.shoulders`.
    """
    frames = jnp.maximum(jnp.asarray(frames), config.floor)
    if config.rotate:
        frames = jnp.rot90(frames, -1, (1, 2))
    motion = robust_motion(frames, body) if config.scaling == "robust" else _differences(frames)
    if statistics is None:
        statistics = jnp.stack([motion.mean(), motion.std(), frames.mean(), frames.std()])
    motion_mean, motion_deviation, mean, deviation = jnp.asarray(statistics)
    if config.scaling == "video":
        motion = (motion - motion_mean * config.centre_motion) / (motion_deviation + _TINY)
    return motion, (frames[:-1] - mean) / (deviation + 1e-6)


def span_statistics(span: Span, config: Preprocessing) -> np.ndarray:
    """Returns the mean and deviation of a span's motion, then of its frames, reading it piece by piece."""
    return crop_statistics(span, config.crop, config.floor)


def crop_statistics(span: Span, crop: Crop, floor: float = 0.0) -> np.ndarray:
    """Does the same for a crop of any size, which need not suit a CAN."""
    grid_s = span.grid_s(SAMPLE_RATE_HZ)
    sums = np.zeros((2, 3))
    for start in range(0, len(grid_s) - 1, 128):
        frames = np.maximum(span.sample(crop, grid_s[start : start + 129]), np.float32(floor))
        for row, values in enumerate((_differences(frames), frames[1:] if start else frames)):
            sums[row] += values.size, values.sum(dtype=np.float64), np.square(values).sum(dtype=np.float64)
    mean, square = (sums[:, 1:] / np.maximum(sums[:, :1], 1)).T
    return np.stack([mean, np.sqrt(np.maximum(square - mean**2, 0))], 1).ravel().astype(np.float32)


def whole_statistics(frames: jax.Array, config: Preprocessing) -> jax.Array:
    """Returns `span_statistics` for frames that are in memory, and can be traced."""
    frames, statistics = jnp.maximum(frames, config.floor), []
    for values in (_differences(frames), frames):
        rows = values.reshape(len(values), -1)  # One sum of millions would lose digits in float32.
        mean = rows.mean(1).mean()
        statistics += [mean, jnp.sqrt(((rows - mean) ** 2).mean(1).mean())]
    return jnp.stack(statistics)


@full_precision
def robust_motion(frames: jax.Array, body: ArrayLike | None = None) -> jax.Array:
    """Returns (samples, size, size, 4) motion from (samples + 1, size, size, 3) frames, for compressed, moving video.

    Channels 1-3 are differences of luma and two chromas within the pulse band, each in units of the typical face
    pixel's deviation, with pixels that are noisier than that turned down. Plain differences are mostly codec noise
    above the band, and edges that move.

    Channel 0 is slow vertical movement: the difference of luma times its vertical gradient. The network could not
    form that product itself, since appearance reaches it only as a positive mask, so the sign of a breath would
    depend on whether the shirt is darker than the wall. It is taken from `body`, if that view is given.
    """
    size = frames.shape[1]
    mean = frames.mean(0)
    change = (frames - mean) @ _TO_YUV
    luma = mean @ _LUMA

    colour = _band_differences(change, _COLOUR_BAND_HZ) / (luma[..., None] + 0.25 * luma.mean() + _TINY)
    variance = jnp.mean(colour**2, 0)
    middle = slice(size // 4, size - size // 4)
    typical = jnp.median(variance[middle, middle], (0, 1))
    # The chromas of grey video hold only rounding, which must not be scaled up to look like a signal.
    typical = jnp.maximum(typical, 1e-3 * typical[0] + 1e-12)
    colour *= 2 * jnp.sqrt(typical) / (variance + typical)

    rising = _rising(frames if body is None else jnp.asarray(body))
    if rising.shape[1] != size:
        rising = jax.image.resize(rising, colour.shape[:-1], "linear")
    rising /= jnp.sqrt(jnp.mean(rising**2) + 1e-12)

    motion = jnp.concatenate([rising[..., None], colour], -1)
    return motion * jax.lax.rsqrt(1 + (motion / 4) ** 2)


@full_precision
def _rising(frames: jax.Array) -> jax.Array:
    """Returns (samples, size, size) slow upward movement, in pixels a frame."""
    mean = frames.mean(0)
    luma, slow = mean @ _LUMA, _band_differences((frames - mean) @ _LUMA, _MOVEMENT_BAND_HZ)
    # A change of exposure or of the light would pass for movement.
    slow -= luma * jnp.sum(slow * luma, (1, 2), keepdims=True) / (jnp.sum(luma**2) + _TINY)
    down, right = jnp.gradient(luma, axis=(0, 1))
    steepness = down**2 + right**2
    return slow * (down / (steepness + 0.25 * steepness.mean() + _TINY))


def _band_differences(x: jax.Array, band_hz: tuple[float, float]) -> jax.Array:
    cosines, gains = cosine_band(len(x), band_hz, sample_rate_hz=SAMPLE_RATE_HZ)
    # Accelerators multiply in reduced precision by default, which would bury the pulse.
    spectrum = jnp.tensordot(cosines * gains[:, None], x, 1, precision="highest")
    return jnp.tensordot(np.diff(cosines).T, spectrum, 1, precision="highest")


def _differences(frames: Any) -> Any:
    return (frames[1:] - frames[:-1]) / (frames[1:] + frames[:-1] + _TINY)
