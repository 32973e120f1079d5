"""A small service with one RPC of each shape, to test the runtime without any business."""

from types import SimpleNamespace

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory, text_format

from indexloom.v1 import access_pb2

_READ = "options { idempotency_level: NO_SIDE_EFFECTS [indexloom.v1.role]: ROLE_SUBSCRIBER }"
_RPCS = {
    "Say": _READ,
    "Repeat": f"server_streaming: true {_READ}",
    "Gather": "client_streaming: true options { [indexloom.v1.role]: ROLE_OPERATOR }",
    "Chat": "client_streaming: true server_streaming: true "
    "options { [indexloom.v1.role]: ROLE_FEED [indexloom.v1.unaudited]: true }",
    "Change": "options { [indexloom.v1.role]: ROLE_OPERATOR }",
    "Approve": "options { [indexloom.v1.role]: ROLE_APPROVER }",
    "Forgotten": "",
}
_METHODS = " ".join(
    f'method {{ name: "{name}" input_type: ".echo.Note" output_type: ".echo.Note" {rest} }}'
    for name, rest in _RPCS.items()
)
_FILE = f"""
    name: "echo.proto" package: "echo" syntax: "proto3" dependency: "{access_pb2.DESCRIPTOR.name}"
    message_type {{
      name: "Note"
      field {{ name: "text" number: 1 type: TYPE_STRING }}
      field {{ name: "reason" number: 2 type: TYPE_STRING }}
      field {{ name: "validate_only" number: 3 type: TYPE_BOOL }}
      field {{ name: "data" number: 4 type: TYPE_BYTES }}
    }}
    service {{ name: "Echo" {_METHODS} }}
"""

DESCRIPTOR = descriptor_pool.Default().AddSerializedFile(
    text_format.Parse(_FILE, descriptor_pb2.FileDescriptorProto()).SerializeToString()
)
Note = message_factory.GetMessageClass(DESCRIPTOR.message_types_by_name["Note"])


class EchoServicer:
    """Answers every RPC with the given function, or else with the request."""

    def __init__(self, **functions):
        for name in _RPCS:
            setattr(self, name, functions.get(name, lambda request, context: request))


def echo(**functions):
    """A composition function that serves these methods."""
    protos = SimpleNamespace(DESCRIPTOR=DESCRIPTOR)
    return lambda server, resources: server.add(protos, EchoServicer(**functions))


def echo_stub(channel):
    stub = SimpleNamespace()
    for method in DESCRIPTOR.services_by_name["Echo"].methods:
        sides = (method.client_streaming, method.server_streaming)
        kind = "_".join("stream" if streams else "unary" for streams in sides)
        path = f"/echo.Echo/{method.name}"
        call = getattr(channel, kind)(path, Note.SerializeToString, Note.FromString)
        setattr(stub, method.name, call)
    return stub
