"""Builds the client from the platform's own source, so that there is no copy to keep in step."""

import shutil
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

FILES = ("__init__.py", "errors.py", "py.typed")
PACKAGES = ("client", "rpc", "v1")

# Stands in for each package left out. Python prefers a package to a module of the same name, so
# it does no harm if the platform is installed over it.
LEFT_OUT = """\
raise ModuleNotFoundError(
    f"{__name__} needs the whole platform, and only indexloom-client is installed. Replace it "
    "with the indexloom distribution: `pip uninstall indexloom-client`, then `pip install .` at "
    "the root of the Indexloom repository.",
    name=__name__,
)
"""


class ClientSource(BuildHookInterface[Any]):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self._staging = TemporaryDirectory()
        if (Path(self.root) / "PKG-INFO").exists():  # an sdist, which has its source already
            return
        core = Path(self.root).resolve().parents[1] / "core" / "indexloom"
        if not core.is_dir():
            raise FileNotFoundError(f"{core} is missing: build the client in a whole checkout")
        staged = Path(self._staging.name)
        for name in FILES:
            shutil.copy(core / name, staged)
        for name in (marker.parent.name for marker in core.glob("*/__init__.py")):
            if name in PACKAGES:
                shutil.copytree(core / name, staged / name)
            else:
                (staged / f"{name}.py").write_text(LEFT_OUT)
        build_data["force_include"][str(staged)] = "indexloom"

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._staging.cleanup()
