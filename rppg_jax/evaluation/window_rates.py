"""Reference heart rates that were worked out elsewhere, one for each window."""

import collections
import csv
from pathlib import Path

import numpy as np

from rppg_jax.parsing import parsing


def read_window_rates(path: Path, window_s: float) -> dict[str, np.ndarray]:
    """Returns each recording's (windows,) rates in bpm, for the windows of that length, which must follow on from 0."""
    rates: dict[str, list[float]] = collections.defaultdict(list)
    remedy = "give a CSV with the columns recording, start_s, end_s and heart_rate_bpm"
    with parsing(path, remedy), path.open(newline="", encoding="utf-8-sig") as file:
        for row in sorted(csv.DictReader(file), key=lambda row: float(row["start_s"])):
            name, start_s = row["recording"], float(row["start_s"])
            if float(row["end_s"]) - start_s == window_s:
                if start_s != window_s * len(rates[name]):
                    raise ValueError(f"the window of {name} at {start_s:g} s does not follow the one before")
                rates[name].append(float(row["heart_rate_bpm"]))
        if not rates:
            raise ValueError(f"it has no window of {window_s:g} s")
    return {name: np.array(values) for name, values in rates.items()}
