import pytest

from rppg_jax.training import train
from tests.training import toy


@pytest.fixture(scope="session")
def finished(tmp_path_factory):
    """The folder and result of the toy run on one device, never stopped. Tests copy it before changing it."""
    workdir = tmp_path_factory.mktemp("finished")
    return workdir, train(toy.config(), workdir, toy.recordings(), progress=False)
