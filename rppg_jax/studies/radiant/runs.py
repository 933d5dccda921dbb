"""RADIANT's two stages of training, and its experiments: the count of blocks, and pre-training or none."""

import dataclasses
import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import tqdm

from rppg_jax.errors import InputError
from rppg_jax.evaluation import metrics
from rppg_jax.evaluation.results import Results, Row
from rppg_jax.evaluation.tables import markdown_table
from rppg_jax.method import Method
from rppg_jax.models import settings
from rppg_jax.models.config import TrainConfig
from rppg_jax.models.radiant.model import Radiant
from rppg_jax.models.radiant.traces import trace_recording
from rppg_jax.recording import Recording
from rppg_jax.studies.folds.cells import difference, error_bpm, paired
from rppg_jax.training.loop import train
from rppg_jax.weights import load_method

BLOCK_COUNTS = (8, 9, 10, 11, 12)
UNPRETRAINED = "no_pretraining"

PUBLISHED = {
    "ubfc_rppg": ((5.54, 3.68, 6.65), (4.32, 3.51, 5.12), (3.45, 2.91, 4.52), (5.22, 4.61, 6.69), (6.81, 5.25, 8.59)),
    "cohface": (
        *((10.11, 9.81, 11.10), (8.99, 9.02, 10.56), (7.41, 8.01, 10.12)),
        *((9.12, 8.65, 11.32), (11.78, 10.18, 12.06)),
    ),
}
"""Deviation, MAE and RMSE in bpm for each of `BLOCK_COUNTS`: table 1 of the supplement (Gupta et al. 2023)."""


def model_of(config: TrainConfig) -> Radiant:
    if not isinstance(config.model, Radiant):
        raise InputError(f"the model is {config.model.name}, not radiant; choose one of the radiant configs")
    return config.model


def variants(config: TrainConfig, pretrained: Path, *, tables: bool) -> dict[str, TrainConfig]:
    """Returns the fine-tuning runs by name. All have the same shapes, so they share one compiled step."""
    runs = {}
    for across in BLOCK_COUNTS if tables else (model_of(config).grid.across,):
        model = settings.override(config.model, [f"grid.across={across}"])
        runs[f"blocks_{across}"] = dataclasses.replace(config, model=model, init_from=str(pretrained))
    return {**runs, UNPRETRAINED: config} if tables else runs


def traced(recordings: Sequence[Recording], configs: Iterable[TrainConfig], label: str) -> list[Recording]:
    """Reads each recording once, and keeps only its block traces for every config. Grey ones are left out."""
    grids = list(dict.fromkeys(model_of(config).grid for config in configs))
    bar = tqdm.tqdm(recordings, f"Tracing {label}", disable=not recordings, mininterval=5)
    kept = [trace_recording(recording, grids) for recording in bar if not recording.clip.is_grey]
    if len(kept) < len(recordings):
        print(f"Left out {len(recordings) - len(kept)} grey recordings of {label}", file=sys.stderr)
    return kept


def fine_tune(
    runs: Mapping[str, TrainConfig],
    workdir: Path,
    training: Sequence[Recording],
    validation: Sequence[Recording] | None,
    provenance: Mapping[str, Any],
) -> dict[str, Method]:
    """Trains or resumes each run in a folder of its name. Returns them, and the plain mean, as methods."""
    methods = {}
    for name, config in runs.items():
        print(f"Run {name}", file=sys.stderr)
        train(config, workdir / name, training, validation, provenance=provenance)
        methods[name] = load_method(workdir / name)
    return {**methods, "plain_mean": model_of([*runs.values()][-1]).mean_method()}


def format_study(results: Results, dataset: str, across: int) -> str:
    """Returns Markdown: the block-count table if it was run, the comparison at `across` blocks, and paired tests."""
    groups = results.select("heart")
    header = ["Deviation", "MAE", "RMSE", "Windows answered"]
    text = f"Heart-rate error in bpm on {dataset}, under the protocol {results.protocol['name']}."
    if UNPRETRAINED in groups:
        lines = [[str(count), *_scores(groups[f"blocks_{count}"])] for count in BLOCK_COUNTS]
        theirs = PUBLISHED.get(dataset.partition("/")[0], ())
        for line, figures in zip(lines, theirs, strict=False):
            line += [f"{figure:.2f}" for figure in figures]
        text += "\n\n" + markdown_table(
            ["Blocks", *header, *(f"Published {name}" for name in header[:3] if theirs)], lines
        )
    labels = {
        f"blocks_{across}": "Pre-trained, then fine-tuned",
        UNPRETRAINED: "Without pre-training",
        "plain_mean": "Plain mean of the selected signals",
    }
    lines = [[label, *_scores(groups[name])] for name, label in labels.items() if name in groups]
    text += "\n\n" + markdown_table([f"With {across} blocks", *header], lines)
    main = f"blocks_{across}"
    lines = [
        [
            labels.get(name, name.replace("_", ": ").capitalize()),
            *(difference(*paired([rows], [groups[main]], value)) for value in (error_bpm, lambda row: row.snr_db)),
        ]
        for name, rows in groups.items()
        if name != main
    ]
    text += f"\n\nPaired with the model of {across} blocks. Brackets hold 95% intervals, bootstrapped by subject."
    return (
        text
        + "\n\n"
        + markdown_table(["Variant", "Its MAE less that model's", "Its SNR less that model's"], lines)
        + "\n"
    )


def _scores(rows: Sequence[Row]) -> list[str]:
    rates, references = np.array([(row.rate_bpm, row.reference_bpm) for row in rows]).T
    answered = np.isfinite(rates - references)
    scores = (score(rates, references, answered) for score in (metrics.error_deviation, metrics.mae, metrics.rmse))
    return [*(f"{value:.2f}" for value in scores), f"{answered.sum()} of {np.isfinite(references).sum()}"]
