"""Settings and fixtures for every test. Fixtures of one area live in tests/support/."""

import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

pytest_plugins = [
    f"tests.support.{module.stem}"
    for module in sorted((Path(__file__).parent / "support").glob("*_fixtures.py"))
]


@pytest.fixture(scope="session")
def outside_data():
    """The folder with `cases/` and `data/`, which belong to others and are not shipped."""
    folder = os.environ.get("INDEXLOOM_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("INDEXLOOM_TEST_DATA does not name a folder with cases/ and data/")
    return Path(folder).resolve()
