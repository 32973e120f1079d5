"""Puts the weighting process together."""

from indexloom.v1 import weighting_pb2
from indexloom_runtime.reference.cache import ReferenceCache
from indexloom_runtime.resources import Resources
from indexloom_runtime.serving.server import Server
from indexloom_services.weighting.servicer import WeightingServicer


def compose(server: Server, resources: Resources) -> None:
    server.add(weighting_pb2, WeightingServicer(ReferenceCache(resources)))
    server.ready_when("reference", resources.reference.describe)
