import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest

from rppg_datasets import catalogue, fetching, load, prepare
from rppg_jax.errors import InputError
from rppg_jax.files import as_path, places, writing
from tests.datasets.trees import Toy

DATA = "gs://bucket/data"


@pytest.fixture
def raw(tmp_path, monkeypatch):
    monkeypatch.setitem(catalogue._BUILDERS, "toy", Toy)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setenv(fetching._FOLDER_VARIABLE, str(tmp_path / "fetched"))
    for name in ("raw", "fetched"):
        (tmp_path / name).mkdir()
    for seed in range(3):
        (tmp_path / "raw" / f"r{seed}.txt").write_text(str(seed))
    return tmp_path / "raw"


def pulses(recordings):
    return [recording.pulse.values.tolist() for recording in recordings]


def fetched(raw):
    return sorted(path.name for path in raw.parent.glob("fetched/*/shards/*"))


@pytest.mark.parametrize("mounted", [False, True])
def test_data_is_prepared_where_no_folder_can_be_renamed(raw, bucket, mount, mounted):
    data_dir, options = mount if mounted else DATA, {"manual_dir": raw, "workers": 1}
    expected = pulses(prepare("toy", data_dir=raw.parent / "plain", **options))
    assert pulses(prepare("toy", data_dir=data_dir, **options)) == expected
    reads = (raw / "reads.log").read_text()
    assert pulses(pickle.loads(pickle.dumps(prepare("toy", data_dir=data_dir, **options)))) == expected
    assert (raw / "reads.log").read_text() == reads and not list(raw.parent.glob("cache/*/preparing/*"))
    with pytest.raises(InputError, match=f"^{data_dir}/toy/.*already prepared with exclude"):
        prepare("toy", data_dir=data_dir, exclude=["r0"], **options)
    held = [sorted(file.name for file in places.files_under(as_path(x))) for x in (data_dir, raw.parent / "plain")]
    assert held[0] == held[1]


def test_a_failed_upload_leaves_no_dataset_and_is_repeated_without_preparing_again(raw, bucket, monkeypatch):
    def fail_on_index(source, target):
        if target.name == "recordings.json":
            raise InputError("the network is gone")
        places.copy_file(source, target)

    with monkeypatch.context() as patch, pytest.raises(InputError, match="network is gone"):
        patch.setattr(writing, "copy_file", fail_on_index)
        prepare("toy", data_dir=DATA, manual_dir=raw, workers=1)
    with pytest.raises(InputError, match="is not prepared here"):
        load("toy", data_dir=DATA)
    assert len(prepare("toy", data_dir=DATA, manual_dir=raw, workers=1)) == 3
    assert len((raw / "reads.log").read_text().splitlines()) == 3


def test_only_the_shards_that_are_read_are_fetched_and_none_goes_stale(raw, bucket, monkeypatch):
    prepare("toy", data_dir=DATA, manual_dir=raw, workers=1)
    monkeypatch.setenv("TFDS_DATA_DIR", DATA)
    recordings = load("toy")
    names = [entry.path.name for entry in recordings.entries]
    first = recordings[1].pulse.values
    assert fetched(raw) == names[1:2] and recordings.entries[1].dataset == "toy"

    places.remove_folder(as_path(DATA))
    (raw / "r1.txt").write_text("17")
    recordings = prepare("toy", manual_dir=raw, workers=1)
    assert not np.array_equal(recordings[1].pulse.values, first)

    monkeypatch.setattr(fetching, "_SPARE_BYTES", 2 * shutil.disk_usage(raw).total)
    monkeypatch.setattr(fetching, "_IN_USE_S", -1.0)
    assert recordings[2].clip.name == "r2" and fetched(raw) == names[2:]


def test_what_cannot_work_is_refused_before_a_recording_is_read(raw, bucket):
    with pytest.raises(InputError, match="the bucket cannot be used"):
        prepare("toy", data_dir="gs://other/data", manual_dir=raw)
    with pytest.raises(InputError, match="raw data is read from a folder"):
        prepare("toy", data_dir=DATA, manual_dir=Path("gs://bucket/raw"))
    with pytest.raises(InputError, match="Beam's workers need a folder"):
        prepare("toy", data_dir=DATA, manual_dir=raw, beam_options=[])
    assert not (raw / "reads.log").exists() and not bucket.names()
