"""Write the installed code's public surface to the file named, with a line for each thing.

The only private module that the collectors name is the command's entry point, so the rest may move.
"""

import importlib
import json
import pkgutil
import sys
import tempfile
from itertools import chain
from pathlib import Path

from tests.end_to_end.releases.surface import backtests, commands, library, rule_books, servers


def import_all(found, prefix=""):
    for each in found:
        # The first would run a command. The second's scripts are for Alembic to load.
        if each.name not in ("__main__", "migrations"):
            yield (module := importlib.import_module(prefix + each.name))
            if each.ispkg:
                yield from import_all(pkgutil.iter_modules(module.__path__), f"{module.__name__}.")


def collect(scratch):
    backtests.install_plug_ins(scratch)
    packages = [each for each in pkgutil.iter_modules() if each.name.startswith("indexloom")]
    modules = list(import_all(packages))
    return dict(
        chain(
            library.exports(),
            library.protos(),
            backtests.results(scratch),
            rule_books.keys(),
            commands.commands(),
            servers.settings(),
            servers.metrics(),
            servers.routes(modules),
            servers.tasks_and_queues(scratch),
            servers.released_files(checkout=Path(sys.modules["indexloom"].__file__).parents[2]),
        )
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        surface = sorted(collect(Path(folder)).items())
    lines = (f"{json.dumps(name)}: {json.dumps(facts, sort_keys=True)}" for name, facts in surface)
    Path(sys.argv[1]).write_text("{\n" + ",\n".join(lines) + "\n}\n")
