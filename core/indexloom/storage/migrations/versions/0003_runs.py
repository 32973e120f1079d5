"""The workers' run records."""

revision = "0003_runs"
down_revision = "0002_calculation"


def upgrade() -> None:
    pass
