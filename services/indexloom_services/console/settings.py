"""Where the console listens, and what it needs before other machines may reach it."""

from pathlib import Path
from urllib.parse import urlsplit

from pydantic import Field, SecretStr, field_validator

from indexloom.errors import InputError
from indexloom.rpc.transport import is_loopback
from indexloom_runtime.settings import EnvSettings

_SHORTEST_SECRET = 32


class ConsoleSettings(EnvSettings):
    listen: str = Field(
        default="127.0.0.1:8080", pattern=r"^.+:\d{1,5}$", description="HOST:PORT to serve on."
    )
    console_url: str = Field(default="", description="The address that people open.")
    console_secret: SecretStr | None = Field(
        default=None, min_length=_SHORTEST_SECRET, description="Seals the session cookies."
    )
    console_session_hours: float = Field(
        default=12, gt=0, le=24 * 365, description="How long a sign-in lasts."
    )
    console_banner: str = Field(default="", description="A line at the top of every page.")
    console_cert_file: Path | None = Field(default=None, description="A PEM chain, for HTTPS.")
    console_key_file: Path | None = Field(default=None, description="Its PEM private key.")

    @field_validator("console_url")
    @classmethod
    def _as_origin(cls, url: str) -> str:
        """Spelled as a browser spells it in the Origin header."""
        if not url:
            return url
        parts = urlsplit(url.lower())
        default_port = {"http": 80, "https": 443}.get(parts.scheme)
        if not (default_port and parts.hostname) or "@" in url or parts.path not in ("", "/"):
            raise ValueError("write it like https://console.example.com, with no path")
        host = parts.netloc.rpartition(":")[0] if parts.port == default_port else parts.netloc
        return f"{parts.scheme}://{host}"

    @property
    def public_host(self) -> str:
        return urlsplit(self.console_url).netloc

    @property
    def is_https(self) -> bool:
        return self.console_url.startswith("https:") or self.console_cert_file is not None

    @property
    def is_local(self) -> bool:
        """Whether only this machine can reach the console, with no proxy in front of it."""
        proxied = self.console_url and not is_local_host(self.public_host)
        return is_loopback(self.listen) and not proxied

    def refuse_exposure(self, allow_insecure: bool) -> None:
        if self.is_local:
            return
        if not self.console_url or not (allow_insecure or self.console_url.startswith("https:")):
            raise InputError(
                f"refusing to serve the console at {self.console_url or self.listen}: set "
                "INDEXLOOM_CONSOLE_URL to the https:// address that people will open; an http:// "
                "one also needs INDEXLOOM_ALLOW_INSECURE=true"
            )
        if self.console_secret is None:
            raise InputError(
                f"a console that other machines reach needs INDEXLOOM_CONSOLE_SECRET: "
                f"{_SHORTEST_SECRET} or more random characters, the same on every replica"
            )


def is_local_host(host: str) -> bool:
    """Whether a Host header, with or without its port, names this machine."""
    has_port = host.rpartition(":")[2].isdecimal() and ":" in host
    return "," not in host and is_loopback(host if has_port else f"{host}:0")
