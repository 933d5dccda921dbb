"""A measurement in a few readable lines."""

import collections

from rppg_jax.result import Measurement

REASONS = {
    "no_face": "no face was seen",
    "too_short": "the video is too short",
    "weak_signal": "the signal is too weak",
    "gap": "frames are missing",
}


def rate_text(rate: float | None, unit: str, reason: str | None) -> str:
    """Returns a rate with its unit, or why there is none."""
    if rate is not None:
        return f"{rate:.1f} {unit}"
    return f"none: {REASONS[reason]} ({reason})" if reason else "none"


def heart_rate_text(result: Measurement) -> str:
    text = rate_text(result.heart_rate_bpm, "bpm", result.reason)
    return text if result.heart_rate_bpm is None else f"{text} (confidence {result.confidence:.2f})"


def summary(result: Measurement, *, true_heart_rate_bpm: float | None = None) -> str:
    """Returns aligned lines of plain ASCII. Quantities that the method does not measure are left out."""
    rows = {"Heart rate": heart_rate_text(result)}
    if true_heart_rate_bpm is not None:
        rows["True rate"] = f"{true_heart_rate_bpm:.1f} bpm"
    if result.advice:
        rows["Advice"] = result.advice
    if result.breathing_rate_bpm is not None or result.breathing_reason:
        rows["Breathing"] = rate_text(result.breathing_rate_bpm, "breaths/min", result.breathing_reason)
    spreads = {"SDNN": result.sdnn_ms, "RMSSD": result.rmssd_ms}
    if known := [f"{name} {value:.0f} ms" for name, value in spreads.items() if value is not None]:
        rows["Variability"] = ", ".join(known)
    if result.windows:
        rows["Windows"] = _windows(result)
    rows["Video"] = f"{result.duration_s:.1f} s"
    rows["Method"] = result.method
    return "\n".join(f"{label:<13}{text}" for label, text in rows.items())


def _windows(result: Measurement) -> str:
    rates = [window.heart_rate_bpm for window in result.windows if window.heart_rate_bpm is not None]
    text = f"{len(rates)} of {len(result.windows)} answered"
    if len(rates) > 1:
        text += f", {min(rates):.1f} to {max(rates):.1f} bpm"
    if withheld := collections.Counter(window.reason for window in result.windows if window.reason):
        text += "; withheld: " + ", ".join(f"{count} {reason}" for reason, count in withheld.most_common())
    return text
