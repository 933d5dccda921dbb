"""Scatter, Bland-Altman and confidence calibration plots, with a panel for each method."""

import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rppg_jax.evaluation import metrics
from rppg_jax.evaluation.results import Results, Row
from rppg_jax.files import PathLike, atomic_path

__all__ = ["bland_altman", "calibration", "scatter", "write_plots"]

_TOLERANCE_BPM = 5.0
_POINTS, _LINES = "#2166ac", "#b2182b"


def write_plots(folder: PathLike, results: Results) -> list[Path]:
    """Writes every plot that the results allow into an existing folder as PNG, and returns the paths."""
    vitals = [vital for vital in ("heart", "breathing") if results.select(vital)]
    plans = [(vital, draw) for vital in vitals for draw in (scatter, bland_altman)]
    figures = {f"{vital}_{draw.__name__}": draw(results, vital) for vital, draw in plans}
    if any(math.isfinite(row.confidence) for row in results.rows):
        figures["heart_calibration"] = calibration(results)
    paths = [Path(folder, f"{name}.png") for name in figures]
    for path, figure in zip(paths, figures.values(), strict=True):
        with atomic_path(path) as temporary:
            figure.savefig(temporary, dpi=120)
    return paths


def scatter(results: Results, vital: str = "heart") -> Figure:
    """Plots each answered window's estimate against its reference."""
    groups = results.select(vital)
    rates = np.concatenate([_answered(rows).ravel() for rows in groups.values()])
    limits = (0.9 * rates.min(), 1.05 * rates.max()) if len(rates) else (0.0, 1.0)
    figure = Figure(layout="constrained")
    for axes, rows in _panels(figure, groups, f"Reference {vital} rate (bpm)", "Estimate (bpm)"):
        estimates, references = _points(axes, rows)
        axes.plot(limits, limits, color="0.6", linewidth=1)
        axes.plot(references, estimates, "o", color=_POINTS, markersize=4, alpha=0.6, markeredgewidth=0)
        axes.set(xlim=limits, ylim=limits)
        if len(estimates):
            _note(axes, f"MAE {metrics.mae(estimates, references):.2f}")
    return figure


def bland_altman(results: Results, vital: str = "heart") -> Figure:
    """Plots each answered window's error against its mean rate, with the bias and 1.96 deviations either side."""
    figure = Figure(layout="constrained")
    labels = f"Mean of estimated and reference {vital} rate (bpm)", "Estimate less reference (bpm)"
    for axes, rows in _panels(figure, results.select(vital), *labels):
        estimates, references = _points(axes, rows)
        middles, errors = (estimates + references) / 2, estimates - references
        axes.plot(middles, errors, "o", color=_POINTS, markersize=4, alpha=0.6, markeredgewidth=0)
        if len(errors) > 1:
            low, bias, high = errors.mean() + np.array([-1.96, 0, 1.96]) * errors.std(ddof=1)
            for level, style in ((low, "--"), (bias, "-"), (high, "--")):
                axes.axhline(level, color=_LINES, linewidth=1, linestyle=style)
            _note(axes, f"bias {bias:.1f}, limits {low:.1f} to {high:.1f}")
    return figure


def calibration(results: Results) -> Figure:
    """Plots the share of heart rates within 5 bpm against confidence, counting the rates that were withheld.

    A rate read where there is no pulse counts as wrong. Each point bears its number of windows.
    """
    figure = Figure(layout="constrained")
    for axes, rows in _panels(figure, results.select("heart"), "Confidence", "Share within 5 bpm"):
        rows = [row for row in rows if math.isfinite(row.ungated_bpm) and row.reference not in ("missing", "invalid")]
        confidence = np.array([row.confidence for row in rows])
        right = np.array([abs(row.ungated_bpm - row.reference_bpm) <= _TOLERANCE_BPM for row in rows])
        _, bins, counts = np.unique(np.minimum(confidence * 10, 9).astype(int), return_inverse=True, return_counts=True)
        claimed, found = (np.bincount(bins, values) / counts for values in (confidence, right))
        axes.plot([0, 1], [0, 1], color="0.6", linewidth=1)
        axes.plot(claimed, found, "o-", color=_POINTS, linewidth=1)
        for count, point in zip(counts, zip(claimed, found, strict=True), strict=True):
            axes.annotate(str(count), point, (0, 6), textcoords="offset points", ha="center", fontsize=8)
        axes.set(xlim=(-0.05, 1.05), ylim=(-0.05, 1.1))
        _note(axes, f"{len(rows)} windows")
        if rows:
            _note(axes, f"mean gap {metrics.mae(claimed, found, counts):.2f}")
    return figure


def _panels(
    figure: Figure, groups: Mapping[str, Sequence[Row]], x_label: str, y_label: str
) -> Iterator[tuple[Axes, Sequence[Row]]]:
    columns = 2 if len(groups) == 4 else min(len(groups), 3)
    lines = math.ceil(len(groups) / columns)
    figure.set_size_inches(0.8 + 3.6 * columns, 0.4 + 3.6 * lines)
    figure.supxlabel(x_label, fontsize=11)
    figure.supylabel(y_label, fontsize=11)
    first = None
    for index, (method, rows) in enumerate(groups.items()):
        axes = figure.add_subplot(lines, columns, index + 1, sharex=first, sharey=first)
        first = first or axes
        axes.set_title(method, fontsize=10, parse_math=False)
        axes.grid(color="0.92")
        yield axes, rows


def _note(axes: Axes, text: str) -> None:
    axes.set_title(f"{axes.get_title()}\n{text}", fontsize=10, parse_math=False)


def _answered(rows: Sequence[Row]) -> np.ndarray:
    """Returns (2, windows) estimates and references."""
    pairs = np.array([(row.rate_bpm, row.reference_bpm) for row in rows])
    return pairs[np.isfinite(pairs).all(axis=1)].T


def _points(axes: Axes, rows: Sequence[Row]) -> np.ndarray:
    pairs = _answered(rows)
    _note(axes, f"{pairs.shape[1]} of {sum(math.isfinite(row.reference_bpm) for row in rows)} windows answered")
    return pairs
