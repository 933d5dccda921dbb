"""A study's runs. `experiment.runs` saves each one's results on each fold, so a study resumes and can be shared."""

import collections
import dataclasses
import functools
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import tqdm

from rppg_jax.errors import InputError
from rppg_jax.evaluation.results import Results, Row
from rppg_jax.evaluation.scoring import evaluate
from rppg_jax.experiment.runs import WHOLE, Share, carry_out, claimed, pin
from rppg_jax.files import PathLike
from rppg_jax.models import settings
from rppg_jax.models.registry import CAN_NAMES
from rppg_jax.recording import Recording
from rppg_jax.studies.distraction.beat_shape import beat_shapes
from rppg_jax.studies.folds.methods import Denoisers, classical, digest, trained_can, with_view
from rppg_jax.studies.folds.papers import lines
from rppg_jax.studies.folds.plan import VITALS, Run, StudyData, StudyFold, labels_of, make_folds
from rppg_jax.studies.folds.study import Study
from rppg_jax.training.second_stage import fingerprint, load_encoder
from rppg_jax.weights import load_method

FORMAT_VERSION = 1

Scores = Mapping[Run, Sequence[Sequence[Row]]]
"""For each run and each of its seeds, the rows of all folds."""

_Job = tuple[StudyFold, Run, int]

# These only choose runs and rows, and a run's folder is named by what it is.
_FREE_TO_CHANGE = (
    "tables",
    "seeds",
    "thresholds",
    "breathing_strides",
    "transformer",
    "glasses_subjects",
    "f_test_unit",
    "swaps",
)


def run_study(
    study: Study, data: StudyData, workdir: PathLike, *, progress: bool = True, share: Share = WHOLE
) -> Scores:
    """Does whatever part of a share `workdir` does not hold yet, and returns everything that the tables need.

    It raises `UnfinishedError` while other shares have runs left.
    """
    workdir = Path(workdir)
    folds = {still: make_folds(study, data, still=still) for still in {False, "still_to_moving" in study.tables}}
    tasks = [task for task in VITALS if _has(data.test, task) and (data.train is None or _has(data.train, task))]
    if data.checkpoint:
        if study.compares_cans:
            raise InputError("these tables train every CAN themselves; leave out --encoder")
        tasks = [task for task in tasks if task in load_encoder(data.checkpoint)[0].tasks]
    if not tasks:
        raise InputError("the data has no reference waveform for what the encoder measures; choose other data")
    runs = list(dict.fromkeys(run for task in tasks for x in study.tables for run in lines(study, x, task).values()))
    for run in runs:
        dataclasses.replace(study.model, **{run.task: run.head})  # type: ignore[arg-type]
    # Table by table and seed by seed, so that a study stopped early has something whole.
    ordered = dict.fromkeys(
        (run, seed if run.head.learned else 0)
        for table in study.tables
        for seed in range(study.seeds)
        for task in tasks
        for run in lines(study, table, task).values()
    )
    plan = {
        fold: [
            (run, seed)
            for run, seed in ordered
            if run.still == still and (fold.apart or (run.trained_on, run.tested_on) == ("all", "test"))
        ]
        for still in sorted(folds, reverse=True)
        for fold in folds[still]
    }
    folders = {
        (fold, run, seed): workdir / "folds" / fold.name / run.folder(seed)
        for fold, jobs in plan.items()
        for run, seed in jobs
    }
    scores: dict[Run, dict[int, list[Row]]] = collections.defaultdict(lambda: collections.defaultdict(list))
    with claimed(workdir, share):
        _check_resumable(study, data, workdir)
        worker = _Worker(study, data, workdir, runs, list(plan), progress=progress)
        for (_, run, seed), results in carry_out(folders, worker, share).items():
            scores[run][seed] += results.rows
    return {run: list(seeds.values()) for run, seeds in scores.items()}


def _has(recordings: Sequence[Recording], task: str) -> bool:
    labels = labels_of(recordings)
    return any(getattr(x, task) is not None if isinstance(x, Recording) else task in x.references for x in labels)


def _binding(fields: Mapping[str, object]) -> dict[str, object]:
    def without_microbatches(value: object) -> object:
        """They change a run's results only by rounding."""
        if not isinstance(value, dict):
            return value
        return {name: without_microbatches(x) for name, x in value.items() if not name.endswith("microbatch")}

    return {name: without_microbatches(value) for name, value in fields.items() if name not in _FREE_TO_CHANGE}


def _check_resumable(study: Study, data: StudyData, workdir: Path) -> None:
    parts = {"test": data.test, "train": data.train, "encoder": data.encoder}
    described = {
        "format_version": FORMAT_VERSION,
        "compares_cans": study.compares_cans,
        "study": _binding(settings.to_json(study)),
        "data": {name: digest(part) for name, part in parts.items() if part is not None},
        "checkpoint": data.checkpoint and fingerprint(load_encoder(data.checkpoint)[1]),
    }

    def updated(stored: dict[str, Any]) -> dict[str, Any]:
        return {**stored, "study": _binding(settings.completed(stored["study"], study))}

    pin(workdir / "study.json", described, updated)


class _Worker:
    def __init__(
        self,
        study: Study,
        data: StudyData,
        workdir: Path,
        runs: Sequence[Run],
        folds: Sequence[StudyFold],
        *,
        progress: bool,
    ) -> None:
        self.folds = folds
        self.study, self.data, self.workdir, self.progress = study, data, workdir, progress
        maskings = [masking for run in runs for masking in (run.masking, run.test_masking)]
        # One encoder for each vital sign is kept, since the next fold may use it again.
        self.denoisers = functools.lru_cache(maxsize=2)(
            lambda checkpoint: Denoisers(study, checkpoint, maskings, workdir / "traces", progress=progress)
        )

    def __call__(self, missing: Sequence[_Job]) -> Iterator[tuple[_Job, Results]]:
        for number, fold in enumerate(self.folds, 1):
            jobs = [(run, seed) for its, run, seed in missing if its is fold]
            yield from self._score_on_pixels(fold, [run for run, _ in jobs if run.method != "distraction"])
            yield from self._score_heads(fold, jobs, f"{fold.name} ({number} of {len(self.folds)})")

    def _score_heads(
        self, fold: StudyFold, jobs: Sequence[tuple[Run, int]], title: str
    ) -> Iterator[tuple[_Job, Results]]:
        jobs = [(run, seed) for run, seed in jobs if run.method == "distraction"]
        for run, seed in tqdm.tqdm(jobs, title, unit="run", disable=not (self.progress and jobs), mininterval=5):
            checkpoint = self.data.checkpoint or self._can(fold, run.task, None)
            method, recordings, curve = self.denoisers(checkpoint).prepare(run, fold, seed)
            protocol = self.study.protocol()
            notes: dict[str, object] = {"validation": curve} if curve else {}
            if run.task == "pulse":
                protocol = dataclasses.replace(protocol, breathing=None)
            if run in lines(self.study, "methods", "pulse").values():
                notes["beat_shapes"] = beat_shapes(method, recordings, self.study.model.conditioning)
            if run.tested_on != "test":
                # Training clips may be shorter than a window.
                protocol = dataclasses.replace(protocol, window_s=None)
            results = evaluate([method], recordings, protocol)
            yield (fold, run, seed), _own_rows(run, seed, results, method.name, **notes)

    def _can(self, fold: StudyFold, task: str, name: str | None) -> str:
        return trained_can(self.study, fold, self.workdir, task, name, progress=self.progress)

    def _score_on_pixels(self, fold: StudyFold, runs: Sequence[Run]) -> Iterator[tuple[_Job, Results]]:
        """Scores classical methods and whole CANs together, to read each recording once."""
        if not runs:
            return
        sources = {
            run: self._can(fold, run.task, run.method) if run.method in CAN_NAMES else run.method for run in runs
        }
        methods = {
            Path(source).name: with_view(load_method(source), self.study.test_crop)
            if run.method in CAN_NAMES
            else classical(source)
            for source, run in {source: run for run, source in sources.items()}.items()
        }
        results = evaluate(methods, fold.test, self.study.protocol(), progress=self.progress)
        for run, source in sources.items():
            yield (fold, run, 0), _own_rows(run, 0, results, Path(source).name)


def _own_rows(run: Run, seed: int, results: Results, method: str, **notes: object) -> Results:
    kept = (row for row in results.rows if (row.method, row.vital) == (method, VITALS[run.task]))
    rows = tuple(dataclasses.replace(row, method=run.method) for row in kept)
    source = {"run": settings.to_json(run), "seed": seed, **notes}
    return dataclasses.replace(results, rows=rows, source=source)
