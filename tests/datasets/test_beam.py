import os
import sys
from pathlib import Path

import numpy as np
import pytest

from rppg_datasets import catalogue, prepare
from rppg_jax.clip import FACE
from rppg_jax.errors import InputError
from tests.datasets.trees import Toy, random_recording


def test_beam_prepares_on_other_processes(tmp_path, monkeypatch):
    pytest.importorskip("apache_beam", reason="Apache Beam is an optional extra: pip install '.[beam]'")
    from grpc._server import _Server

    # Beam's local runner would listen on every interface.
    add_port = _Server.add_insecure_port
    monkeypatch.setattr(_Server, "add_insecure_port", lambda server, _: add_port(server, "127.0.0.1:0"))
    monkeypatch.setenv("no_grpc_proxy", "localhost")
    monkeypatch.chdir(Path(__file__).parents[2])  # Workers import the toy builder from here.
    monkeypatch.setitem(catalogue._BUILDERS, "toy", Toy)
    for seed in range(6):
        (tmp_path / f"r{seed}.txt").write_text(str(seed))

    flags = ["--direct_running_mode=multi_processing", "--direct_num_workers=2"]
    recordings = prepare("toy", data_dir=tmp_path / "out", manual_dir=tmp_path, beam_options=flags)

    assert [entry.name for entry in recordings.entries] == [f"r{seed}" for seed in range(6)]
    expected = random_recording(5, name="r5", crops=recordings.crops)
    np.testing.assert_array_equal(recordings[5].clip.crops[FACE], expected.clip.crops[FACE])
    processes = {int(line.split()[1]) for line in (tmp_path / "reads.log").read_text().splitlines()}
    assert len(processes - {os.getpid()}) == 2


def test_without_beam_the_extra_is_named(tmp_path, monkeypatch):
    for module in ("apache_beam", "apache_beam.runners.portability.fn_api_runner"):
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match="pip install apache-beam"):
        prepare("synthetic", data_dir=tmp_path, beam_options=[])
