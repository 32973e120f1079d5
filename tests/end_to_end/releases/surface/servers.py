"""What deployments depend on. Every module must have been imported first."""

import hashlib
import os
import re
import socket
from collections import defaultdict
from unittest.mock import patch

from celery.worker import WorkController
from fastapi import APIRouter
from fastapi.routing import APIRoute
from prometheus_client import REGISTRY
from prometheus_client.metrics import MetricWrapperBase
from pydantic_settings import BaseSettings

from indexloom_cli.main import build_app
from tests.end_to_end.releases.surface.signatures import choices, plain


def settings():
    """A variable can have a default for each kind of process, as INDEXLOOM_LISTEN does."""
    found, required = defaultdict(lambda: {"defaults": []}), set()
    for group in _subclasses(BaseSettings):
        for key, field in group.model_fields.items():
            name = (group.model_config["env_prefix"] + key).upper()
            found[name] |= choices(field.annotation)
            if field.is_required():
                required.add(name)
            else:
                default = plain(field.get_default(call_default_factory=True))
                found[name]["defaults"] = sorted({*found[name]["defaults"], default}, key=repr)
    yield "setting *", {"required": sorted(required)}
    yield from ((f"setting {name}", found[name]) for name in found if name.startswith("INDEXLOOM_"))


def metrics():
    # The registry has no public way to show the labels of a metric that has no samples yet.
    for collector in REGISTRY._collector_to_names:
        if isinstance(collector, MetricWrapperBase):
            [family] = collector.describe()
            name = family.name + ("_total" if family.type == "counter" else "")
            yield f"metric {name}", {"type": family.type, "labels": sorted(collector._labelnames)}


def routes(modules):
    routers = [x for module in modules for x in vars(module).values() if isinstance(x, APIRouter)]
    for route in (x for router in routers for x in router.routes if isinstance(x, APIRoute)):
        fields = dict(_fields(route.dependant))
        for method in route.methods:
            name = f"route {method} {re.sub(r'{[^}]*}', '{}', route.path)}"
            yield name, {"required": sorted(key for key in fields if fields[key].is_required())}
            for key, field in fields.items():
                default = {} if field.is_required() else {"default": plain(field.default)}
                yield f"{name} ?{key}", default | choices(field.annotation)


def tasks_and_queues(folder):
    """Only a worker registers its tasks, so one is taken up to the point of starting."""
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        environ = {
            "INDEXLOOM_DATABASE_URL": f"sqlite:///{folder}/worker.db",
            "INDEXLOOM_REDIS_URL": f"redis://127.0.0.1:{closed.getsockname()[1]}/0",
            "INDEXLOOM_LOG_LEVEL": "error",
        }
        with (
            patch.dict(os.environ, environ),
            patch.object(WorkController, "start", autospec=True) as start,
        ):
            for command in ("migrate", "worker"):
                build_app()([command], standalone_mode=False)
    app = start.call_args.args[0].app
    yield from ((f"task {name}", {}) for name in app.tasks if not name.startswith("celery."))
    yield from ((f"queue {name}", {}) for name in app.amqp.queues.consume_from)


def released_files(checkout):
    """They are never edited. They go by name, so their folders may move."""
    for file in checkout.glob("[a-z]*/indexloom*/**/migrations/versions/[0-9]*.py"):
        chain = re.findall(r"^((?:down_)?revision) = \"?(\w+)", file.read_text(), re.MULTILINE)
        yield f"migration {file.name}", dict(chain) | _digest(file)
    for file in checkout.glob("tests/**/released/*.db.gz"):
        yield f"fixture {file.name}", _digest(file)


def _digest(file):
    return {"sha256": hashlib.sha256(file.read_bytes()).hexdigest()}


def _subclasses(kind):
    for subclass in kind.__subclasses__():
        yield subclass
        yield from _subclasses(subclass)


def _fields(dependant):
    for field in (*dependant.query_params, *dependant.body_params):
        yield field.alias, field.field_info
    for inner in dependant.dependencies:
        yield from _fields(inner)
