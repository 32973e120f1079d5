import pytest


@pytest.fixture
def driver(services):
    """Reference, eligibility, weighting and calculation, loaded with the small market."""
    from tests.support.calculation import Driver

    return Driver(services)
