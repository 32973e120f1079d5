"""A stack's folder: where each thing is, who holds it, and how commands find its services."""

import fcntl
import json
import os
import time
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import IO, Any

from indexloom.errors import InputError, NotFoundError, PreconditionError, UnavailableError

# A killed stack's guardian holds the lock while it ends the processes.
_LOCK_WAIT_SECONDS = 7


@dataclass(frozen=True)
class Manifest:
    environment: dict[str, str]
    processes: list[dict[str, Any]]


class StackFolder:
    def __init__(self, path: Path) -> None:
        self.path = path.resolve()
        self.database = self.path / "indexloom.db"
        self.logs = self.path / "logs"
        self.redis = self.path / "redis"
        self.clock = self.path / "clock"
        self.tokens = self.path / "tokens.toml"
        self.published = self.path / "published"
        self._manifest = self.path / "stack.json"
        self._lock = self.path / "lock"

    @property
    def database_url(self) -> str:
        from indexloom_runtime.storage.database import sqlite_url

        return sqlite_url(self.database)

    def token_file(self, holder: str) -> Path:
        return self.path / f"{holder}.token"

    def make(self) -> None:
        try:
            self.path.mkdir(mode=0o700, parents=True, exist_ok=True)
            self.logs.mkdir(exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot keep a stack in {self.path}: {error.strerror}") from None

    def lock(self) -> IO[bytes]:
        """Take the folder. It is free again when the returned file is closed."""
        self.make()
        deadline = time.monotonic() + _LOCK_WAIT_SECONDS
        while (held := self._try_lock(fcntl.LOCK_EX)) is None:
            if time.monotonic() > deadline:
                raise PreconditionError(f"a stack is already running in {self.path}")
            time.sleep(0.1)
        self.remove_manifest()
        return held

    def is_running(self) -> bool:
        if not self._manifest.exists():
            return False
        if held := self._try_lock(fcntl.LOCK_SH):
            held.close()
        return held is None

    def write_manifest(self, manifest: Manifest) -> None:
        write_private(self._manifest, json.dumps(asdict(manifest), indent=2))

    def read_manifest(self) -> Manifest:
        if not self.is_running():
            # A folder that is not there is a wrong argument, and no outage.
            raise (UnavailableError if self.path.exists() else NotFoundError)(
                f"no stack is running in {self.path}: start one with `indexloom up`, "
                "or name another with --home"
            )
        return Manifest(**json.loads(self._manifest.read_text(encoding="utf-8")))

    def remove_manifest(self) -> None:
        self._manifest.unlink(missing_ok=True)

    def _try_lock(self, mode: int) -> IO[bytes] | None:
        file = self._lock.open("ab")
        try:
            fcntl.flock(file, mode | fcntl.LOCK_NB)
        except BlockingIOError:
            file.close()
            return None
        return file


def write_private(path: Path, text: str) -> None:
    """Replace a file at one stroke, with one that only its owner can read."""
    draft = path.with_name(f".{path.name}.new")
    with os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "w") as file:
        file.write(text)
    draft.replace(path)
