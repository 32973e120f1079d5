"""Record the installed code as a release: `python -m tests.end_to_end.releases.record COMMIT`.

It writes a folder of that name beside this file, and the tests find it there.
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.end_to_end.releases.stack.driver import outer_environ
from tests.end_to_end.releases.stack.writer import write_stack

HERE = Path(__file__).parent
# Either file makes a folder a release, so that losing one fails a test and skips none.
RELEASES = sorted({file.parent for file in HERE.glob("*/*.json")})


def write_surface(folder):
    """In a process of its own, since collecting imports everything and adds plug-ins."""
    command = [sys.executable, "-m", "tests.end_to_end.releases.surface", folder / "surface.json"]
    subprocess.run(command, cwd=HERE.parents[2], env=outer_environ(), check=True)


def record(name):
    if (HERE / name).exists():
        sys.exit(f"{name} is recorded already, and a release's record is never written again")
    with tempfile.TemporaryDirectory() as scratch:
        (release := Path(scratch, name)).mkdir()
        write_surface(release)
        write_stack(release)
        shutil.move(release, HERE)


if __name__ == "__main__":
    record(sys.argv[1]) if len(sys.argv) == 2 else sys.exit(__doc__)
