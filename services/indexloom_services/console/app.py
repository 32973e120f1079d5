"""The web application: pages, their files and the probes, behind the guard."""

import gzip
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from functools import cache
from http import HTTPStatus
from importlib.metadata import version
from importlib.resources import files

from fastapi import APIRouter, FastAPI, Request, Response
from fastapi.responses import PlainTextResponse
from fastapi.staticfiles import StaticFiles
from grpc_health.v1 import health_pb2, health_pb2_grpc

from indexloom.errors import IndexloomError
from indexloom_runtime.channels import open_channels
from indexloom_runtime.clock import Clock
from indexloom_runtime.settings import Settings
from indexloom_services.console.guard import Guard
from indexloom_services.console.pages import board, index, runs, sign_in, why
from indexloom_services.console.problems import explain_problems
from indexloom_services.console.sessions import Sessions
from indexloom_services.console.settings import ConsoleSettings
from indexloom_services.console.visit import SERVICES, Site, Visiting

# Someone is waiting for the page.
_LONGEST_CALL_SECONDS = 30
_PROBE_SECONDS = 1

_router = APIRouter()


def create_app(settings: Settings, console: ConsoleSettings, clock: Clock) -> FastAPI:
    console.refuse_exposure(settings.allow_insecure)
    timeout = min(settings.rpc_timeout, _LONGEST_CALL_SECONDS)
    channels = open_channels(settings.model_copy(update={"rpc_timeout": timeout, "token": None}))
    for service in SERVICES:
        channels.get(service)  # A missing address or certificate shows now, not on a page.
    channels.close()

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        yield
        await channels.aclose()

    app = FastAPI(openapi_url=None, redirect_slashes=False, lifespan=lifespan)
    admits_names = console.is_local or settings.allow_insecure
    app.state.site = Site(console, channels, clock, Sessions(console), admits_names)
    app.middleware("http")(Guard(console))
    explain_problems(app)
    for router in (_router, board.router, index.router, runs.router, why.router, sign_in.router):
        app.include_router(router)
    app.mount("/static", StaticFiles(packages=[(__package__, "static")]))
    return app


@_router.get("/healthz")
async def alive() -> Response:
    return PlainTextResponse("alive")


@_router.get("/readyz")
async def ready(visit: Visiting) -> Response:
    """One service is enough: during an outage, people need the pages that say what is down."""
    for service in SERVICES:
        with suppress(IndexloomError):
            stub = health_pb2_grpc.HealthStub(visit.site.channels.aio(service))
            await stub.Check(health_pb2.HealthCheckRequest(), timeout=_PROBE_SECONDS)
            return PlainTextResponse("ready")
    return PlainTextResponse("no service answers", HTTPStatus.SERVICE_UNAVAILABLE)


@_router.get("/static/plotly.min.js")
def plotly(request: Request) -> Response:
    """The plotly package's own copy: megabytes, so it is compressed and may be kept."""
    tag = f'W/"{version("plotly")}"'
    headers = {"Cache-Control": "no-cache", "ETag": tag, "Vary": "Accept-Encoding"}
    if request.headers.get("if-none-match") == tag:
        return Response(status_code=HTTPStatus.NOT_MODIFIED, headers=headers)
    if "gzip" in request.headers.get("accept-encoding", ""):
        script, headers["Content-Encoding"] = _packed_plotly(), "gzip"
    else:
        script = gzip.decompress(_packed_plotly())
    return Response(script, headers=headers, media_type="text/javascript")


@cache
def _packed_plotly() -> bytes:
    return gzip.compress(files("plotly").joinpath("package_data", "plotly.min.js").read_bytes(), 5)
