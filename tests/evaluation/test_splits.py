import itertools
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rppg_jax.errors import InputError
from rppg_jax.evaluation import splits
from rppg_jax.recording import Recording


def people(numbers, tasks=("still", "talking")):
    return [Recording(None, f"P{number}", task) for task in tasks for number in numbers]


def prepared(dataset, numbers):
    """Prepared data whose files do not exist, so that reading any of it fails."""
    from rppg_datasets import Entry, Recordings

    entries = [Entry("r", r.subject, r.task, {}, 1.0, 30, 30, (), Path("nowhere"), 0) for r in people(numbers)]
    return Recordings(tuple(entries), (), {"dataset": dataset})


def subjects(side):
    return {labels.subject for labels in getattr(side, "entries", side)}


def assert_no_leak(fold):
    for one, other in itertools.combinations((fold.train, fold.validation, fold.test), 2):
        assert not subjects(one) & subjects(other)


@given(
    repeats=st.lists(st.integers(0, 11), max_size=20),
    folds=st.integers(2, 6),
    share=st.sampled_from([0, 0.1, 0.4]),
    seed=st.none() | st.integers(0, 99),
)
def test_no_subject_leaks_and_every_recording_is_tested_once(repeats, folds, share, seed):
    recordings = people([*repeats, *range(6)])
    everything = sorted(map(id, recordings))
    for made in (
        splits.k_fold(recordings, folds=folds, validation_share=share, seed=seed),
        splits.leave_one_subject_out(recordings, validation_share=share),
    ):
        assert sorted(id(recording) for fold in made for recording in fold.test) == everything
        for fold in made:
            assert_no_leak(fold)
            assert sorted(map(id, [*fold.train, *fold.validation, *fold.test])) == everything
            assert (bool(fold.train), bool(fold.validation)) == (True, share > 0)
    for fold in splits.by_task(recordings, test_tasks=["talking"], folds=folds, validation_share=share, seed=seed):
        assert_no_leak(fold)
        assert ({r.task for r in [*fold.train, *fold.validation]}, {r.task for r in fold.test}) == (
            {"still"},
            {"talking"},
        )


def test_five_folds_of_afrl_are_the_published_ones_and_read_no_pixels():
    folds = splits.k_fold(prepared("afrl", sorted(set(range(1, 28)) - {19, 24}, key=str)))
    published = [range(1, 6), range(6, 11), range(11, 16), (16, 17, 18, 20, 21), (22, 23, 25, 26, 27)]
    assert [subjects(fold.test) for fold in folds] == [{f"P{number}" for number in fold} for fold in published]


def test_a_seed_decides_the_folds_whatever_the_order():
    def tested(recordings, seed):
        return [subjects(fold.test) for fold in splits.k_fold(recordings, seed=seed)]

    recordings = people(range(20))
    assert tested(recordings, 1) == tested(recordings[::-1], 1) != tested(recordings, 2)


def test_across_datasets_a_shared_name_is_never_ignored():
    fold = splits.cross_dataset(prepared("pure", range(10)), prepared("cohface", range(3)), validation_share=0.2)
    assert (len(fold.train), subjects(fold.validation), len(fold.test)) == (16, {"P8", "P9"}, 6)
    for source, target in [(people(range(4)), people([3, 4])), (prepared("a", range(4)), prepared("a", [3, 4]))]:
        with pytest.raises(InputError, match="both sides have subject P3"):
            splits.cross_dataset(source, target)
        assert_no_leak(splits.cross_dataset(source, target, same_people=True))


@pytest.mark.parametrize(
    ("split", "options", "message"),
    [
        (splits.k_fold, {"folds": 4}, "4 folds of 3"),
        (splits.k_fold, {"folds": 3, "validation_share": 0.9}, "none of 2"),
        (splits.by_subject, {"test": ["P7"]}, "no subject P7"),
        (splits.by_subject, {"test": ["P1"], "validation": ["P1"]}, "both validation and test"),
        (splits.by_subject, {"test": ["P0", "P1", "P2"]}, "leave some"),
        (splits.by_task, {"test_tasks": ["walking"]}, "no task walking"),
        (splits.by_task, {"test_tasks": ["still", "talking"], "folds": 2}, "nobody did"),
    ],
)
def test_impossible_splits_are_refused(split, options, message):
    with pytest.raises(InputError, match=message):
        split(people(range(3)), **options)
