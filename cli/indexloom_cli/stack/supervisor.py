"""Starts and stops the processes of a stack, and hands out connections to them."""

import os
import sys
import tempfile
import threading
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any, Self

from indexloom.errors import InputError, PreconditionError, UnavailableError
from indexloom.rpc.settings import PREFIX, variable
from indexloom_cli.output import warn
from indexloom_cli.stack.folder import Manifest, StackFolder, write_private
from indexloom_cli.stack.processes import HOST, Guardian, Ports, Process, accepts_connections
from indexloom_cli.stack.valkey import Valkey
from indexloom_runtime.clock import DrivenClock
from indexloom_runtime.resources import Resources
from indexloom_runtime.serving.readiness import health_at
from indexloom_runtime.serving.tokens import ROLES, digest, issue_token, read_tokens
from indexloom_runtime.settings import SERVICES, Settings

# Stopped first, while the services that they call still answer.
_CALLERS = ("worker", "beat", "console")
_LISTENERS = (*SERVICES, "console")
_STATELESS = ("eligibility", "weighting")
_LIVE = ("calculation", "dissemination")
_NOT_NEEDED = {
    **dict.fromkeys(_STATELESS, ("database_url", "redis_url")),
    "console": ("database_url", "redis_url", "token", "user"),
}
_SHORTEST_LIFE_SECONDS = 30
_MOST_EARLY_DEATHS = 3
_REVIVE_SECONDS = 1.0


class Stack:
    """A context manager. Its processes inherit no INDEXLOOM_* variable: `env` gives them.

    A database or Redis URL in `env` replaces the embedded one. With `clock`, all processes share a
    driven clock that starts there. With `secure`, calls need a token, and the folder gets one per
    role. `port` is the first of seven ports, for the services and the console. Default: free ones.
    """

    def __init__(
        self,
        home: Path,
        *,
        clock: datetime | None = None,
        running: bool = False,
        services: Sequence[str] = SERVICES,
        workers: int = 1,
        beat: bool = False,
        console: bool = False,
        replicas: Mapping[str, int] | None = None,
        env: Mapping[str, str] | None = None,
        secure: bool = False,
        port: int | None = None,
    ) -> None:
        self.folder = StackFolder(home)
        self.home = self.folder.path
        self.processes: dict[str, Process] = {}
        self._counts = dict.fromkeys(services, 1) | dict(replicas or {})
        if unknown := set(self._counts) - set(SERVICES):
            raise InputError(f"no service is named {min(unknown)}: use {', '.join(SERVICES)}")
        self._counts |= {"worker": workers, "beat": int(beat), "console": int(console)}
        self.console_url = ""
        self._start_at, self._running, self._secure, self._port = clock, running, secure, port
        self._shared = {variable("drain_seconds"): "5", **(env or {})}
        self._cleanup = ExitStack()
        self._valkey: Valkey | None = None
        self._deaths: dict[str, list[float]] = {}

    @classmethod
    @contextmanager
    def temporary(cls, **options: Any) -> Iterator[Self]:
        """A stack whose folder is removed when it stops. It skips daily files and fsync."""
        fleeting = {variable("publish_folder"): "", variable("sqlite_fsync"): "false"}
        options["env"] = {**fleeting, **(options.get("env") or {})}
        with (
            tempfile.TemporaryDirectory(prefix="indexloom-") as home,
            cls(Path(home), **options) as stack,
        ):
            yield stack

    def __enter__(self) -> Self:
        try:
            self._start()
        except BaseException:
            self._cleanup.close()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    @property
    def clock(self) -> DrivenClock:
        if not isinstance(self.resources.clock, DrivenClock):
            raise PreconditionError("this stack runs on the real clock")
        return self.resources.clock

    def environ(self, holder: str = "service") -> dict[str, str]:
        """The whole environment for another process that calls this stack."""
        outer = {name: value for name, value in os.environ.items() if not name.startswith(PREFIX)}
        return outer | self._shared | self._credentials(holder)

    def as_user(self, holder: str) -> Resources:
        """Connections under another name. On a secure stack it must be a role's name."""
        return self._cleanup.enter_context(Resources(Settings.load(self.environ(holder))))

    def add(self, kind: str, *arguments: str, env: Mapping[str, str] | None = None) -> Process:
        """Start one more replica of a service, or `indexloom KIND ARGUMENTS` such as a worker.

        The processes that already run are not told a new replica's address.
        """
        address = f"{HOST}:{self._ports.reserve()}" if kind in _LISTENERS else ""
        process = self._define(kind, address, arguments, env)
        process.start()
        self._write_manifest()
        return process

    def revive(self) -> list[str]:
        """Start again the processes that ended by themselves, and return their names."""
        dead = [each for each in self.processes.values() if each.pid and not each.running]
        for process in dead:
            deaths = self._deaths.setdefault(process.name, [])
            deaths.append(time.monotonic())
            recent = sum(deaths[-1] - death < _SHORTEST_LIFE_SECONDS for death in deaths)
            if recent >= _MOST_EARLY_DEATHS:
                raise UnavailableError(f"{process.name} keeps stopping. {process.last_words()}")
            process.start(wait=False)
            self._write_manifest()
        return [process.name for process in dead]

    def keep_alive(self, stop: threading.Event) -> None:
        """Revive processes until `stop` is set. UnavailableError if one keeps stopping."""
        while not stop.wait(_REVIVE_SECONDS):
            for name in self.revive():
                warn(f"{name} stopped, and has been started again: see {self.processes[name].log}")

    def _start(self) -> None:
        lock = self._cleanup.enter_context(self.folder.lock())
        self._guardian, self._ports = Guardian([lock.fileno()]), Ports()
        self._cleanup.callback(self._guardian.close)
        self._cleanup.callback(self._ports.close)
        # Not in the folder, whose path may be too long for a socket, or on a share that has none.
        self._sockets = self._cleanup.enter_context(tempfile.TemporaryDirectory(prefix="valkey-"))
        self._cleanup.callback(self._stop_processes)
        addresses = self._wire()
        self.resources = self.as_user("service")
        self.settings = self.resources.settings
        for kind, count in self._counts.items():
            for number in range(count):
                self._define(kind, addresses[kind][number] if kind in _LISTENERS else "")
        # What needs no database starts while the database is being migrated.
        for process in self._of_kind("redis", *_STATELESS):
            process.start(wait=False)
        self._migrate()
        for process in self._of_kind("redis"):
            process.wait_until_ready()
        for process in self.processes.values():
            if process.pid is None:
                process.start(wait=False)
        for process in self.processes.values():
            process.wait_until_ready()
        if self._valkey:
            self._cleanup.enter_context(self._valkey.compacting(self.resources.clock.time))
        self._write_manifest()

    def _wire(self) -> dict[str, list[str]]:
        """Settle where everything is, before any process needs to know."""
        shared, folder = self._shared, self.folder
        shared.setdefault(variable("database_url"), folder.database_url)
        shared.setdefault(variable("publish_folder"), str(folder.published))
        if variable("redis_url") not in shared:
            log, port = folder.logs / "redis.log", self._ports.reserve()
            socket = Path(self._sockets, "valkey")
            self._valkey = Valkey(folder.redis, port, log, self._guardian, socket=socket)
            self.processes[self._valkey.name] = self._valkey
            shared[variable("redis_url")] = self._valkey.url
        if self._start_at is not None:
            DrivenClock(self._start_at, self._running, folder.clock)
            shared[variable("clock_file")] = str(folder.clock)
        if self._secure:
            self._issue_tokens()
        addresses = {}
        for position, service in enumerate(_LISTENERS):
            count = self._counts.get(service, 0)
            ports = [self._ports.reserve(self._port + position if self._port and count else 0)]
            ports += [self._ports.reserve() for _ in range(count - 1)]
            addresses[service] = [f"{HOST}:{port}" for port in ports]
        shared |= {variable(f"{name}_address"): ",".join(addresses[name]) for name in SERVICES}
        return addresses

    def _issue_tokens(self) -> None:
        self._shared[variable("tokens_file")] = str(self.folder.tokens)
        known = read_tokens(self.folder.tokens) if self.folder.tokens.exists() else {}
        for role in ROLES:
            file = self.folder.token_file(role)
            if not file.exists() or digest(file.read_text().strip()) not in known:
                write_private(file, issue_token(self.folder.tokens, role, [role]))

    def _credentials(self, holder: str) -> dict[str, str]:
        if not self._secure:
            return {variable("user"): holder}
        return {variable("token"): self.folder.token_file(holder).read_text().strip()}

    def _migrate(self) -> None:
        from indexloom_runtime.storage.schema import migrate

        migrate(self.resources.database)

    def _define(
        self,
        kind: str,
        address: str,
        arguments: Sequence[str] = (),
        env: Mapping[str, str] | None = None,
    ) -> Process:
        name = f"{kind}-{len(self._of_kind(kind))}"
        metrics_port = self._ports.reserve()
        environ = self.environ() | {variable("metrics_port"): str(metrics_port)}
        if self._valkey and kind in _LIVE:
            environ[variable("redis_url")] = self._valkey.live_url
        environ |= env or {}
        command = [sys.executable, "-P", "-m", "indexloom_cli"]
        command += ["serve", kind] if kind in SERVICES else [kind, *arguments]
        if address:
            environ[variable("listen")] = address
        for setting in _NOT_NEEDED.get(kind, ()):
            environ.pop(variable(setting), None)
        if kind == "console":
            self.console_url = f"http://{address}"
        is_ready = partial(self._is_ready, kind, address)
        log = self.folder.logs / f"{name}.log"
        process = self.processes[name] = Process(
            name, command, log, self._guardian, environ, is_ready
        )
        process.address, process.metrics_url = address, f"http://{HOST}:{metrics_port}/metrics"
        return process

    def _is_ready(self, kind: str, address: str) -> bool:
        """A worker needs no wait: its tasks queue."""
        if address and not accepts_connections(address):
            return False
        return kind not in SERVICES or health_at(self.settings, kind, address) == "serving"

    def _of_kind(self, *kinds: str) -> list[Process]:
        return [each for name, each in self.processes.items() if name.split("-")[0] in kinds]

    def _write_manifest(self) -> None:
        credentials = self._credentials("operator") if self._secure else {}
        processes = [
            {
                "name": each.name,
                "pid": each.pid,
                "address": each.address,
                "metrics": each.metrics_url,
            }
            for each in self.processes.values()
        ]
        self.folder.write_manifest(Manifest(self._shared | credentials, processes))

    def _stop_processes(self) -> None:
        self.folder.remove_manifest()
        _stop(self._of_kind(*_CALLERS))
        _stop(each for name, each in self.processes.items() if name != "redis")
        _stop(self.processes.values())


def _stop(processes: Iterable[Process]) -> None:
    stopping = list(processes)
    for process in stopping:
        process.ask_to_stop()
    for process in stopping:
        process.stop()
