"""The beats that are reported, which of their intervals are normal, and whether the rhythm is irregular."""

import dataclasses

import numpy as np

from rppg_jax.readout.beats import Beats
from rppg_jax.readout.config import THRESHOLDS
from rppg_jax.readout.decide import UNCLEAR, Readings
from rppg_jax.readout.timing import local_median
from rppg_jax.readout.windows import union, within


@dataclasses.dataclass(frozen=True, eq=False)
class BeatSeries:
    """Some of the (beats,) arrays of `Beats`, with the interval that ends at each beat.

    Attributes:
        intervals_s: The time since the beat before, or NaN after a hole.
        sure: Whether both of the interval's beats are sure.
        normal: Whether the interval is sure, and close to those around it.
    """

    times_s: np.ndarray
    intervals_s: np.ndarray
    confidence: np.ndarray
    sure: np.ndarray
    normal: np.ndarray
    matched_s: np.ndarray
    noise_s: np.ndarray
    random_odds: np.ndarray


def beat_series(beats: Beats, spans_s: np.ndarray) -> BeatSeries:
    """Returns the beats within (spans, 2) times that are in order and apart."""
    times_s = beats.times_s
    intervals_s = np.diff(times_s)
    usual = np.abs(intervals_s / local_median(intervals_s, 5) - 1) < THRESHOLDS.normal_interval

    given = within(times_s, spans_s) & beats.seen
    joined = given[1:] & given[:-1] & beats.whole & (np.diff(np.searchsorted(spans_s[:, 0], times_s)) == 0)
    sure = joined & (np.minimum(beats.confidence[1:], beats.confidence[:-1]) >= THRESHOLDS.sure_beat)
    return BeatSeries(
        times_s[given],
        np.append(np.nan, np.where(joined, intervals_s, np.nan))[given],
        beats.confidence[given],
        np.append(False, sure)[given],
        np.append(False, sure & usual)[given],
        beats.matched_s[given],
        beats.noise_s[given],
        beats.random_odds[given],
    )


def is_irregular(heart: Readings[Beats], series: BeatSeries) -> bool | None:
    """Returns whether the beats are too uneven for variability to mean anything, or None if noise hides that."""
    beats, least = heart.rhythm, THRESHOLDS.irregular_beats
    # An irregular rhythm's rate is often withheld, so every window counts whose wave is clear and passes the checks.
    passed = np.array([cause in (None, UNCLEAR) for cause in heart.causes])
    clear_s = union(heart.spans_s[passed & (heart.evidence["context_beat_fit"] > THRESHOLDS.clear_logit)])
    clear = within(beats.times_s, clear_s) & beats.seen
    random = clear.sum() >= least and beats.random_odds[clear].mean() > THRESHOLDS.irregular_odds
    pairs = series.sure[2:] & series.sure[1:-1]
    if pairs.sum() < least:
        return True if random and beats.evened else None
    if series.normal.sum() < (1 - THRESHOLDS.irregular_share) * series.sure.sum():
        return True if clear.sum() >= least else None
    if beats.evened:
        regular = not random and series.random_odds.mean() < THRESHOLDS.regular_odds
    else:  # Noise can only add to the changes here, so small ones settle the matter.
        changes = np.abs(np.diff(np.log(np.maximum(np.diff(series.matched_s), 1e-3))))
        regular = np.median(changes[pairs]) < THRESHOLDS.irregular_change
    return False if regular else True if random else None
