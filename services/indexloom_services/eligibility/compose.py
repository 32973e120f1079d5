"""Puts the eligibility process together."""

from indexloom.v1 import eligibility_pb2
from indexloom_runtime.reference.cache import ReferenceCache
from indexloom_runtime.resources import Resources
from indexloom_runtime.serving.server import Server
from indexloom_services.eligibility.servicer import EligibilityServicer


def compose(server: Server, resources: Resources) -> None:
    server.add(eligibility_pb2, EligibilityServicer(ReferenceCache(resources)))
    server.ready_when("reference", resources.reference.describe)
