import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def reference_data():
    """The folder with MATPOWER's solutions and the paper's systems."""
    folder = os.environ.get("TIEFLOW_REFERENCE_DATA")
    if not folder:
        pytest.skip("TIEFLOW_REFERENCE_DATA does not name the folder of reference solutions")
    return Path(folder)


@pytest.fixture(scope="session")
def small_cases():
    return Path(__file__).parent / "data" / "small-cases"


@pytest.fixture(scope="session")
def field_cases():
    return Path(__file__).parent / "data" / "field-cases"
