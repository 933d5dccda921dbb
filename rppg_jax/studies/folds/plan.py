"""What a study has to do: its folds, and what one run is."""

import dataclasses
import hashlib
import json
from collections.abc import Collection, Sequence
from typing import Any, Literal

from rppg_jax.errors import InputError
from rppg_jax.evaluation import splits
from rppg_jax.models import settings
from rppg_jax.models.distraction.heads import Head
from rppg_jax.models.distraction.pooling import Masking
from rppg_jax.recording import Recording
from rppg_jax.studies.folds.study import Study
from rppg_jax.training.data import split_stages

VITALS = {"pulse": "heart", "breathing": "breathing"}


@dataclasses.dataclass(frozen=True, eq=False)
class StudyData:
    """What a study reads.

    Attributes:
        test: The recordings to score.
        train: Other people's, to train on. Without them `test` is cross-validated.
        encoder: Other people's, for the encoder alone.
        checkpoint: A trained encoder, in place of training one. `encoder` then says what it was trained on.
    """

    test: Sequence[Recording]
    train: Sequence[Recording] | None = None
    encoder: Sequence[Recording] | None = None
    checkpoint: str | None = None


@dataclasses.dataclass(frozen=True, eq=False)
class StudyFold:
    """The recordings of the encoder, of the denoisers and of the scores. `apart` says that the first two differ."""

    name: str
    encoder: Sequence[Recording]
    train: Sequence[Recording]
    test: Sequence[Recording]
    apart: bool


@dataclasses.dataclass(frozen=True)
class Run:
    """One way of getting one waveform. Tables that show the same run share its results.

    Attributes:
        task: `pulse` or `breathing`.
        method: `distraction`, a classical method or a CAN.
        region: Replaces the masking's region after training.
        trained_on: `own` is the encoder's training clips, and `matched` as many of the denoisers' own.
        tested_on: Those two, or the fold's `test`.
        still: Whether it runs on the folds from still to moving.
        swapped: Whether each tested recording gets the next one's noise, to show that the head uses its own.
    """

    task: str
    method: str = "distraction"
    head: Head = Head(kind="none")  # noqa: RUF009 (it is frozen)
    masking: Masking = Masking()  # noqa: RUF009
    region: Literal["centre", "edges"] | None = None
    trained_on: Literal["all", "own", "matched"] = "all"
    tested_on: Literal["test", "own", "matched"] = "test"
    still: bool = False
    swapped: bool = False

    @property
    def as_trained(self) -> "Run":
        """The run whose head this one uses."""
        return dataclasses.replace(self, region=None, swapped=False)

    @property
    def test_masking(self) -> Masking:
        return dataclasses.replace(self.masking, region=self.region or self.masking.region)

    def folder(self, seed: int) -> str:
        digest = hashlib.sha256(json.dumps(settings.changed(self)).encode()).hexdigest()[:10]
        return f"{self.task}-{self.head.kind if self.method == 'distraction' else self.method}-{digest}-{seed}"


def labels_of(recordings: Sequence[Recording]) -> Sequence[Any]:
    """Returns each recording's `subject`, `task` and `attributes`, reading no pixels of prepared data."""
    return getattr(recordings, "entries", recordings)


def is_infrared(labels: Any) -> bool:
    return labels.attributes.get("spectrum") == "infrared" or labels.attributes.get("camera") == "nir"


def make_folds(study: Study, data: StudyData, *, still: bool) -> list[StudyFold]:
    """Returns the main folds, or with `still` those that train on still tasks, if the data has both kinds."""
    if study.needs and getattr(data, study.needs) is None and not (study.needs == "encoder" and data.checkpoint):
        raise InputError(f"this protocol trains on another dataset (the paper's is AFRL); give --{study.needs}_dataset")
    if data.encoder is not None:
        splits.cross_dataset(data.encoder, data.test)  # It refuses shared subjects.
    if data.train is not None:
        folds = [splits.cross_dataset(data.train, data.test)]
    else:
        folds = splits.k_fold(data.test, folds=study.folds or len({x.subject for x in labels_of(data.test)}))
    tasks = sorted({labels.task for labels in labels_of(data.test)})
    pairs: dict[str, tuple[Collection[str], Collection[str]]] = {"": ((), ())}
    if still:
        pairs = {"-from_still": (study.still_tasks, study.moving_tasks)}
    elif study.per_task:
        pairs = {f"-task{number}": ([task], [task]) for number, task in enumerate(tasks, 1)}
    result = []
    for fold in folds:
        for suffix, (trained, tested) in pairs.items():
            train, test = _doing(fold.train, trained), _doing(fold.test, tested)
            if not len(test) or (still and not any(len(_doing(other.train, trained)) for other in folds)):
                continue
            encoder, apart = train, data.encoder is not None
            if data.encoder is not None:
                encoder = data.encoder
            elif study.held_out and not data.checkpoint and not study.compares_cans:
                (encoder, train), apart = split_stages(train, study.held_out), True
            encoder = _allowed(_doing(encoder, study.encoder_tasks), study.encoder.data.leave_out)
            train = _allowed(train, study.denoiser.data.leave_out)
            if not len(train) or not (len(encoder) or data.checkpoint):
                raise InputError(f"{fold.name}{suffix} has nothing to train on; check the tasks, or use other folds")
            result.append(StudyFold(fold.name + suffix, encoder, train, test, apart))
    return result


def _doing(recordings: Sequence[Recording], tasks: Collection[str]) -> Sequence[Recording]:
    return splits.select(recordings, lambda labels: not tasks or labels.task in tasks)


def _allowed(recordings: Sequence[Recording], leave_out: Collection[str]) -> Sequence[Recording]:
    return splits.select(recordings, lambda x: not any(f"{k}={v}" in leave_out for k, v in x.attributes.items()))
