"""The names that Python programs import. They include all that the docs and examples use."""

import inspect
import pkgutil
from importlib import import_module

from tests.end_to_end.releases.surface.signatures import describe, leaves, members

_WITH_ALL = ("client", "inputs", "rulebook", "market", "engine", "simulation", "backtesting")


def exports():
    public = {"indexloom.rpc.status": ["StatusError"]}
    public["indexloom.errors"] = _names(import_module("indexloom.errors"))
    for path in ("indexloom", *(f"indexloom.{name}" for name in _WITH_ALL)):
        public[path] = import_module(path).__all__
    for path, names in public.items():
        for name in names:
            thing = getattr(import_module(path), name)
            yield from describe(f"python {path}.{name}", thing)
            # A result's class may have no public path, so it goes by the function that gives it.
            if inspect.isfunction(thing):
                for kind in leaves(inspect.signature(thing).return_annotation):
                    if inspect.isclass(kind) and kind.__module__.startswith("indexloom"):
                        yield from members(f"python {path}.{name}()", kind)


def protos():
    """`buf breaking` guards fields and RPCs. This guards where Python finds the generated code."""
    for found in pkgutil.iter_modules(import_module("indexloom.v1").__path__, "indexloom.v1."):
        yield f"proto {found.name}", {}
        for name in _names(import_module(found.name)):
            if not name.startswith("GRPC_"):  # the generator's own version numbers
                yield f"proto {found.name}.{name}", {}


def _names(module):
    public = [name for name in vars(module) if not name.startswith("_")]
    return [name for name in public if not inspect.ismodule(getattr(module, name))]
