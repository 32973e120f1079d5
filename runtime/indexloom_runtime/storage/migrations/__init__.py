"""The one Alembic history, for every owner's tables."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING

from indexloom_runtime.storage import append_only, columns

if TYPE_CHECKING:
    from alembic.config import Config

FOLDER = Path(__file__).parent


def alembic_config() -> "Config":
    from alembic.config import Config

    # Revisions 0001 to 0004 import these by another path, and a released revision is never edited.
    sys.modules["indexloom.storage.append_only"] = append_only
    sys.modules["indexloom.storage.columns"] = columns
    config = Config()
    config.set_main_option("script_location", str(FOLDER).replace("%", "%%"))
    return config
