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
