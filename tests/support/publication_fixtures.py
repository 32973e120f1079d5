"""The dissemination service with a toy family, a desk to publish from and a subscriber's client."""

import pytest


@pytest.fixture
def desk(services):
    from tests.support.publication import RULE_BOOK, Desk

    services.start("reference", "dissemination")
    services.resources.reference.add_rulebooks({"toy.toml": RULE_BOOK})
    return Desk(services)


@pytest.fixture
def subscriber(desk):
    with desk.client() as client:
        yield client
