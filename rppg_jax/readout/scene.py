"""What the video itself says of a reading, whatever method made it.

A pulse shows in the skin once the light is taken out, and not in the light, the room or the head's motion. The
thresholds here are choices, not fitted; the weights of the features are fitted.
"""

import functools

import numpy as np

from rppg_jax.clip import BODY, WHITE, Clip, Crop, Span
from rppg_jax.method import MIN_SPAN_S, SAMPLE_RATE_HZ
from rppg_jax.readout.key_frames import key_frame_rate_hz
from rppg_jax.readout.reading import Reading, window_sums
from rppg_jax.signal.light import AXES, BLACK, BLOCK, light_on_skin
from rppg_jax.startup.programs import Program

FEATURES = ("in_skin", "in_room", "in_motion", "motion")
"""The columns of `Scene.features`."""

_CONTEXT_S = np.array([-5.0, 5.0])
_CHUNK = 2048
_LAG = 4  # Differences across this many samples pass the pulse band and drop the drift.
_OVERTONES = (1, 1 / 2, 1 / 3)  # Rounding and codecs give a flicker overtones, which a method may follow.
_LOCKED = (0.3, 0.6)  # Shares of the light's change in step with a reading, between which trust in it ends.
_STRONG = 9.0  # Light with this many times the skin's other power is named in the advice. Motion rarely has as much.
_KEYED_ODDS = 1 / 15  # A clear pulse that happens to keep step with the key frames still passes.
_LIGHT = Program(light_on_skin, "light on skin")


class Scene:
    """A clip's changes at `SAMPLE_RATE_HZ`, each (signals, samples) and 0 where unknown. Light needs a `BODY` crop."""

    def __init__(self, clip: Clip) -> None:
        samples = int(clip.times_s[-1] * SAMPLE_RATE_HZ) + 3
        self._skin, self._light = np.zeros((2, 3, samples))
        self._room, self._head = np.zeros((2, 2, samples))
        self._key_frames = np.zeros((3, samples))
        skin = _skin_colour(clip)
        for span in clip.spans(bridge=True):
            if span.last_s - span.start_s >= MIN_SPAN_S:
                self._read(span, skin)

    def features(self, reading: Reading, windows_s: np.ndarray) -> np.ndarray:
        """Returns (windows, len(FEATURES)) signs of whether each rate is the pulse's."""
        around_s = windows_s + _CONTEXT_S
        in_skin = np.max([reading.locked(x, around_s) for x in self._skin], 0)
        in_head = np.max([reading.locked(x, around_s) for x in self._head], 0)
        speed = np.sqrt(window_sums((self._head**2).sum(0), windows_s) / (windows_s[:, 1] - windows_s[:, 0]))
        columns = [
            np.log(np.clip(in_skin, 0.01, 0.5) / 0.1),
            self._in_room(reading, around_s),
            in_head,
            np.log1p(speed / 0.05),
        ]
        return np.stack(columns, axis=1)

    def trust(self, reading: Reading, windows_s: np.ndarray) -> np.ndarray:
        """Returns (windows,) factors that fall to 0 where the light beats with the reading: no method can tell then."""
        return np.interp(self._in_room(reading, windows_s + _CONTEXT_S), _LOCKED, (1, 0))

    def odds(self, reading: Reading, windows_s: np.ndarray) -> np.ndarray:
        """Returns (windows,) factors for the odds of being right, which fall where key frames beat with the reading."""
        locked = np.max([reading.locked(x, windows_s + _CONTEXT_S) for x in self._key_frames], 0)
        return _KEYED_ODDS ** np.interp(locked, _LOCKED, (0, 1))

    def is_unsteady(self, reading: Reading, windows_s: np.ndarray) -> bool:
        """Whether in most windows the light swamps the skin's other changes, or beats with the reading."""
        skin, light = (window_sums(x[0] ** 2, windows_s) for x in (self._skin, self._light))
        return bool(np.mean((light > _STRONG * skin) | (self.trust(reading, windows_s) < 0.7)) > 0.5)

    def _in_room(self, reading: Reading, windows_s: np.ndarray) -> np.ndarray:
        """Returns the share of the light's change that keeps step with the reading."""
        skin, light = (window_sums(x[0] ** 2, windows_s) + 1e-12 for x in (self._skin, self._light))
        left, right, on_skin = (
            np.max([reading.locked(x, windows_s, overtone) for overtone in _OVERTONES], 0)
            for x in (*self._room, self._light[0])
        )
        # What has the colour and the size of a pulse is one, seen on skin that was taken for the surroundings.
        greenness = window_sums(self._light[0] * self._light[1], windows_s) / light
        size = np.sqrt(light / (np.diff(windows_s)[:, 0] * SAMPLE_RATE_HZ))
        on_skin *= 1 - np.interp(greenness, (0.25, 0.4), (0, 1)) * np.interp(size, (0.008, 0.012), (1, 0))
        # A television is on one side. And a trace of light, however well it keeps step, draws no pulse.
        return np.maximum(np.minimum(left, right), on_skin * light / (light + 0.3 * skin))

    def _read(self, span: Span, colours: np.ndarray) -> None:
        grid_s = span.grid_s(SAMPLE_RATE_HZ)
        clip, first = span.clip, round(grid_s[0] * SAMPLE_RATE_HZ)
        frames = span.start + np.flatnonzero(clip.found[span.start : span.stop])

        def resampled(values: np.ndarray) -> np.ndarray:
            return np.stack([np.interp(grid_s, clip.times_s[frames], x) for x in values[frames].T], 1)

        def keep(target: np.ndarray, levels: np.ndarray, start: int = 0) -> None:
            target[:, first + start + _LAG // 2 :][:, : len(levels) - _LAG] = (levels[_LAG:] - levels[:-_LAG]).T

        if np.isfinite(clip.poses[frames]).all():
            keep(self._head, resampled(clip.poses[:, :2]) / max(float(np.median(clip.poses[frames, 2])), 1.0))
        skin = resampled(colours).astype(np.float32)
        if BODY not in clip.crops:
            return keep(self._skin, skin @ AXES)
        for start in [*range(0, len(grid_s) - BLOCK, BLOCK - _LAG), max(len(grid_s) - BLOCK, 0)]:
            part, body = skin[start : start + BLOCK], span.sample(BODY, grid_s[start : start + BLOCK])
            padded = (np.pad(x, [(0, BLOCK - len(x))] + [(0, 0)] * (x.ndim - 1), "reflect") for x in (part, body))
            light = np.asarray(_LIGHT(*padded))[: len(part)]
            keep(self._skin, (part - light) @ AXES, start)
            keep(self._light, light @ AXES, start)
            sides = [body[:, :7, columns, 1].mean((1, 2)) for columns in (slice(3), slice(-3, None))]
            keep(self._room, np.log(np.stack(sides, 1) + 0.01), start)
            block_s = grid_s[start : start + BLOCK]
            filmed = slice(*np.searchsorted(clip.times_s, block_s[[0, -1]]))
            if rate_hz := key_frame_rate_hz(clip.crops[BODY][filmed], clip.times_s[filmed]):
                keep(self._key_frames, np.cos(2 * np.pi * rate_hz * np.outer(block_s, [1, 2, 3])), start)


def _skin_colour(clip: Clip) -> np.ndarray:
    """Returns the (frames, 3) log colour of the middle of the face, from the crop that shows it best."""
    crop = min(clip.crops, key=lambda held: (held.kind != "tracked", held.kind == "centre", held.scale, held.size))
    weights, pixels = _face_weights(crop), clip.crops[crop]
    inside = np.flatnonzero(weights)
    flat = pixels.reshape(len(pixels), -1, 3)
    parts = [weights[inside] @ flat[start : start + _CHUNK, inside] for start in range(0, len(flat), _CHUNK)]
    return np.log(np.concatenate(parts) / WHITE + BLACK)


@functools.cache
def _face_weights(crop: Crop) -> np.ndarray:
    line = ((np.arange(crop.size) + 0.5) / crop.size - 0.5) * crop.scale
    x, y = line, line[:, None] + crop.drop
    # The forehead and the cheeks, without the eyes between them or the mouth below.
    weights = np.exp(-((x / 0.32) ** 4)) * (np.exp(-(((y - 0.08) / 0.13) ** 2)) + np.exp(-(((y + 0.38) / 0.09) ** 2)))
    weights = np.where(weights >= 0.2 * weights.max(), weights + 1e-9, 0)
    return (weights / weights.sum()).astype(np.float32).ravel()
