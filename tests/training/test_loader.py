import collections
import dataclasses
from collections.abc import Sequence

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rppg_jax.clip import Crop
from rppg_jax.errors import InputError
from rppg_jax.training import Concatenation, DataConfig
from rppg_jax.training.data import prepare_data
from rppg_jax.training.loader import batches
from tests.training import toy


@dataclasses.dataclass(frozen=True, kw_only=True)
class Spy(toy.Toy):
    def summarise(self, span):
        return {"clip": np.array(int(span.clip.name.removeprefix("clip")))}

    def example(self, excerpt, rng):
        extra = {"times_s": excerpt.times_s, "breathing_valid": excerpt.breathing_valid, "speed": excerpt.speed}
        return {**super().example(excerpt, rng), **excerpt.summary, **extra}


class Counted(Sequence):
    def __init__(self, items):
        self.items, self.reads = items, collections.Counter()

    def __len__(self):
        return len(self.items)

    def __getitem__(self, index):
        self.reads[index] += 1
        return self.items[index]


def prepare(recordings, validation=(), seed=0, **data):
    return prepare_data(
        toy.config(model=Spy(), seed=seed, data=DataConfig(**data)), recordings, validation, progress=False
    )


def collect(data, count, batch_size=4, **options):
    found = batches(data.training, count, batch_size, **options)
    return [dict(zip(batch["index"].tolist(), batch["example"]["frames"].tolist(), strict=True)) for batch in found]


@given(first=st.integers(0, 5), hosts=st.sampled_from([1, 2, 4]), seed=st.integers(0, 9))
def test_resuming_and_sharding_give_the_same_global_batches(first, hosts, seed):
    def data(seed):
        return prepare(toy.recordings(3), seed=seed, speed=(0.7, 1.4), flip=True)

    whole = collect(data(seed), 24)
    shards = [collect(data(seed), 24, first_batch=first, host=host, hosts=hosts) for host in range(hosts)]
    assert {len(batch) for shard in shards for batch in shard} == {4 // hosts}
    assert [dict(collections.ChainMap(*parts)) for parts in zip(*shards, strict=True)] == whole[first:]
    assert collect(data(seed + 1), 24) != whole


def test_a_host_keeps_to_its_part_of_the_recordings():
    data = prepare([toy.recording(seed, 2.0) for seed in range(100)])
    for host in range(4):
        share = batches(data.training, 3 * data.per_epoch, 100, host=host, hosts=4)
        clips = np.concatenate([batch["example"]["clip"] for batch in share])
        assert np.abs(clips - (12 + 25 * host)).max() < 25


@pytest.mark.parametrize(("cache_gb", "most_reads"), [(1.0, 1), (3e-5, 3)])
def test_an_epoch_covers_all_mixes_them_and_reads_each_once(cache_gb, most_reads):
    recordings = Counted([toy.recording(seed, 10.0) for seed in range(12)])
    data = prepare(recordings, cache_gb=cache_gb)
    clips = np.array([data.training(index)["clip"] for index in range(2 * data.per_epoch)]).reshape(2, -1)
    assert (np.sort(clips) == np.repeat(np.arange(12), 10)).all() and (clips[0] != clips[1]).any()
    assert np.mean([len(set(batch)) for batch in clips.reshape(-1, 8)]) > 3
    assert max(recordings.reads.values()) == most_reads


@pytest.mark.parametrize("frame_rate_hz", [15.0, 29.3, 60.0])
def test_frames_and_reference_are_resampled_together(frame_rate_hz):
    recording = toy.recording(0, 1.5, frame_rate_hz=frame_rate_hz, crop=Crop("tracked", 4, 1.3))
    data = prepare([recording], speed=(0.5, 2.0))
    examples = [data.training(index) for index in range(40)]
    for example in examples:
        colour = example["frames"].mean((1, 2))
        np.testing.assert_allclose(100 * (colour[:, 1] - colour[:, 0]), example["pulse"], atol=0.2)
        np.testing.assert_allclose(np.diff(example["times_s"]), example["speed"] / 30)
        assert example["times_s"][-1] <= recording.clip.times_s[-1] + 1e-3
        assert not example["breathing_valid"].any()
    speeds = [example["speed"] for example in examples]
    assert min(speeds) < 0.6 and max(speeds) > 1.25


def test_about_half_of_the_training_windows_are_mirrored():
    recordings = toy.recordings(2)
    for recording in recordings:
        recording.clip.crops[toy.CROP][:, :, 0] = 0
    data = prepare(recordings[:1], recordings[1:], flip=True)
    assert 15 < sum(data.training(index)["frames"][:, :, 0].all() for index in range(60)) < 45
    assert not any(data.validation(index)["frames"][:, :, 0].any() for index in range(data.validation_count))


def test_what_is_left_out_is_reported_and_no_window_crosses_a_lost_face():
    broken, faceless = toy.recording(0), toy.recording(4)
    broken.clip.found[20:25] = faceless.clip.found[:] = False
    others = [toy.recording(1, 0.5), toy.recording(2, pulse="none"), dataclasses.replace(toy.recording(3), pulse=None)]
    data = prepare([broken, *others, faceless], leave_out=("pulse=none",))
    assert data.notes[:4] == [
        "Left out spans shorter than a window of 1.0 s (2): clip0, clip1",
        "Left out recordings with pulse=none (1): clip2",
        "Left out recordings without the references that toy needs (1): clip3",
        "Left out recordings in which no face was seen (1): clip4",
    ]
    assert min(data.training(index)["times_s"][0] for index in range(30)) >= 25 / 30
    with pytest.raises(InputError, match=r"no recording can be trained on.*shorter than a window"):
        prepare(others[:1])


def test_no_subject_is_on_both_sides():
    recordings = [toy.recording(seed, 2.0, subject=f"person{seed % 5}") for seed in range(15)]
    data = prepare(recordings, None, validation_fraction=0.4)
    trained = {data.training(index)["clip"] % 5 for index in range(data.per_epoch)}
    checked = {data.validation(index)["clip"] % 5 for index in range(data.validation_count)}
    assert (len(trained), len(checked), len(trained | checked)) == (3, 2, 5)
    with pytest.raises(InputError, match="person0 are in both"):
        prepare(recordings[:5], recordings[5:6])


def test_the_last_batch_is_filled_with_weightless_windows():
    last = list(batches(lambda index: {"x": np.array(index)}, 6, 4))[-1]
    assert (last["example"]["x"].tolist(), last["weight"].tolist()) == ([4, 5, 5, 5], [1, 1, 0, 0])


@given(st.lists(st.lists(st.integers(), max_size=3), max_size=4))
def test_concatenation(parts):
    assert list(Concatenation(parts)) == [item for part in parts for item in part]


def test_sway_moves_frames_and_reference_together_within_the_same_stretch():
    recording = toy.recording(0, 10.0)
    data = prepare([recording], sway=0.5)
    examples = [data.training(index) for index in range(20)]
    steps_s = np.diff([example["times_s"] for example in examples])
    assert 4 < (np.ptp(steps_s, axis=1) > 1e-6).sum() < 16
    np.testing.assert_allclose(steps_s.mean(axis=1), 1 / 30)
    for example in examples:
        np.testing.assert_array_equal(example["pulse"], recording.pulse.at(example["times_s"])[0])
