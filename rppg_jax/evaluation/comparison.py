"""Several methods under several conditions, as one table and one picture."""

import dataclasses
import functools
import math
import statistics
from collections.abc import Mapping, Sequence
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from rppg_jax.evaluation import metrics, tables
from rppg_jax.evaluation.results import Results, Row, write_results
from rppg_jax.evaluation.statistics import Interval, bootstrap
from rppg_jax.files import atomic_path

GROSS_BPM = 10.0


@dataclasses.dataclass(frozen=True)
class Cell:
    """One method's heart rates under one condition.

    Attributes:
        windows: How many have a reference.
        read: How many of those got a rate, withheld or not.
        mae_bpm: Over those.
        answered: How many got a rate that was not withheld.
        gross: How many of those are over `GROSS_BPM` off.
        refused: Whether the method would not run on any, as on grey video.
    """

    windows: int
    read: int
    mae_bpm: Interval
    answered: int
    gross: int
    refused: bool

    @classmethod
    def of(cls, rows: Sequence[Row]) -> "Cell":
        rows = [row for row in rows if math.isfinite(row.reference_bpm)]
        given, ungated, true = np.array([(x.rate_bpm, x.ungated_bpm, x.reference_bpm) for x in rows]).reshape(-1, 3).T
        rates = np.where(np.isfinite(given), given, ungated)
        read, subjects = np.isfinite(rates), np.array([row.subject for row in rows])
        return cls(
            windows=len(rows),
            read=int(read.sum()),
            mae_bpm=bootstrap(functools.partial(metrics.mae, rates[read], true[read]), subjects[read]),
            answered=int(np.isfinite(given).sum()),
            gross=int((np.abs(given - true) > GROSS_BPM).sum()),
            refused=bool(rows) and all(row.reason == "grey" for row in rows),
        )

    def text(self) -> str:
        if not self.read:
            return "refused" if self.refused else "none"
        partly = f" on {self.read}" if self.read < self.windows else ""
        share = tables.interval_text(Interval(self.answered / self.windows, math.nan, math.nan), "answered")
        return f"{tables.interval_text(self.mae_bpm, 'mae_bpm')}{partly} ({share}, {self.gross})"


Grid = Mapping[str, Mapping[str, Cell]]
"""By condition, then by method."""


def grid_of(by_condition: Mapping[str, Results]) -> Grid:
    return {
        condition: {method: Cell.of(rows) for method, rows in results.select("heart").items()}
        for condition, results in by_condition.items()
    }


def format_comparison(by_condition: Mapping[str, Results], note: str) -> str:
    """Returns Markdown with a row for each condition and a column for each method. `note` says how they were made."""
    grid, first = grid_of(by_condition), next(iter(by_condition.values()))
    methods = list(first.select("heart"))
    lines = [
        [condition, max(cell.windows for cell in cells.values()), *(cells[method].text() for method in methods)]
        for condition, cells in grid.items()
    ]
    lines.append(["ms a frame", "", *(_time_text(list(by_condition.values()), method) for method in methods)])
    legend = (
        f"{tables.protocol_text(first)}. A cell has the heart-rate MAE in bpm with no rate withheld, and its 95% "
        f"interval by subject; then the share of windows answered, and how many answers are over {GROSS_BPM:g} bpm "
        f'off. "On N" means that only N windows gave a rate. Time is from crops to waveforms. {note}'
    )
    table = tables.markdown_table(["Condition", "Windows", *methods], lines)
    return "\n\n".join([legend, *map(tables.escaped, tables.notes_on(first)), table]) + "\n"


def _time_text(results: Sequence[Results], method: str) -> str:
    times_ms = [x.source["ms_per_frame"][method] for x in results if method in x.source.get("ms_per_frame", ())]
    return f"{statistics.median_low(times_ms):.3g}" if times_ms else "-"


def draw(grid: Grid) -> Figure:
    """Shows error, answers and gross errors as three maps of condition against method. Darker is worse."""
    conditions, methods = list(grid), list(next(iter(grid.values())))
    shares = np.full((3, len(conditions), len(methods)), np.nan)
    for row, column in np.ndindex(shares.shape[1:]):
        if (cell := grid[conditions[row]][methods[column]]).read:
            shares[:, row, column] = cell.mae_bpm.value, cell.answered / cell.windows, cell.gross / cell.windows
    panels = (
        ("MAE in bpm,\nno rate withheld", LogNorm(0.5, 40, clip=True), "Oranges", "{:.1f}"),
        ("Windows\nanswered", Normalize(0, 1), "Blues_r", "{:.0%}"),
        (f"Windows answered\nover {GROSS_BPM:g} bpm off", Normalize(0, 0.5, clip=True), "Reds", "{:.0%}"),
    )
    labels = [method if len(method) <= 28 else f"...{method[-25:]}" for method in methods]
    size = (1.2 + 3 * max(0.55 * len(methods), 1.7), 1.0 + 0.32 * len(conditions) + 0.05 * max(map(len, labels)))
    figure = Figure(figsize=size, layout="constrained")
    for axes, values, (title, norm, name, style) in zip(
        figure.subplots(1, 3, sharey=True), shares, panels, strict=True
    ):
        colours = matplotlib.colormaps[name](norm(np.where(np.isnan(values), 1, values)))
        colours[np.isnan(values)] = 0.88, 0.88, 0.88, 1
        axes.imshow(colours, aspect="auto")
        for (row, column), value in np.ndenumerate(values):
            text = "-" if np.isnan(value) else "<1%" if value and style.format(value) == "0%" else style.format(value)
            ink = "white" if colours[row, column, :3].mean() < 0.45 else "black"
            axes.text(column, row, text, ha="center", va="center", fontsize=8, color=ink)
        axes.set_title(title, fontsize=10)
        axes.set_xticks(range(len(methods)), labels, rotation=45, ha="right", rotation_mode="anchor", parse_math=False)
        axes.set_yticks(range(len(conditions)), conditions)
        axes.tick_params(length=0, labelsize=9)
        axes.spines[:].set_visible(False)
    return figure


def write_comparison(folder: Path, by_condition: Mapping[str, Results], text: str, by: Sequence[str] | None) -> None:
    """Writes `text` and the picture, and for each condition a folder with its results and its full tables."""
    for condition, results in by_condition.items():
        (folder / condition).mkdir(exist_ok=True)
        write_results(folder / condition, results)
        with atomic_path(folder / condition / "tables.md") as path:
            path.write_text(tables.format_tables(results, by), "utf-8")
    with atomic_path(folder / "comparison.md") as path:
        path.write_text(text, "utf-8")
    with atomic_path(folder / "comparison.png") as path:
        draw(grid_of(by_condition)).savefig(path, dpi=120)
