"""The dissemination service with a toy family, a publisher and a subscriber's client."""

import pytest


@pytest.fixture
def publisher(services):
    from tests.support.publication import RULE_BOOK, Publisher

    services.start("reference", "dissemination")
    services.resources.reference.add_rulebooks({"toy.toml": RULE_BOOK})
    return Publisher(services)


@pytest.fixture
def subscriber(publisher):
    with publisher.client() as client:
        yield client
