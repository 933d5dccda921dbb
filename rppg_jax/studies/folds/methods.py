"""Training what a study compares, and turning it into methods to score."""

import dataclasses
import functools
import hashlib
from collections.abc import Hashable, Sequence
from pathlib import Path

import numpy as np
import tqdm

from rppg_jax.clip import BODY, FACE, Clip, Crop, Span
from rppg_jax.errors import InputError
from rppg_jax.experiment.runs import in_turn
from rppg_jax.method import MIN_SPAN_S, Method, Waveforms
from rppg_jax.models.base import Params
from rppg_jax.models.can.model import Can
from rppg_jax.models.distraction.heads import denoise
from rppg_jax.models.distraction.pooling import Masking
from rppg_jax.recording import Recording
from rppg_jax.registry import get_method
from rppg_jax.studies.distraction.head_fitting import Curve, fit_head, fit_head_patiently
from rppg_jax.studies.folds.plan import Run, StudyFold, labels_of
from rppg_jax.studies.folds.study import Study
from rppg_jax.studies.folds.traces import StoringEncoder
from rppg_jax.training.data import split_stages
from rppg_jax.training.loop import train
from rppg_jax.training.recordings import stored_crop
from rppg_jax.training.second_stage import load_encoder
from rppg_jax.weights.card import checkpoint_folders

_CENTRE = Crop("centre", 36)


def digest(recordings: Sequence[Recording]) -> str:
    """Returns a short fingerprint of which recordings these are."""
    names = (f"{x.clip.name if isinstance(x, Recording) else x.name} {x.subject}" for x in labels_of(recordings))
    return hashlib.sha256("\n".join(names).encode()).hexdigest()[:12]


def trained_can(study: Study, fold: StudyFold, workdir: Path, task: str, name: str | None, *, progress: bool) -> str:
    """Trains the study's CAN, or the one named, in the common loop unless that is done, and returns its folder."""
    config, model = study.encoder, study.encoder.model
    assert isinstance(model, Can)
    model = dataclasses.replace(model, name=name or model.name)
    if task not in model.tasks:
        model = dataclasses.replace(model, vital="breathing" if task == "breathing" else "pulse")
    if name and study.can_batch_sizes:
        size = study.can_batch_sizes[("2d", "ts", "3d", "hybrid").index(model.variant)]
        config = dataclasses.replace(config, batch_size=size)
    folder = workdir / "cans" / "-".join([model.name, *model.tasks, digest(fold.encoder)])
    with in_turn(folder):
        if not ((folder / "finished").exists() and checkpoint_folders(folder)):
            train(
                dataclasses.replace(config, model=model),
                folder,
                _cut_down(fold, model.crops, config.data.cache_gb),
                progress=progress,
            )
            (folder / "finished").touch()
    return str(folder)


@functools.lru_cache(maxsize=1)
def _cut_down(fold: StudyFold, crops: tuple[Crop, ...], budget_gb: float) -> Sequence[Recording]:
    """Returns the encoder's recordings, in memory if those crops fit, since a dozen networks may read them."""
    entries = getattr(fold.encoder, "entries", None)
    pixels = sum(crop.size**2 for crop in crops)
    if entries is None or 6 * pixels * sum(entry.frames for entry in entries) > budget_gb * 1e9:
        return fold.encoder
    return [
        dataclasses.replace(x, clip=dataclasses.replace(x.clip, crops={crop: stored_crop(x, crop) for crop in crops}))
        for x in fold.encoder
    ]


def with_view(method: Method, view: Crop | None) -> Method:
    """Returns a method that reads `view` in place of its own crop."""

    def run(span: Span) -> Waveforms:
        return method.run(viewed(span, method.crops[0], view))

    return dataclasses.replace(method, run=run)


def viewed(span: Span, own: Crop, view: Crop | None) -> Span:
    """Returns a span in which `view`, if there is one, stands in for the crop `own`."""
    if view is None:
        return span
    if view not in span.clip.crops:
        raise InputError(f"{span.clip.name}: this protocol needs {view}; prepare the data with that crop")
    crops = {dataclasses.replace(own, size=view.size): span.clip.crops[view]}
    return dataclasses.replace(span, clip=dataclasses.replace(span.clip, crops=crops))


def classical(name: str) -> Method:
    """Returns a classical method that makes do with the central square where, as in AFRL, there is nothing else."""
    method = get_method(name)

    def run(span: Span) -> Waveforms:
        if set(span.clip.crops) == {_CENTRE}:
            middle = span.clip.crops[_CENTRE][:, 2:-2, 2:-2]
            crops = {dataclasses.replace(crop, size=32): middle for crop in (FACE, BODY)}
            span = dataclasses.replace(span, clip=dataclasses.replace(span.clip, crops=crops))
        return method.run(span)

    return dataclasses.replace(method, run=run)


class Denoisers:
    """Every denoiser on one frozen encoder, which runs once on each recording."""

    def __init__(
        self, study: Study, checkpoint: str, maskings: Sequence[Masking], traces: Path, *, progress: bool
    ) -> None:
        self.can, params = load_encoder(checkpoint)
        self._study, self._progress = study, progress
        # Colours are chosen afterwards, by zeroing the others.
        self._maskings = list(dict.fromkeys(dataclasses.replace(masking, channels="rgb") for masking in maskings))
        self._encoder = StoringEncoder(self.can, params, self._maskings, study.model.conditioning, traces)
        self._recordings: dict[Hashable, Recording] = {}
        self._signals: dict[Clip, dict[int, dict[str, np.ndarray]]] = {}
        self._targets = functools.cache(self._span_targets)
        self._fit = functools.lru_cache(maxsize=64)(self._fitted)

    def prepare(self, run: Run, fold: StudyFold, seed: int) -> tuple[Method, list[Recording], Curve | None]:
        """Trains a run's head. Returns it as a method, the pixel-less recordings to score it on, and its checks."""
        params, curve = self._fit(run.as_trained, fold, seed) if run.head.learned else (None, None)
        recordings = self._part(fold, run.tested_on)
        clips = [x.clip for x in recordings if self._signals[x.clip]]
        if run.swapped and len(clips) == 1:
            raise InputError(f"{fold.name} tests one recording, so it has no other's noise; set swaps=false")
        following = dict(zip(clips, [*clips[1:], *clips[:1]], strict=True))

        def waveforms(span: Span) -> Waveforms:
            signals = self._inputs(span.clip, span.start, run.task, run.test_masking)
            if run.swapped:
                other = following[span.clip]
                noise = self._inputs(other, min(self._signals[other]), run.task, run.test_masking)[:3]
                signals[:3] = np.pad(noise, ((0, 0), (0, signals.shape[1])), "reflect")[:, : signals.shape[1]]
            return Waveforms(**{run.task: denoise(run.head, params, signals)})

        return Method(run.method, (), waveforms), recordings, curve

    def _fitted(self, run: Run, fold: StudyFold, seed: int) -> tuple[Params, Curve | None]:
        def spans(recordings: Sequence[Recording]) -> list[np.ndarray]:
            return [
                np.concatenate([self._inputs(recording.clip, start, run.task, run.masking), targets]).T
                for recording in recordings
                for start, targets in self._targets(recording, run.task).items()
            ]

        recordings, patience = self._part(fold, run.trained_on), self._study.patience
        config = dataclasses.replace(self._study.denoiser, seed=self._study.denoiser.seed + seed)
        if not patience:
            return fit_head(run.head, spans(recordings), config), None
        if len({recording.subject for recording in recordings}) < 2:
            raise InputError(f"{fold.name} trains on one subject, which leaves nobody to validate on; set patience=0")
        training, validation = split_stages(recordings, config.data.validation_fraction)
        return fit_head_patiently(run.head, spans(training), spans(validation), config, patience)

    def _span_targets(self, recording: Recording, task: str) -> dict[int, np.ndarray]:
        spans = (span for span in recording.clip.spans() if span.start in self._signals[recording.clip])
        return {span.start: self._encoder.targets(recording, span)[task] for span in spans}

    def _inputs(self, clip: Clip, start: int, task: str, masking: Masking) -> np.ndarray:
        signals = self._signals[clip][start][task][self._maskings.index(dataclasses.replace(masking, channels="rgb"))]
        return signals * np.append(masking.kept, np.float32(1))[:, None]

    def _part(self, fold: StudyFold, part: str) -> list[Recording]:
        recordings = {"test": fold.test, "own": fold.encoder}.get(part, fold.train)
        count = min(len(fold.encoder), len(fold.train)) if part in ("own", "matched") else len(recordings)
        labels = labels_of(recordings)
        # Prepared recordings are new objects at each read, so they are known by where they are stored.
        keys = {
            index: (part == "test" and self._study.test_crop, x if isinstance(x, Recording) else (x.path, x.position))
            for index in np.linspace(0, len(recordings) - 1, count).round().astype(int).tolist()
            for x in [labels[index]]
        }
        missing = [index for index, key in keys.items() if key not in self._recordings]
        for index in tqdm.tqdm(missing, "Encoding", disable=not (self._progress and missing), mininterval=5):
            recording, view = recordings[index], self._study.test_crop if part == "test" else None
            clip = dataclasses.replace(recording.clip, crops={})
            self._signals[clip] = {
                span.start: self._encoder(viewed(span, self.can.crops[0], view))
                for span in recording.clip.spans()
                if span.last_s - span.start_s >= MIN_SPAN_S
            }
            self._recordings[keys[index]] = dataclasses.replace(recording, clip=clip)
        return [self._recordings[key] for key in keys.values()]
