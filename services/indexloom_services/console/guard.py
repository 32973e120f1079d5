"""Keeps other web sites out. On loopback without tokens, nothing else stands in their way."""

from collections.abc import Awaitable, Callable
from http import HTTPStatus

from fastapi import Request, Response
from fastapi.responses import PlainTextResponse

from indexloom_services.console.settings import ConsoleSettings, is_local_host

# Probes name a pod by its IP address.
_PROBES = ("/healthz", "/readyz")
_LARGEST_FORM_BYTES = 64 * 1024
# Plotly adds an empty style element and fills it from its script. This is the hash of no text.
# Its style sheet for maps, which no page draws, stays refused.
_EMPTY_STYLE = "'sha256-47DEQpj8HBSa+/TImW+5JCeuQeRkm5NMpJWZG3hSuFU='"

HEADERS = {
    "Content-Security-Policy": (
        f"default-src 'none'; script-src 'self'; style-src 'self' {_EMPTY_STYLE}; img-src 'self'; "
        "connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    ),
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class Guard:
    def __init__(self, settings: ConsoleSettings) -> None:
        self._settings = settings

    async def __call__(
        self, request: Request, answer: Callable[[Request], Awaitable[Response]]
    ) -> Response:
        response = self._refusal(request) or await answer(request)
        for name, value in HEADERS.items():
            response.headers.setdefault(name, value)
        return response

    def _refusal(self, request: Request) -> Response | None:
        origin = self._own_origin(request)
        if origin is None and request.scope["path"] not in _PROBES:
            return PlainTextResponse(
                "The console does not answer to this host name: see INDEXLOOM_CONSOLE_URL.",
                HTTPStatus.MISDIRECTED_REQUEST,
            )
        if request.method in ("GET", "HEAD"):
            return None
        if origin is None or request.headers.get("origin") != origin:
            return PlainTextResponse(
                "Only the console's own pages may send this request.", HTTPStatus.FORBIDDEN
            )
        length = request.headers.get("content-length", "")
        if not length.isdecimal() or int(length) > _LARGEST_FORM_BYTES:
            return PlainTextResponse(
                f"A form must state its length, of up to {_LARGEST_FORM_BYTES:,} bytes.",
                HTTPStatus.REQUEST_ENTITY_TOO_LARGE,
            )
        return None

    def _own_origin(self, request: Request) -> str | None:
        """None for a name that is not ours, such as one that its owner points at 127.0.0.1."""
        host = request.headers.get("host", "").lower()
        if host and host == self._settings.public_host:
            return self._settings.console_url
        return f"{request.scope['scheme']}://{host}" if is_local_host(host) else None
