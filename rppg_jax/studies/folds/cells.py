"""The two shapes of table that both papers print, with a published figure beside each score."""

import collections
import functools
import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from rppg_jax.evaluation import metrics
from rppg_jax.evaluation.results import Row
from rppg_jax.evaluation.statistics import Interval, bootstrap
from rppg_jax.evaluation.tables import HEADINGS, breakdown, interval_text, markdown_table, summarise
from rppg_jax.studies.folds.plan import is_infrared

_METRICS = ("mae_bpm", "rmse_bpm", "snr_db", "pearson", "waveform_mae")
AFRL_TASKS = ("chin_rest", "still", "turn_10", "turn_20", "turn_30", "random_turns")

Lines = Mapping[str, Sequence[Sequence[Row]]]
"""For each label, the rows of each seed."""
Figures = Mapping[tuple[str, str, str, str], Mapping[str, tuple[float, ...]]]
"""For each dataset, table, vital sign and part of that table, the published figures of each line."""
Paper = Callable[[str, str], float | None]
"""From a label and a column to the published figure, if there is one."""


def published(lines: Mapping[str, tuple[float, ...]], columns: Sequence[str]) -> Paper:
    """Returns a look-up in one published table."""
    figures = {label: dict(zip(columns, values, strict=True)) for label, values in lines.items()}
    return lambda label, column: figures.get(label, {}).get(column)


def in_colour(row: Row) -> bool:
    return not is_infrared(row) and row.attributes.get("spectrum") != "grey"


def where(runs: Lines, keep: Callable[[Row], bool]) -> Lines:
    """Returns the rows that have a reference and pass, or nothing if there are none."""
    kept = {
        label: [[row for row in rows if math.isfinite(row.reference_bpm) and keep(row)] for rows in seeds]
        for label, seeds in runs.items()
    }
    return kept if any(seeds[0] for seeds in kept.values()) else {}


def _pooled(seeds: Sequence[Sequence[Row]]) -> list[Row]:
    return [row for rows in seeds for row in rows]


def cell(score: Interval, theirs: float | None = None) -> str:
    return interval_text(score, "") + ("" if theirs is None else f", paper {theirs:g}")


def error_bpm(row: Row) -> float:
    return abs(row.rate_bpm - row.reference_bpm)


def paired(
    first: Sequence[Sequence[Row]], second: Sequence[Sequence[Row]], value: Callable[[Row], float]
) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """Returns two lines' means over seeds on the windows that both have, and whose each window is."""
    sides: list[dict[tuple[str, str, float], list[float]]] = [collections.defaultdict(list) for _ in range(2)]
    for side, seeds in zip(sides, (first, second), strict=True):
        for row in _pooled(seeds):
            if math.isfinite(value(row)):
                side[row.subject, row.recording, row.start_s].append(value(row))
    shared = [key for key in sides[0] if key in sides[1]]
    a, b = (np.array([np.mean(side[key]) for key in shared]) for side in sides)
    return a, b, [key[0] for key in shared]


def difference(a: np.ndarray, b: np.ndarray, subjects: list[str]) -> str:
    return cell(bootstrap(functools.partial(metrics.mean, a - b), subjects))


def overall(runs: Lines, paper: Paper) -> str:
    first = next(iter(runs.values()))
    body = []
    for label, seeds in runs.items():
        summary = summarise(_pooled(seeds), _METRICS)
        answered = [[error_bpm(row) for row in rows if math.isfinite(row.rate_bpm)] for rows in seeds]
        by_seed = [f"{np.mean(errors):.2f}" for errors in answered if errors and len(seeds) > 1]
        body.append(
            [
                label,
                f"{min(map(len, answered))}/{len(seeds[0])}",
                *(cell(summary.scores[name], paper(label, name)) for name in _METRICS),
                ", ".join(by_seed) or "-",
                "-" if seeds is first else difference(*paired(seeds, first, error_bpm)),
            ]
        )
    headings = ["Method", "Answered", *(HEADINGS[name] for name in _METRICS), "MAE by seed", "MAE less first line's"]
    return markdown_table(headings, body)


def group_of(row: Row, by: str) -> str:
    """Returns a row's `task`, or its value of an attribute."""
    return row.task if by == "task" else row.attributes.get(by, "")


def by_task(runs: Lines, metric: str, paper: Paper, by: str = "task") -> str:
    counts = collections.Counter(group_of(row, by) for row in next(iter(runs.values()))[0])
    groups = {label: breakdown(_pooled(seeds), by, [metric]) for label, seeds in runs.items()}
    body = [
        [
            task,
            counts[task],
            *(cell(group[task].scores[metric], paper(label, task)) for label, group in groups.items()),
        ]
        for task in next(iter(groups.values()))
    ]
    return markdown_table([by.capitalize(), "Windows", *groups], body)
