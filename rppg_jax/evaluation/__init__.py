"""Scoring methods against contact sensors. Start at `scoring.evaluate`."""

__all__ = [
    "metrics",
    "plots",
    "protocols",
    "references",
    "results",
    "scoring",
    "splits",
    "statistics",
    "tables",
    "waveform_metrics",
]
