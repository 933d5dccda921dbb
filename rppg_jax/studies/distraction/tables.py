"""The paper's tables and F-tests."""

import collections
import functools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from rppg_jax.evaluation import metrics
from rppg_jax.evaluation.results import Row
from rppg_jax.evaluation.statistics import bootstrap, f_test
from rppg_jax.evaluation.tables import HEADINGS, escaped, markdown_table, naturally
from rppg_jax.studies.distraction.published import COLUMNS, F_TESTS, FIGURES
from rppg_jax.studies.folds.cells import (
    Lines,
    Paper,
    by_task,
    cell,
    difference,
    error_bpm,
    group_of,
    in_colour,
    overall,
    paired,
    published,
    where,
)
from rppg_jax.studies.folds.plan import is_infrared
from rppg_jax.studies.folds.study import Study

TITLES = {
    "methods": ("All methods", ""),
    "f_tests": ("Distraction against each of the others", ""),
    "tasks": ("By task", ""),
    "lights": ("By light", "The recordings do not differ in an attribute `light`."),
    "glasses": ("Glasses", "Nobody is known to wear glasses; set glasses_subjects."),
    "infrared": ("Infrared", "The data has no infrared recording."),
    "still_to_moving": ("Trained on still, tested on moving", "The data lacks still_tasks or moving_tasks."),
    "masks": ("Channels, masks and thresholds", ""),
    "regions": ("Centre against edges, for the denoiser trained on both", ""),
    "windows": ("Length of the breathing window", ""),
    "stages": ("The encoder's own clips", "The two stages train on the same clips; set held_out above 0."),
}
"""For each table, its title and why it may be empty."""


def counted(study: Study, table: str, runs: Lines) -> Lines:
    """Returns the rows that a table is about. Where infrared has a table of its own, the others leave it out."""
    infrared = where(runs, is_infrared)
    if table == "infrared" or (table == "f_tests" and "methods" not in study.tables and infrared):
        return infrared
    return where(runs, in_colour) or where(runs, lambda _: True)


def sections(study: Study, table: str, runs: Lines, dataset: str, task: str) -> Iterator[tuple[str, str]]:
    """Yields the heading's ending and the Markdown of each part of a table."""

    def paper(group: str = "") -> Paper:
        return published(FIGURES.get((dataset, table, task, group), {}), COLUMNS.get(table, ()))

    if not (runs := counted(study, table, runs)):
        return
    if table == "f_tests":
        yield "", _tests(runs, study.f_test_unit, F_TESTS.get(dataset) if task == "pulse" else None)
    elif table in ("tasks", "regions"):
        for metric in ("mae_bpm", "snr_db") if table == "regions" else ("mae_bpm",):
            yield f", {HEADINGS[metric]}", by_task(runs, metric, paper(metric))
        if table == "tasks" and "No noise" in runs:
            yield ", Distraction's gain", _gains(runs, "task")
    elif table == "lights":
        for metric in ("mae_bpm", "snr_db") if len(_groups(runs, "light")) > 1 else ():
            yield f", {HEADINGS[metric]}", by_task(runs, metric, paper(), "light")
    elif table == "glasses":

        def wears(row: Row) -> bool:
            return row.subject in study.glasses_subjects or row.attributes.get("glasses", "").lower() in (
                "true",
                "yes",
                "1",
            )

        if wearing := where(runs, wears):
            yield ", with glasses", overall(wearing, paper("with"))
            if others := where(runs, lambda row: not wears(row)):
                yield ", without glasses", overall(others, paper("without"))
    elif table == "still_to_moving":
        first, *rest = study.moving_tasks
        if alone := where(runs, lambda row: row.task == first):
            yield f", {escaped(first)}", overall(alone, paper())
        if rest:
            yield ", all moving tasks", overall(runs, paper("all"))
    elif table == "stages":
        for heading, start in ((", whole training clips", "CAN"), (", test recordings", "Distraction")):
            if group := {label: seeds for label, seeds in runs.items() if label.startswith(start)}:
                yield heading, overall(group, paper())
    else:
        yield "", overall(runs, paper())
    if table in ("lights", "infrared", "still_to_moving") and len(_groups(runs, "light")) > 1:
        yield ", Distraction's gain", _gains(runs, "light")


def _groups(runs: Lines, by: str) -> list[str]:
    return sorted({group_of(row, by) for row in next(iter(runs.values()))[0]}, key=naturally)


def _gains(runs: Lines, by: str) -> str:
    """Sets Distraction against its controls, window by window, within each group."""
    controls = [label for label in ("CAN", "No noise", "Swapped noise") if label in runs]

    def within(name: str) -> Lines:
        return where(runs, lambda row: group_of(row, by) == name)

    parts = {name: within(name) for name in _groups(runs, by)}
    body = [
        [name, len(part["CAN"][0]), *(text for x in controls for text in _changes(part["Distraction"], part[x]))]
        for name, part in [*parts.items(), ("All", runs)]
    ]
    headings = [f"{change} against {label}" for label in controls for change in ("MAE, %,", "SNR, dB,")]
    return markdown_table([by.capitalize(), "Windows", *headings], body)


def _changes(ours: Sequence[Sequence[Row]], theirs: Sequence[Sequence[Row]]) -> list[str]:
    """Returns the change in MAE, in percent, and in SNR."""
    a, b, subjects = paired(ours, theirs, error_bpm)
    if not len(a):
        return ["-", "-"]
    with np.errstate(divide="ignore", invalid="ignore"):
        change = bootstrap(functools.partial(_change_percent, a, b), subjects)
    return [cell(change), difference(*paired(ours, theirs, lambda row: row.snr_db))]


def _tests(runs: Lines, unit: str, theirs: str | None) -> str:
    (_, ours), *others = runs.items()
    body = []
    for label, seeds in others:
        if (cells := _changes(ours, seeds)) == ["-", "-"]:
            body.append([label, *["-"] * 6])
            continue
        for power in (1, 2):
            test = f_test(*(_spread(x, unit, power) for x in (ours, seeds)))
            cells += ["-", "-"] if math.isnan(test.statistic) else [f"{test.statistic:.2f}", f"{test.p_value:.2g}"]
        body.append([label, *cells])
    headings = ["Against", "Change in MAE, %", "Change in SNR, dB", "F of MAE", "p", "F of RMSE", "p"]
    note = f"F is the variance of Distraction's error by {unit} over the other method's."
    return f"{markdown_table(headings, body)}\n\n{note}" + (
        f" Paper, against baselines that it does not name: {theirs}" if theirs else ""
    )


def _change_percent(a: np.ndarray, b: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return 100 * (metrics.mean(a, weights) / metrics.mean(b, weights) - 1)


def _spread(seeds: Sequence[Sequence[Row]], unit: str, power: int) -> list[float]:
    """Returns each unit's MAE (power 1) or RMSE (power 2), averaged over the seeds."""
    errors: dict[tuple, dict[int, list[float]]] = collections.defaultdict(lambda: collections.defaultdict(list))
    for seed, rows in enumerate(seeds):
        for row in rows:
            if math.isfinite(row.rate_bpm):
                errors[row.recording, row.start_s if unit == "window" else None][seed].append(error_bpm(row) ** power)
    return [float(np.mean([np.mean(x) ** (1 / power) for x in by_seed.values()])) for by_seed in errors.values()]
