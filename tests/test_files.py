from pathlib import Path

import pytest

from rppg_jax.errors import InputError
from rppg_jax.files import as_path, atomic_path, check_output, is_address, places, writing

NAMES = ["a.json", "b/c.json", "d.bin"]


def write_folder(target):
    with atomic_path(target) as temporary:
        (temporary / "b").mkdir(parents=True)
        for name in NAMES:
            (temporary / name).write_text(name)


def test_an_address_is_never_taken_for_a_local_folder_nor_the_reverse(bucket):
    for written in ("gs://bucket/run", "gs://bucket/run/", Path("gs://bucket/run")):
        assert str(as_path(written)) == "gs://bucket/run"
    for local in ("runs/gs", "C://runs", "./gs:/bucket", "a:b"):
        assert not is_address(as_path(local))
    for unusable in ("gs://", "https://example.invalid/run", "GS://bucket/run", "gs://bucket/run[1]", "gs://a/../b"):
        with pytest.raises(InputError, match="bucket"):
            as_path(unusable)
    with pytest.raises(InputError, match="cannot go to a bucket"):
        check_output("gs://bucket/out.mp4")


def test_a_bucket_that_cannot_be_written_is_refused_and_a_check_leaves_nothing(bucket):
    with pytest.raises(InputError, match=r"^gs://other/run: .*403.*credentials$"):
        places.check_writable("gs://other/run")
    places.check_writable("gs://bucket/run")
    assert not bucket.names()


@pytest.mark.parametrize("mounted", [False, True])
def test_a_folder_that_cannot_be_renamed_gets_its_description_last_or_nothing(bucket, mount, monkeypatch, mounted):
    root, move, order = mount if mounted else as_path("gs://bucket"), writing._move_file, []

    def recorded(source, target):
        order.append(target.relative_to(root).as_posix())
        if order[-1] == "failed/a.json":
            raise KeyboardInterrupt
        move(source, target)

    monkeypatch.setattr(writing, "_move_file", recorded)
    write_folder(root / "whole")
    assert order[-1] == "whole/a.json"
    with pytest.raises(KeyboardInterrupt):
        write_folder(root / "failed")
    assert [file.read_text() for file in places.files_under(root)] == NAMES
