"""The supplement's two tables, and the paired differences that say whether their order is more than chance."""

from collections.abc import Callable, Iterator

from rppg_jax.evaluation.results import Row
from rppg_jax.evaluation.tables import HEADINGS, markdown_table
from rppg_jax.studies.folds.cells import (
    Lines,
    by_task,
    difference,
    error_bpm,
    in_colour,
    overall,
    paired,
    published,
    where,
)
from rppg_jax.studies.folds.study import Study
from rppg_jax.studies.mtts_can.published import COLUMNS, FIGURES

TITLES = {
    "cans": ("The CAN family", ""),
    "cans_by_task": ("The CAN family by task", ""),
    "cans_paired": ("Paired differences in steady light", "The data has no recording in steady light."),
}


def counted(runs: Lines) -> Lines:
    """Returns the rows of the recordings in colour, or all if there are none."""
    return where(runs, in_colour) or where(runs, lambda _: True)


def sections(study: Study, table: str, runs: Lines, dataset: str, task: str) -> Iterator[tuple[str, str]]:
    """Yields the heading's ending and the Markdown of a table."""
    if not (runs := counted(runs)):
        return
    if table == "cans_paired":
        if steady := where(runs, lambda row: row.attributes.get("light", "steady") == "steady"):
            yield "", overall(steady, published({}, ()))
            yield ", MAE of the row less that of the column", _pairs(steady, error_bpm)
            yield ", SNR of the row less that of the column", _pairs(steady, lambda row: row.snr_db)
        return
    group = "" if table == "cans" else "mae_bpm"
    paper = published(FIGURES.get((dataset, table, task, group), {}), COLUMNS[table])
    yield (f", {HEADINGS[group]}", by_task(runs, group, paper)) if group else ("", overall(runs, paper))


def _pairs(runs: Lines, value: Callable[[Row], float]) -> str:
    labels = list(runs)
    body = [
        [a, *[""] * row, *(difference(*paired(runs[a], runs[b], value)) for b in labels[row + 1 :])]
        for row, a in enumerate(labels[:-1])
    ]
    return markdown_table(["Method", *labels[1:]], body)
