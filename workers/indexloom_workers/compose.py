"""Puts the runs API together."""

from indexloom.v1 import runs_pb2
from indexloom_runtime.resources import Resources
from indexloom_runtime.serving.server import Server
from indexloom_workers.api.servicer import RunServicer
from indexloom_workers.coordinator import Coordinator
from indexloom_workers.settings import WorkerSettings


def compose(server: Server, resources: Resources) -> None:
    server.add(runs_pb2, RunServicer(Coordinator(resources, WorkerSettings.load())))
    # Not Redis: a run that is started without it is sent by the sweeper.
    server.ready_when("database", resources.database.ping)
