"""The tables of the calculation service."""

revision = "0002_calculation"
down_revision = "0001_reference"


def upgrade() -> None:
    pass
