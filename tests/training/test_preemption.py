import multiprocessing
import os
import signal

import pytest

from rppg_jax.training import train
from rppg_jax.weights import read_card
from tests.training import toy


def stopped(workdir, call, recordings=None, workers=0, **options):
    with pytest.MonkeyPatch.context() as patch, pytest.raises(SystemExit) as ended:
        toy.signal_at(call, patch.setattr, **options)
        train(toy.config(), workdir, recordings or toy.recordings(), progress=False, workers=workers)
    assert ended.value.code == 143 and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
    return max((int(path.name) for path in workdir.glob("checkpoints/*")), default=None)


def test_a_run_stopped_again_and_again_ends_as_one_never_stopped(finished, tmp_path):
    assert stopped(tmp_path, 1, maker="make_evaluate") is None
    assert stopped(tmp_path, 3) == 3 == read_card(tmp_path).provenance["step"]
    assert stopped(tmp_path, 1, maker="make_evaluate") == 10
    assert stopped(tmp_path, 14) == 24 and read_card(tmp_path).provenance["step"] == 20
    assert stopped(tmp_path, 16) == 40
    assert train(toy.config(), tmp_path, toy.recordings(), progress=False) == finished[1]
    toy.assert_same_weights(tmp_path, finished[0], atol=0)
    assert toy.losses(tmp_path) == toy.losses(finished[0])
    assert read_card(tmp_path).provenance == read_card(finished[0]).provenance


def test_workers_share_the_recordings_out_give_the_same_weights_and_outlive_the_signal(finished, tmp_path, capfd):
    def signal_workers():
        for worker in set(multiprocessing.active_children()) - others:
            os.kill(worker.pid, signal.SIGTERM)
            worker.join(0.2)
            assert worker.is_alive()

    others = set(multiprocessing.active_children())
    assert stopped(tmp_path, 37, toy.Reported(), workers=2, then=signal_workers) == 37
    assert set(multiprocessing.active_children()) == others
    reads = [line.split()[1:] for line in capfd.readouterr().out.splitlines()]
    reads = [(process, index) for process, index in reads if int(process) != os.getpid()]
    assert (len(reads), len({index for _, index in reads}), len({process for process, _ in reads})) == (7, 7, 2)
    assert train(toy.config(), tmp_path, toy.recordings(), progress=False) == finished[1]
    toy.assert_same_weights(tmp_path, finished[0], atol=0)
