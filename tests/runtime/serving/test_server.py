"""The server and the channels, over real gRPC."""

import asyncio
import threading
from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)

from indexloom import errors
from indexloom.errors import AccessError, LimitError
from indexloom.rpc.status import StatusError
from indexloom_runtime.observability import log_context
from indexloom_runtime.observability.logs import current_run_id
from indexloom_runtime.serving.calls import current_call
from indexloom_runtime.serving.readiness import health_at
from tests.support.echo import Note, echo, echo_stub
from tests.support.waiting import wait_for

AB = [Note(text="a"), Note(text="b")]


def start(services, **functions):
    services.start(weighting=echo(**functions))
    return echo_stub(services.resources.channels.get("weighting"))


def texts(notes):
    return [note.text for note in notes]


class Blocking:
    def Say(request, context):
        return Note(text=current_call().caller.name)

    def Repeat(request, context):
        yield from (Note(text=letter) for letter in request.text)

    def Gather(requests, context):
        return Note(text="".join(texts(requests)))

    def Chat(requests, context):
        yield from (Note(text=note.text.upper()).SerializeToString() for note in requests)


class Awaiting:
    async def Say(request, context):
        return Note(text=current_call().caller.name)

    async def Repeat(request, context):
        for letter in request.text:
            yield Note(text=letter)

    async def Gather(requests, context):
        return Note(text="".join([note.text async for note in requests]))

    async def Chat(requests, context):
        async for note in requests:
            yield Note(text=note.text.upper()).SerializeToString()


@pytest.mark.parametrize("style", [Blocking, Awaiting])
def test_every_shape_of_rpc_works_from_blocking_and_asyncio_clients(services, style):
    stub = start(services, **vars(style))
    assert stub.Say(Note()).text == "service"
    assert texts(stub.Repeat(Note(text="xyz"))) == ["x", "y", "z"]
    assert stub.Gather(iter(AB)).text == "ab"
    assert texts(stub.Chat(iter(AB))) == ["A", "B"]

    async def call_all():
        stub = echo_stub(services.resources.channels.aio("weighting"))
        answers = [await stub.Say(Note()), await stub.Gather(iter(AB))]
        answers += [note async for note in stub.Repeat(Note(text="x"))]
        answers += [note async for note in stub.Chat(iter(AB))]
        with pytest.raises(AccessError):
            await stub.Approve(Note())
        await services.resources.aclose()
        return answers

    assert texts(asyncio.run(call_all())) == ["service", "ab", "x", "A", "B"]


def test_errors_cross_as_canonical_codes_and_come_back_as_themselves(services):
    codes = {
        errors.InputError: "INVALID_ARGUMENT",
        errors.RuleBookError: "INVALID_ARGUMENT",
        errors.NotFoundError: "NOT_FOUND",
        errors.PreconditionError: "FAILED_PRECONDITION",
        errors.ReviewError: "FAILED_PRECONDITION",
        errors.UnavailableError: "UNAVAILABLE",
        AccessError: "PERMISSION_DENIED",
        LimitError: "RESOURCE_EXHAUSTED",
    }

    def fail(request, context):
        raise next(kind for kind in codes if kind.__name__ == request.text)("Zürich is shut")

    stub = start(services, Say=fail, Repeat=fail)
    bearer = [("authorization", f"Bearer {services.settings.token.get_secret_value()}")]
    with grpc.insecure_channel(services.settings.weighting_address) as plain:
        for kind, code in codes.items():
            with pytest.raises(grpc.RpcError) as raw:
                echo_stub(plain).Say(Note(text=kind.__name__), metadata=bearer)
            assert (raw.value.code().name, raw.value.details()) == (code, "Zürich is shut")
            with pytest.raises(kind, match=r"^Zürich is shut$") as caught:
                list(stub.Repeat(Note(text=kind.__name__)))
            assert type(caught.value) is kind


def test_a_long_message_is_cut_instead_of_lost(services):
    def fail(request, context):
        raise errors.InputError("é\n" * 20_000)

    with pytest.raises(errors.InputError, match=r"(?s)^é\né.*cut short"):
        start(services, Say=fail).Say(Note())


@pytest.mark.parametrize("kind", [KeyError, BaseException])
def test_a_defect_is_logged_and_its_text_stays_on_the_server(services, caplog, kind):
    def fail(request, context):
        raise kind("private")

    with pytest.raises(StatusError) as caught:
        start(services, Say=fail).Say(Note())
    assert caught.value.code is grpc.StatusCode.INTERNAL
    assert "private" not in str(caught.value)
    assert "private" in caplog.text


def test_a_request_of_another_type_is_invalid(services):
    start(services)
    call = services.resources.channels.get("weighting").unary_unary("/echo.Echo/Say")
    with pytest.raises(errors.InputError, match=r"not a echo\.Note"):
        call(b"\xff\xff\xff")


def test_a_message_above_64_mib_is_refused_by_the_server(services):
    start(services)
    bearer = [("authorization", f"Bearer {services.settings.token.get_secret_value()}")]
    with (
        grpc.insecure_channel(services.settings.weighting_address) as plain,
        pytest.raises(grpc.RpcError) as raw,
    ):
        echo_stub(plain).Say(Note(data=bytes(64 * 2**20 + 1)), metadata=bearer)
    assert raw.value.code() is grpc.StatusCode.RESOURCE_EXHAUSTED


def test_a_call_has_a_deadline_unless_it_streams(services):
    def remaining(request, context):
        return Note(text=str(context.time_remaining()))

    stub = start(services, Say=remaining, Repeat=lambda *call: [remaining(*call)])
    assert 60 < float(stub.Say(Note()).text) < 125
    assert texts(stub.Repeat(Note())) == ["None"]


def test_a_slow_or_absent_service_is_unavailable(services):
    stub = start(services, Say=lambda request, context: current_call().ended.wait(60))
    with pytest.raises(errors.UnavailableError, match="weighting service did not answer in time"):
        stub.Say(Note(), timeout=0.1)
    with pytest.raises(errors.UnavailableError, match="cannot reach the runs service"):
        echo_stub(services.resources.channels.get("runs")).Say(Note())


def test_the_run_id_travels_with_a_call(services):
    stub = start(services, Say=lambda request, context: Note(text=current_run_id()))
    with log_context(run_id="run ü-7"):
        assert stub.Say(Note()).text == "run ü-7"
    assert stub.Say(Note()).text == ""


def test_a_blocking_stream_learns_that_its_client_left(services):
    closed = threading.Event()

    def poll(request, context):
        try:
            yield request
            current_call().ended.wait(60)
            yield request
        finally:
            closed.set()

    stream = start(services, Repeat=poll).Repeat(Note())
    next(stream)
    stream.cancel()
    assert closed.wait(30)


def test_draining_finishes_calls_and_sends_endless_streams_elsewhere(services):
    entered, release = threading.Event(), threading.Event()

    def slow(request, context):
        entered.set()
        release.wait(60)
        return request

    async def endless(request, context):
        yield request
        await asyncio.Event().wait()

    stub = start(services, Say=slow, Repeat=endless)
    stream = stub.Repeat(Note())
    next(stream)
    with ThreadPoolExecutor() as pool:
        answer = pool.submit(stub.Say, Note(text="kept"))
        assert entered.wait(30)
        stopped = pool.submit(services.stop, "weighting", 60)
        with pytest.raises(errors.UnavailableError, match="shutting down"):
            next(stream)
        release.set()
        assert answer.result().text == "kept"
        stopped.result()


def test_calls_are_spread_over_the_replicas(services):
    def compose(server, resources):
        echo(Say=lambda request, context: Note(text=server.address))(server, resources)

    services.start(weighting=compose)
    replicas = {services.settings.weighting_address, services.replica("weighting")}
    caller = services.as_user("subscriber", weighting_address=",".join(replicas))
    stub, seen = echo_stub(caller.channels.get("weighting")), set()
    wait_for(lambda: seen.add(stub.Say(Note()).text) or seen == replicas)


def test_background_work_is_started_again_after_a_failure_and_ended_with_the_server(services):
    events = []

    async def flaky():
        events.append("tried")
        if events.count("tried") == 1:
            raise OSError("first time")

    def in_thread(stop):
        stop.wait(60)
        events.append("thread stopped" if stop.is_set() else "thread gave up")

    def compose(server, resources):
        server.background(flaky)
        server.background_thread(in_thread)

    services.start(weighting=compose)
    wait_for(lambda: events == ["tried", "tried"])
    services.stop("weighting")
    assert events == ["tried", "tried", "thread stopped"]


def test_readiness_follows_a_dependency(services, redis_server):
    dependent = services.as_user("service", redis_url=redis_server.url)
    services.start(weighting=lambda server, _: server.ready_when("redis", dependent.redis.ping))

    def health():
        return health_at(services.settings, "weighting", services.settings.weighting_address)

    assert health() == "serving"
    redis_server.kill()
    wait_for(lambda: health() == "not ready")
    redis_server.start()
    wait_for(lambda: health() == "serving")
    services.stop("weighting")
    assert health() == "unreachable"


def test_a_lost_redis_is_unavailable_to_the_caller(services, redis_server):
    dependent = services.as_user("service", redis_url=redis_server.url)
    stub = start(services, Say=lambda request, context: dependent.redis.ping())
    redis_server.kill()
    with pytest.raises(errors.UnavailableError, match="cannot reach Redis"):
        stub.Say(Note())


def test_reflection_describes_the_services(services):
    start(services)
    described = ProtoReflectionDescriptorDatabase(services.resources.channels.get("weighting"))
    assert set(described.get_services()) == {
        "echo.Echo",
        "grpc.health.v1.Health",
        "indexloom.v1.IdentityService",
    }
    assert described.FindFileContainingSymbol("echo.Echo").name == "echo.proto"
