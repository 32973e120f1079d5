"""Where each service's composition function lives. Only the one that is asked for is imported."""

from importlib import import_module

from indexloom.errors import NotFoundError
from indexloom_runtime.serving.server import Compose
from indexloom_runtime.settings import SERVICES


def composition(service: str) -> Compose:
    if service not in SERVICES:
        raise NotFoundError(f"no service is named {service}: use {', '.join(SERVICES)}")
    package = "indexloom_workers" if service == "runs" else f"indexloom_services.{service}"
    compose: Compose = import_module(f"{package}.compose").compose
    return compose
