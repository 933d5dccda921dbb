"""Dividing recordings so that no person is on two sides.

Every function takes any sequence of recordings. Prepared data stays lazy: no pixels are read to split it.
"""

import dataclasses
import re
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import Any

import numpy as np

from rppg_jax.errors import InputError
from rppg_jax.recording import Recording

__all__ = ["Fold", "by_subject", "by_task", "cross_dataset", "k_fold", "leave_one_subject_out", "select"]


@dataclasses.dataclass(frozen=True, eq=False)
class Fold:
    """Recordings to train on, to choose a model with, and to score it on. `validation` may be empty."""

    name: str
    train: Sequence[Recording]
    validation: Sequence[Recording]
    test: Sequence[Recording]


def select(recordings: Sequence[Recording], keep: Callable[[Any], bool]) -> Sequence[Recording]:
    """Returns the recordings for which `keep` is true. It may look at `subject`, `task` and `attributes`."""
    indices = [index for index, labels in enumerate(_labels(recordings)) if keep(labels)]
    subset = getattr(recordings, "subset", None)
    return subset(indices) if subset else [recordings[index] for index in indices]


def by_subject(recordings: Sequence[Recording], *, test: Collection[str], validation: Collection[str] = ()) -> Fold:
    """Holds out the named subjects and trains on the rest."""
    test, validation, subjects = _names(test), _names(validation), set(subjects_of(recordings))
    if unknown := (test | validation) - subjects:
        raise InputError(f"there is no subject {_listed(unknown)}; choose from {_listed(subjects)}")
    if both := test & validation:
        raise InputError(f"{_listed(both)} is in both validation and test; give each subject one side")
    if not test or test | validation == subjects:
        raise InputError(f"{len(test)} of {len(subjects)} subjects are for test; leave some for both train and test")
    return Fold(
        _listed(test),
        select(recordings, lambda labels: labels.subject not in test and labels.subject not in validation),
        select(recordings, lambda labels: labels.subject in validation),
        select(recordings, lambda labels: labels.subject in test),
    )


def k_fold(
    recordings: Sequence[Recording], *, folds: int = 5, validation_share: float = 0.0, seed: int | None = None
) -> list[Fold]:
    """Tests every subject once.

    Args:
        recordings: What to divide.
        folds: How many groups of subjects to make. Their sizes differ by one at most.
        validation_share: Share of each fold's training subjects to set aside for validation, rounded up.
        seed: Shuffles the subjects. Without it they go in natural order, which gives the papers' folds of AFRL.
    """
    subjects = subjects_of(recordings)
    if not 2 <= folds <= len(subjects):
        raise InputError(f"cannot make {folds} folds of {len(subjects)} subjects; ask for 2 or more, up to one each")
    if seed is not None:
        subjects = [subjects[index] for index in np.random.default_rng(seed).permutation(len(subjects))]
    result = []
    for number, group in enumerate(np.array_split(np.arange(len(subjects)), folds), 1):
        first, stop = group[0], group[-1] + 1
        validation = last_share(subjects[stop:] + subjects[:first], validation_share)
        fold = by_subject(recordings, test=subjects[first:stop], validation=validation)
        result.append(dataclasses.replace(fold, name=f"fold{number}"))
    return result


def leave_one_subject_out(recordings: Sequence[Recording], *, validation_share: float = 0.0) -> list[Fold]:
    """Makes a fold for each subject, named after them."""
    subjects = subjects_of(recordings)
    folds = k_fold(recordings, folds=len(subjects), validation_share=validation_share)
    return [dataclasses.replace(fold, name=subject) for fold, subject in zip(folds, subjects, strict=True)]


def by_task(
    recordings: Sequence[Recording],
    *,
    test_tasks: Collection[str],
    train_tasks: Collection[str] | None = None,
    folds: int = 5,
    validation_share: float = 0.0,
    seed: int | None = None,
) -> list[Fold]:
    """As `k_fold`, training on some tasks (by default, all that are not tested) and testing on others.

    People usually do every task, so dividing by task alone would test on the faces that were trained on.
    """
    tasks, tested = {labels.task for labels in _labels(recordings)}, _names(test_tasks)
    trained = tasks - tested if train_tasks is None else _names(train_tasks)
    if unknown := (tested | trained) - tasks:
        raise InputError(f"there is no task {_listed(unknown)}; choose from {_listed(tasks)}")
    result = []
    used = select(recordings, lambda labels: labels.task in tested or labels.task in trained)
    for fold in k_fold(used, folds=folds, validation_share=validation_share, seed=seed):
        train, validation = (
            select(side, lambda labels: labels.task in trained) for side in (fold.train, fold.validation)
        )
        test = select(fold.test, lambda labels: labels.task in tested)
        if not (len(train) and len(test)) or (validation_share and not len(validation)):
            raise InputError(f"{fold.name} has a side on which nobody did its tasks; use fewer folds or other tasks")
        result.append(Fold(fold.name, train, validation, test))
    return result


def cross_dataset(
    train: Sequence[Recording], test: Sequence[Recording], *, validation_share: float = 0.0, same_people: bool = False
) -> Fold:
    """Trains on one dataset and tests on all of another.

    Args:
        train: The source. Its last subjects in natural order are the validation side.
        test: The target.
        validation_share: Share of the source's subjects to validate on, rounded up.
        same_people: Whether a subject name in both means one person, who is then left out of `train`. Otherwise a
            shared name is an error, unless the two were prepared as different datasets, which number their own.
    """
    shared = set(subjects_of(train)) & set(subjects_of(test))
    origins = {getattr(side, "provenance", {}).get("dataset") for side in (train, test)}
    if same_people:
        train = select(train, lambda labels: labels.subject not in shared)
    elif shared and (None in origins or len(origins) == 1):
        raise InputError(f"both sides have subject {_listed(shared)}; rename them, or pass same_people=True")
    if not (len(train) and len(test)):
        raise InputError(f"there are {len(train)} recordings to train on and {len(test)} to test on; give both some")
    held = set(last_share(subjects_of(train), validation_share))
    return Fold(
        "cross_dataset",
        select(train, lambda labels: labels.subject not in held),
        select(train, lambda labels: labels.subject in held),
        test,
    )


def _labels(recordings: Sequence[Recording]) -> Sequence[Any]:
    return getattr(recordings, "entries", recordings)


def subjects_of(recordings: Sequence[Recording]) -> list[str]:
    return _in_order({labels.subject for labels in _labels(recordings)})


def last_share(subjects: list[str], share: float) -> list[str]:
    count = int(np.ceil(share * len(subjects) - 1e-9)) if 0 <= share < 1 else len(subjects)
    if count >= len(subjects):
        raise InputError(
            f"a validation_share of {share} leaves none of {len(subjects)} subjects to train on; use 0-0.5"
        )
    return subjects[len(subjects) - count :]


def _names(names: Collection[str]) -> set[str]:
    return {names} if isinstance(names, str) else set(names)


def _in_order(names: Iterable[str]) -> list[str]:
    def key(name: str) -> tuple[list[Any], str]:
        return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"([0-9]+)", name))], name

    return sorted(names, key=key)


def _listed(names: Iterable[str]) -> str:
    return ", ".join(_in_order(names))
