"""The live path on real services in the test's own process."""

import pytest


@pytest.fixture
def live(services):
    """A market and rule books, with reference and dissemination up, at 09:00 on a session."""
    from contextlib import closing

    from tests.support.live import LiveWorld

    with closing(LiveWorld(services)) as world:
        yield world
