import os
import shutil
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from rppg_jax.training import train
from rppg_jax.weights import read_card
from tests.training import toy


def launch(workdir, *options, devices=1):
    environment = {name: value for name, value in os.environ.items() if not name.lower().endswith("_proxy")}
    environment.update(JAX_PLATFORMS="cpu", XLA_FLAGS=f"--xla_force_host_platform_device_count={devices}")
    command = [sys.executable, "-m", "tests.training.worker", str(workdir), *options]
    return subprocess.Popen(command, cwd=Path(__file__).parents[2], env=environment, stdout=subprocess.PIPE, text=True)


def finish(*processes):
    try:
        return [(process.communicate(timeout=600)[0], process.returncode) for process in processes]
    finally:
        for process in processes:
            process.kill()


def assert_same_run(outcome, devices, finished):
    output, status = outcome
    assert status == 0
    count, best_step, best_loss = output.splitlines()[-1].split()
    assert (int(count), int(best_step)) == (devices, finished[1].best_step)
    assert float(best_loss) == pytest.approx(finished[1].best_loss, rel=1e-3)


@pytest.mark.parametrize(("devices", "options"), [(2, ["--microbatch=3"]), (8, [])])
def test_any_number_of_devices_gives_the_same_weights(finished, tmp_path, devices, options):
    assert_same_run(*finish(launch(tmp_path, *options, devices=devices)), devices, finished)
    toy.assert_same_weights(tmp_path, finished[0], atol=1e-4)
    if devices == 8:
        shutil.rmtree(tmp_path / "checkpoints/00000040")
        train(toy.config(), tmp_path, toy.recordings(), progress=False)
        toy.assert_same_weights(tmp_path, finished[0], atol=1e-4)


def test_two_hosts_resume_one_hosts_run_without_a_shared_folder(finished, tmp_path):
    folders = [shutil.copytree(finished[0], tmp_path / "first"), tmp_path / "second"]
    shutil.rmtree(folders[0] / "checkpoints/00000040")
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    hosts = [launch(folder, f"--port={port}", f"--process_id={i}", devices=2) for i, folder in enumerate(folders)]
    for outcome in finish(*hosts):
        assert_same_run(outcome, 4, finished)
    assert read_card(folders[0] / "checkpoints/00000040").provenance["devices"].startswith("4 x")
    toy.assert_same_weights(folders[0], finished[0], atol=1e-4)
    assert not folders[1].exists()


def test_a_run_killed_while_saving_resumes_to_identical_weights(finished, tmp_path):
    assert finish(launch(tmp_path, "--die_saving=20"))[0][1] == -signal.SIGKILL
    assert list(tmp_path.glob("checkpoints/.*/params.npz"))
    assert read_card(tmp_path).provenance["step"] == 10

    assert train(toy.config(), tmp_path, toy.recordings(), progress=False) == finished[1]
    toy.assert_same_weights(tmp_path, finished[0], atol=0)
    assert not list(tmp_path.glob("checkpoints/.*"))
    for split in ("train", "validation"):
        assert toy.losses(tmp_path, split) == toy.losses(finished[0], split)
