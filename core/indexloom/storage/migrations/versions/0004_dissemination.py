"""The tables of the dissemination service."""

revision = "0004_dissemination"
down_revision = "0003_runs"


def upgrade() -> None:
    pass
