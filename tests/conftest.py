import os
from pathlib import Path

import hypothesis
import pytest

SHARED_DATA = Path(os.environ.get("RPPG_JAX_TEST_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=20, database=None)
hypothesis.settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    for item in items:
        if "shared_data" in item.fixturenames:
            item.add_marker(pytest.mark.shared_data)


@pytest.fixture(scope="session")
def shared_data():
    """The folder of real recordings and reference outputs, which the project may not distribute."""
    if not SHARED_DATA.is_dir():
        pytest.skip(f"no evaluation data at {SHARED_DATA}; set RPPG_JAX_TEST_DATA to its folder")
    return SHARED_DATA


@pytest.fixture
def bucket(tmp_path_factory, monkeypatch):
    """An empty stand-in behind `gs://bucket`, in this process and in the Python processes that it starts."""
    from tests import buckets

    root = tmp_path_factory.mktemp("bucket")
    (root / "sitecustomize.py").write_text(f"import runpy\nrunpy.run_path({buckets.__file__!r})['install']()\n")
    monkeypatch.setenv("PYTHONPATH", str(root), prepend=os.pathsep)
    monkeypatch.setenv(buckets.ROOT_VARIABLE, str(root))
    buckets.install()
    monkeypatch.chdir(tmp_path_factory.mktemp("elsewhere"))
    yield buckets.Bucket()
    assert not list(Path().glob("gs:*")), "an address was taken for a local folder"


@pytest.fixture
def mount(tmp_path, monkeypatch):
    """A folder in which folders cannot be renamed, like a mounted bucket."""
    from tests import buckets

    (tmp_path / "mount").mkdir()
    buckets.refuse_to_rename_folders(monkeypatch, tmp_path / "mount")
    return tmp_path / "mount"
