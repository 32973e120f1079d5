"""Puts the weighting process together."""

from indexloom.resources import Resources
from indexloom.rpc.server import Server
from indexloom.v1 import weighting_pb2
from indexloom_services.runtime.cache import ReferenceCache
from indexloom_services.weighting.servicer import WeightingServicer


def compose(server: Server, resources: Resources) -> None:
    server.add(weighting_pb2, WeightingServicer(ReferenceCache(resources)))
    server.ready_when("reference", resources.reference.describe)
