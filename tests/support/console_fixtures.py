"""The console in front of real services."""

from contextlib import ExitStack, closing

import pytest


@pytest.fixture(scope="module")
def floor(tmp_path_factory):
    """Every service with tokens, a worker and a console. Each test launches its own index."""
    from tests.support.console import Floor

    with closing(Floor(tmp_path_factory.mktemp("floor"))) as opened:
        yield opened


@pytest.fixture
def visit_console(services):
    """Starts a console with the given settings before `services`, and gives a visitor of it."""
    from tests.support.console import Visitor, running_console

    with ExitStack() as cleanup:

        def start(settings=None, **options):
            url = cleanup.enter_context(running_console(services, settings, **options))
            return cleanup.enter_context(closing(Visitor(url)))

        yield start
