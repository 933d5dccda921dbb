"""How the breathing rate is read: its rhythm, its evidence and its checks.

`MOTION` reads the picture's own motion. `BREATHING` reads a method's waveform, and checks it against that motion.
"""

import dataclasses
import functools

import numpy as np

from rppg_jax.method import SAMPLE_RATE_HZ, Method
from rppg_jax.motion.cells import RATE_HZ
from rppg_jax.readout import breath_evidence, continuity, evidence
from rppg_jax.readout.breath_evidence import share
from rppg_jax.readout.breaths import Breaths
from rppg_jax.readout.config import BREATHS, THRESHOLDS
from rppg_jax.readout.decide import Check, Readings, Vital, falling, read_windows, video_checks
from rppg_jax.readout.evidence import Evidence, Sources
from rppg_jax.readout.phase import Prior
from rppg_jax.readout.rhythm import Rhythm
from rppg_jax.readout.settings import MIN_BREATHING_S
from rppg_jax.readout.windows import widened
from rppg_jax.result import Box

# A method's waveform is a sum of changes, so its noise is strongest at the slowest rates. The tilt evens that out.
PRIOR = Prior(band_bpm=(5.0, 32.0), window_s=20.0, smooth_s=3.0, agility=0.03, tilt=0.75)

CALIBRATED_AS = "motion"
"""The name of `MOTION`'s weights, which are the same for every method."""


def find_breaths(sources: Sources) -> Breaths:
    assert sources.movement is not None
    return Breaths(sources.movement, sources.settings.min_pause_s)


def read_motion(sources: Sources, method: Method, spans_s: np.ndarray, heart_rate_bpm: float | None) -> Readings:
    """Reads `MOTION` over (windows, 2) spans. A heart rate shows that the face is alive, and is not breathing."""
    vital = dataclasses.replace(MOTION, describe=functools.partial(_describe_motion, heart_rate_bpm=heart_rate_bpm))
    return read_windows(vital, sources, dataclasses.replace(method, name=CALIBRATED_AS, calibration={}), spans_s)


def read_breathing(
    sources: Sources, method: Method, spans_s: np.ndarray, heart_rate_bpm: float | None
) -> Readings | None:
    """Reads (windows, 2) spans, or returns None if the method does not measure breathing.

    A method that `reads_motion` is read from the picture. Its own waveform stands in where there is only the `BODY`
    view, and that gives no rate.
    """
    moved = None
    if method.reads_motion and sources.movement is not None:
        moved = read_motion(sources, method, spans_s, heart_rate_bpm)
        if sources.cells is not None or moved.answered.any():
            return moved
    if sources.waveforms.breathing is None:
        return moved
    own = read_windows(BREATHING, sources, method, spans_s)
    return own if moved is None or own.answered.any() else moved


def least_s(rhythm: Rhythm | Breaths) -> float:
    """Returns how much video such a rhythm needs for a rate."""
    return BREATHS.least_s if isinstance(rhythm, Breaths) else MIN_BREATHING_S


def pauses_s(sources: Sources, *, has_pulse: bool) -> np.ndarray:
    """Returns the (pauses, 2) start and end times. Every method's pauses are read from the picture's motion.

    A face that shows neither a breath nor a pulse may be a picture, which does not pause.
    """
    if sources.movement is None:
        return np.zeros((0, 2))
    breaths = sources.rhythm(find_breaths)
    return breaths.pauses_s[breaths.beside_breaths | has_pulse]


def breath_times_s(rhythm: Rhythm | Breaths) -> np.ndarray:
    """Returns the end of each in-breath, whether or not its window is answered."""
    if isinstance(rhythm, Breaths):
        return rhythm.times_s
    cycles = np.maximum.accumulate(rhythm.cycles)
    at = np.interp(np.arange(np.ceil(cycles[0]), cycles[-1]), cycles, np.arange(len(cycles)))
    return at[rhythm.known[at.astype(int)]] / SAMPLE_RATE_HZ


def box_of(sources: Sources, readings: Readings, index: int) -> Box | None:
    """Returns where in the video a window's breaths or pause were seen."""
    rhythm, steps = readings.rhythm, slice(*np.round(readings.spans_s[index] * RATE_HZ).astype(int))
    if sources.cells is None or not isinstance(rhythm, Breaths) or readings.causes[index] not in (None, "pause"):
        return None
    boxes = rhythm.movement.boxes[steps][rhythm.movement.known[steps]]
    left, top, width, height = (round(value) for value in boxes[len(boxes) // 2])
    return left, top, width, height


def is_vouched_for(sources: Sources, spans_s: np.ndarray) -> bool:
    """Whether a face shows, for most of each span, that what was read is a person."""
    if sources.movement is None:
        return True
    return bool(np.all(share(sources.movement.known & ~sources.movement.vouched, spans_s) < 0.5))


def _describe_motion(
    sources: Sources, breaths: Breaths, windows_s: np.ndarray, heart_rate_bpm: float | None = None
) -> Evidence:
    clip, movement = sources.clip, breaths.movement
    table = breath_evidence.of_breaths(breaths, windows_s) | breath_evidence.of_picture(breaths, windows_s)
    cuts = breath_evidence.sums(movement.cut, widened(windows_s, -THRESHOLDS.cut_margin_s))
    missing = share(movement.missing, windows_s)
    return table | {
        "length_s": windows_s[:, 1] - windows_s[:, 0],
        "missing": missing,
        "cut": (cuts > 0) | continuity.holds_cut(clip, windows_s),
        "seen": np.minimum(share(movement.known, windows_s) + missing, 1),
        "sampled": share(movement.interval_s * breaths.track_bpm / 60 < BREATHS.longest_step, windows_s),
        "has_pulse": np.full(len(windows_s), heart_rate_bpm is not None),
        "from_pulse": np.abs(table["rate_bpm"] / (heart_rate_bpm or np.inf) - 1),
    }


def _long_enough(e: Evidence) -> np.ndarray:
    fits = (e["rate_bpm"] * e["length_s"] / 60 >= BREATHS.least_breaths) & (e["breaths"] > BREATHS.least_breaths - 2.5)
    return fits | (e["paused"] > 0.5) | (e["length_s"] >= BREATHS.least_s - THRESHOLDS.rounding_s)


def _large_enough(e: Evidence) -> np.ndarray:
    # Without a face the body may be far away, and all of its movements that much smaller.
    return falling(-e["depth"] * (2 - e["vouched"]), (-BREATHS.depth[0], -BREATHS.depth[1]))


def _apart_from_camera(e: Evidence) -> np.ndarray:
    leaks = falling(e["with_camera"], BREATHS.with_camera) * falling(e["camera_ratio"], BREATHS.camera_ratio)
    # A bare wall hides the camera's motion. The head then shows it, by moving just as the shoulders do.
    unseen = (1 - falling(e["maybe_in_room"], BREATHS.maybe_in_room)) * falling(e["head_apart"], BREATHS.head_apart)
    return np.where(e["breaths"] > 0, leaks * falling(e["in_room"], BREATHS.in_room) * (1 - unseen), 1)


def _not_rigid(e: Evidence) -> np.ndarray:
    alive = e["has_pulse"] & (e["rate_bpm"] < BREATHS.steps_bpm)
    return np.where(alive, 1, falling(e["with_head"], BREATHS.with_head))


def _like_a_body(e: Evidence) -> np.ndarray:
    calm = falling(e["churn"], BREATHS.churn) * falling(e["ripple"], BREATHS.ripple)
    return np.where((e["vouched"] > 0.5) | (e["breaths"] == 0), 1, calm) * falling(e["depth"], BREATHS.large)


def _inside_band(e: Evidence) -> np.ndarray:
    """Noise too has a rate outside the band, so this takes the blame only for a wave that is fairly clear."""
    (low_bpm, high_bpm), slack = BREATHS.band_bpm, THRESHOLDS.band_slack
    inside = (e["rate_bpm"] > low_bpm * (1 - slack)) & (e["rate_bpm"] < high_bpm * (1 + slack))
    return np.where(inside | (e["breaths"] == 0), 1, 0.5 * (e["context_tonal"] < -np.log(1 - BREATHS.tonal)))


MOTION = Vital(
    output="breathing",
    tolerance_bpm=2.0,
    follow=find_breaths,
    describe=_describe_motion,
    features={
        "bias": 0,
        **dict.fromkeys(("log_breaths", "tonal", "context_tonal", "likeness", "above_sway"), 1),
        **dict.fromkeys(("uneven", "context_uneven", "uneven_depth", "uncounted", "log_camera"), -1),
        **dict.fromkeys(("lenient_gap", "strict_gap", "rough_gap"), -1),
    },
    checks=(
        Check("gap", lambda e: e["missing"] < BREATHS.missing, "gap"),
        Check("cut", lambda e: ~(e["cut"] & (e["seen"] > 0)), "cut"),
        Check("no_face", lambda e: (e["seen"] > 0) | (e["length_s"] < BREATHS.least_s), "no_face"),
        Check("too_short", _long_enough, "too_short"),
        Check("face_hidden", lambda e: e["seen"] ** 2),
        Check("few_frames", lambda e: np.minimum(e["sampled"] / THRESHOLDS.sampled, 1) ** 2),
        Check("loop", lambda e: falling(e["repeats"], BREATHS.repeats)),
        Check("pause", lambda e: (e["paused"] == 0) | (e["breaths"] > BREATHS.least_breaths - 2.5)),
        Check("no_movement", _large_enough),
        Check("camera", _apart_from_camera),
        Check("key_frames", lambda e: falling(e["with_jumps"], BREATHS.with_jumps)),
        Check("outside_band", _inside_band),
        Check("not_a_body", _like_a_body),
        Check("rigid", _not_rigid),
        Check("heartbeat", lambda e: (e["from_pulse"] > BREATHS.from_pulse) | (e["depth"] > BREATHS.recoil)),
    ),
)


def _follow_wave(sources: Sources) -> Rhythm:
    assert sources.waveforms.breathing is not None
    return Rhythm(sources.waveforms.breathing, sources.waveforms.breathing_quality, PRIOR)


def _describe_wave(sources: Sources, rhythm: Rhythm, windows_s: np.ndarray) -> Evidence:
    table = evidence.of_video(sources, rhythm, windows_s) | evidence.of_wave(rhythm, windows_s)
    if sources.movement is None:
        return table | dict.fromkeys(("in_camera", "repeats", "paused", "rival_bpm"), np.zeros(len(windows_s)))
    breaths = sources.rhythm(find_breaths)
    picture = breath_evidence.of_picture(breaths, windows_s) | breath_evidence.of_breaths(breaths, windows_s)
    # A method takes nothing out, so any sway of the camera that is as quick as faint breathing can pass for it.
    in_camera = [
        rhythm.locked(np.repeat(speed, round(SAMPLE_RATE_HZ / RATE_HZ)), windows_s)
        * np.minimum(share(speed**2, windows_s) / (BREATHS.faint_speed / 2) ** 2, 1)
        for speed in sources.movement.camera.T
    ]
    clear = (picture["context_tonal"] > BREATHS.rival_tonal) * _large_enough(picture) * _apart_from_camera(picture)
    return table | {
        "in_camera": np.max(in_camera, 0),
        "repeats": picture["repeats"],
        "paused": picture["paused"],
        "rival_bpm": clear * np.nan_to_num(np.abs(picture["rate_bpm"] - rhythm.rates_bpm(windows_s))),
    }


BREATHING = Vital(
    output="breathing",
    tolerance_bpm=MOTION.tolerance_bpm,
    follow=_follow_wave,
    describe=_describe_wave,
    features={
        **dict.fromkeys(("bias", "log_duration"), 0),
        **dict.fromkeys(("coherence", "context_coherence", "quality", "context_quality"), 1),
        **dict.fromkeys(("quick_gap", "slow_gap", "track_gap"), -1),
    },
    checks=(
        *video_checks(MIN_BREATHING_S),
        Check("loop", lambda e: falling(e["repeats"], BREATHS.repeats)),
        Check("pause", lambda e: e["paused"] < BREATHS.missing),
        Check("camera", lambda e: falling(e["in_camera"], BREATHS.in_camera)),
        Check("other_rate", lambda e: e["rival_bpm"] < BREATHS.rival_bpm),
        Check("band_edge", lambda e: e["clipped"] < THRESHOLDS.band_slack),
    ),
)
