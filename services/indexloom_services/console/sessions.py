"""A sign-in lives in a sealed cookie, so any replica with the same secret can read it."""

import base64
import hashlib
import json
import secrets
from dataclasses import asdict, dataclass, field

from cryptography.fernet import Fernet, InvalidToken
from fastapi import Request, Response

from indexloom_services.console.settings import ConsoleSettings


@dataclass(frozen=True)
class Person:
    name: str
    # These only choose what is offered: the services check the token on every call.
    roles: list[str]
    token: str = field(default="", repr=False)
    # Every form sends it back, which a page of another site cannot do.
    form_key: str = field(default_factory=secrets.token_urlsafe, repr=False)


class Sessions:
    def __init__(self, settings: ConsoleSettings) -> None:
        given = settings.console_secret
        secret = given.get_secret_value() if given else secrets.token_urlsafe()
        self._seal = Fernet(base64.urlsafe_b64encode(hashlib.sha256(secret.encode()).digest()))
        self._seconds = round(settings.console_session_hours * 3600)
        self._secure = settings.is_https

    def read(self, request: Request) -> Person | None:
        sealed = request.cookies.get(self._cookie(request), "")
        try:
            return Person(**json.loads(self._seal.decrypt(sealed.encode(), self._seconds)))
        except InvalidToken:
            return None

    def begin(self, request: Request, response: Response, person: Person) -> None:
        sealed = self._seal.encrypt(json.dumps(asdict(person)).encode()).decode()
        self._set(request, response, sealed, self._seconds)

    def end(self, request: Request, response: Response) -> None:
        self._set(request, response, "", 0)

    def _set(self, request: Request, response: Response, value: str, seconds: int) -> None:
        name = self._cookie(request)
        response.set_cookie(
            name, value, seconds, secure=self._secure, httponly=True, samesite="lax"
        )

    def _cookie(self, request: Request) -> str:
        """Browsers share cookies among a host's ports, and a machine may run several stacks."""
        name = f"indexloom-{request.url.port or 'console'}"
        return f"__Host-{name}" if self._secure else name
