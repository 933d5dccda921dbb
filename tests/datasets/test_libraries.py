import subprocess
import sys
from pathlib import Path

import pytest

import rppg_datasets
from rppg_datasets import catalogue, schema
from rppg_jax.clip import BODY
from rppg_jax.errors import InputError
from tests.datasets.trees import random_recording

PREPARED = Path(__file__).with_name("format_1")


def run(code, folder):
    done = subprocess.run([sys.executable, "-c", code], cwd=folder, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout.splitlines()


def test_loading_imports_no_tfds_and_a_later_import_finds_every_builder(tmp_path):
    code = f"""
import sys, rppg_datasets, rppg_datasets.checks
print(rppg_datasets.load("toy", data_dir={str(PREPARED)!r})[0].clip.name, "tensorflow_datasets" in sys.modules)
import tensorflow_datasets as tfds
print(*(tfds.builder_cls(name).__module__ for name in rppg_datasets.DATASET_NAMES))
"""
    assert run(code, tmp_path) == ["r0 False", " ".join(f"rppg_datasets.{name}" for name in catalogue._BUILDERS)]


def test_with_a_clash_of_protobuf_loading_works_and_preparing_gives_the_remedy(tmp_path):
    (tmp_path / "tensorflow_metadata.py").write_text("raise Exception('incompatible Protobuf Gencode/Runtime')")
    code = f"""
import rppg_datasets
print(rppg_datasets.load("toy", data_dir={str(PREPARED)!r})[0].clip.name)
try:
    rppg_datasets.prepare("synthetic", data_dir="out")
except ValueError as error:
    print(error)
"""
    name, message = run(code, tmp_path)
    assert name == "r0" and "`pip install tensorflow-metadata==1.17.3`" in message


def test_on_windows_datasets_say_why_they_cannot_work(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "array_record.python.array_record_module", None)
    monkeypatch.setattr(sys, "platform", "win32")
    with pytest.raises(InputError, match="Windows; use WSL"):
        rppg_datasets.load("toy", data_dir=PREPARED)
    with pytest.raises(InputError, match="Windows; use WSL"):
        rppg_datasets.prepare("synthetic", data_dir=tmp_path)


def test_a_record_has_the_bytes_of_a_real_example():
    from tensorflow_datasets.proto import tf_example_pb2

    data = schema.encode(random_recording(0, name="r", crops=[BODY]), [BODY])
    example = tf_example_pb2.Example.FromString(data)
    example.DiscardUnknownFields()
    assert example.features.feature["name"].bytes_list.value == [b"r"]
    assert example.SerializeToString(deterministic=True) == data
