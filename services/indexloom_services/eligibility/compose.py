"""Puts the eligibility process together."""

from indexloom.resources import Resources
from indexloom.rpc.server import Server
from indexloom.v1 import eligibility_pb2
from indexloom_services.eligibility.servicer import EligibilityServicer
from indexloom_services.runtime.cache import ReferenceCache


def compose(server: Server, resources: Resources) -> None:
    server.add(eligibility_pb2, EligibilityServicer(ReferenceCache(resources)))
    server.ready_when("reference", resources.reference.describe)
