"""All six services in the test's process, with TRIO's rule book and prices loaded."""

import pytest


@pytest.fixture
def idle_ops(services):
    """No worker runs: the test starts one when it wants."""
    from indexloom_runtime.settings import SERVICES
    from tests.support import trio
    from tests.support.operations import Operations

    ops = Operations(services.start(*SERVICES))
    ops.add_book(trio.BOOK)
    ops.reference.load(trio.tables())
    return ops


@pytest.fixture
def ops(idle_ops):
    from tests.support.chains import local_worker

    with local_worker(idle_ops.resources):
        yield idle_ops
