"""The vitals of named spans of a clip, and a result's times on the clock of the video that the clip is part of."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from rppg_jax.method import Method
from rppg_jax.readout.decide import read_windows
from rppg_jax.readout.evidence import Sources
from rppg_jax.readout.heart import HEART
from rppg_jax.readout.intervals import beat_series, is_irregular
from rppg_jax.readout.summary import Summary, summarise, summarise_breathing
from rppg_jax.readout.variability import read_variability
from rppg_jax.readout.windows import covering
from rppg_jax.result import Measurement, Segment
from rppg_jax.segments.table import Span

_SLACK_S = 1.0  # People round a video's length.
_LISTED = 3


def with_segments(result: Measurement, sources: Sources, method: Method, spans: Sequence[Span]) -> Measurement:
    """Adds a segment for each span, which is on the video's clock, and warns of those that the clip does not cover."""
    first_s, last_s = sources.origin_s, sources.origin_s + sources.clip.duration_s
    segments = tuple(_read(sources, method, span, result.heart_rate_bpm) for span in spans)
    beyond = [
        f"{x.name[:40]!r} ({x.start_s:g}-{x.end_s:g} s)"
        for x in segments
        if x.reason == "no_video" or x.start_s < first_s - _SLACK_S or x.end_s > last_s + _SLACK_S
    ]
    warnings = result.warnings
    if beyond:
        more = f" and {len(beyond) - _LISTED} more" if len(beyond) > _LISTED else ""
        warnings += (
            f"the measured {first_s:.1f}-{last_s:.1f} s do not cover {', '.join(beyond[:_LISTED])}{more}; check that "
            "the segments are this video's, and count seconds from its first frame",
        )
    return dataclasses.replace(result, segments=segments, warnings=warnings)


def _read(sources: Sources, method: Method, span: Span, whole_bpm: float | None) -> Segment:
    """Windows are laid from the segment's own start, so none takes in time from a neighbour."""
    origin_s, duration_s, settings = sources.origin_s, sources.clip.duration_s, sources.settings
    if np.isinf(span.end_s):
        span = span._replace(end_s=round(max(origin_s + duration_s, span.start_s), 4))
    start_s, end_s = max(span.start_s - origin_s, 0.0), min(span.end_s - origin_s, duration_s)
    if end_s - start_s < 0.05:
        reason = "too_short" if end_s > start_s and span.end_s - span.start_s < 0.05 else "no_video"
        return Segment(*span, reason=reason, cause=reason)

    def share(summary: Summary) -> float:
        answered_s = np.diff(np.clip(summary.answered_s, start_s, end_s)).sum()
        return round(float(answered_s / (span.end_s - span.start_s)), 2)

    heart = read_windows(HEART, sources, method, covering(start_s, end_s, settings.window_s, settings.hop_s))
    pulse = summarise(heart, end_s)
    series = beat_series(heart.rhythm, pulse.answered_s)
    fields: dict[str, Any] = dict(
        vars(read_variability(series, end_s - start_s, irregular=is_irregular(heart, series)))
    )
    fields["variability_reason"] = fields.pop("variability_reasons").get("sdnn_ms")
    if breathing := summarise_breathing(sources, method, start_s, end_s, pulse.rate_bpm or whole_bpm):
        # Where nothing could be seen, 0 would say that there was no pause.
        watched = breathing.rate_bpm is not None or breathing.pauses_s
        fields |= {
            "breathing_rate_bpm": breathing.rate_bpm,
            "breathing_confidence": breathing.confidence,
            "breathing_answered_share": share(breathing),
            "breathing_reason": breathing.reason,
            "breathing_cause": breathing.cause,
            "breathing_paused_s": round(sum((b - a for a, b in breathing.pauses_s), 0.0), 2) if watched else None,
        }
    return Segment(*span, pulse.rate_bpm, pulse.confidence, share(pulse), pulse.reason, pulse.cause, **fields)


def on_video_clock(result: Measurement, origin_s: float) -> Measurement:
    """Moves the times of a part's result, which count from its first frame. Segments are in their place already."""
    if not origin_s:
        return result

    def moved(times_s: Any) -> Any:
        return tuple(map(moved, times_s)) if isinstance(times_s, tuple) else round(times_s + origin_s, 4)

    def windows(rows: Sequence[Any]) -> Any:
        return tuple(dataclasses.replace(row, start_s=moved(row.start_s), end_s=moved(row.end_s)) for row in rows)

    return dataclasses.replace(
        result,
        start_s=round(origin_s, 4),
        windows=windows(result.windows),
        breathing_windows=windows(result.breathing_windows),
        times_s=result.times_s + origin_s,
        beat_times_s=result.beat_times_s + origin_s,
        breath_times_s=result.breath_times_s + origin_s,
        breathing_pauses_s=moved(result.breathing_pauses_s),
        cuts_s=moved(result.cuts_s),
        faces=tuple(dataclasses.replace(face, seen_s=moved(face.seen_s)) for face in result.faces),
        face_region=result.face_region and (result.face_region[0] + origin_s, result.face_region[1]),
    )
