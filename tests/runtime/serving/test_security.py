"""Tokens, TLS and the refusal to run unprotected."""

import asyncio
from contextlib import closing

import grpc
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection_pb2, reflection_pb2_grpc
from pydantic import SecretStr

from indexloom.errors import (
    AccessError,
    AuthenticationError,
    InputError,
    LimitError,
    UnavailableError,
)
from indexloom.rpc.transport import is_loopback
from indexloom.v1.access_pb2 import ROLE_FEED
from indexloom.v1.identity_pb2 import GetCallerRequest
from indexloom.v1.identity_pb2_grpc import IdentityServiceStub
from indexloom_cli.stack.processes import Ports
from indexloom_runtime.resources import Resources
from indexloom_runtime.serving.calls import current_call
from indexloom_runtime.serving.server import Server
from indexloom_workers.steps.plans import QUEUES
from tests.support.backends import tokens
from tests.support.certificates import Authority
from tests.support.chains import local_worker
from tests.support.echo import Note, echo, echo_stub
from tests.support.services import LocalServices, in_server_loop, run_cli
from tests.support.waiting import wait_for

# A spelling of loopback that the guard takes for another host, so a broken guard exposes nothing.
ELSEWHERE = "127.1:0"


def who(request, context):
    caller = current_call().caller
    return Note(text=f"{caller.name} {caller.verified}")


async def endless(request, context):
    yield request
    await asyncio.Event().wait()


@pytest.fixture
def serve(settings):
    """Starts the echo service with changed settings."""
    started = []

    def start(**changes):
        started.append(LocalServices(settings.model_copy(update=changes)))
        return started[-1].start(weighting=echo(Say=who, Repeat=endless))

    yield start
    for services in started:
        services.close()


def stub_of(resources):
    return echo_stub(resources.channels.get("weighting"))


def test_an_rpc_without_a_role_is_refused_even_where_no_tokens_are_checked(serve):
    for services in (serve(), serve(tokens_file=None)):
        with pytest.raises(AccessError, match="declares no role"):
            stub_of(services.resources).Forgotten(Note())


def test_the_platform_cannot_approve_its_own_work(serve):
    with pytest.raises(AccessError, match="needs the role approver, and service has service"):
        stub_of(serve().resources).Approve(Note())


def test_a_claimed_name_counts_only_where_no_tokens_are_checked(serve):
    unchecked = serve(tokens_file=None).as_user(None, user="zoë\n")
    assert stub_of(unchecked).Say(Note()).text == "zoë False"
    checked = stub_of(serve().as_user("subscriber"))
    assert checked.Say(Note(), metadata=[("indexloom-user", "boss")]).text == "subscriber True"


def test_one_connection_serves_several_identities_and_never_lends_its_own(serve):
    channels = serve().resources.channels

    def caller(channels):
        return IdentityServiceStub(channels.get("weighting")).GetCaller(GetCallerRequest())

    feed = caller(channels.acting_as(tokens()["feed"]))
    assert (feed.name, list(feed.roles), feed.verified) == ("feed", [ROLE_FEED], True)
    assert caller(channels).name == "service"
    with pytest.raises(AuthenticationError):
        caller(channels.acting_as(user="boss"))


def test_reflection_needs_a_token(serve):
    stub = reflection_pb2_grpc.ServerReflectionStub(serve().as_user(None).channels.get("weighting"))
    with pytest.raises(AuthenticationError):
        list(stub.ServerReflectionInfo(iter([reflection_pb2.ServerReflectionRequest()])))


def test_tokens_are_issued_and_revoked_while_the_service_runs(serve, tmp_path):
    file = tmp_path / "tokens.toml"

    def issue(name):
        token = run_cli(
            "tokens", "add", name, "--role", "subscriber", "--file", file
        ).stdout.strip()
        assert token not in file.read_text()
        return SecretStr(token)

    def admitted(stub):
        try:
            return stub.Say(Note()).text
        except AuthenticationError:
            return None

    first = issue("desk-1")
    services = serve(tokens_file=file)
    leaving = stub_of(services.as_user(None, token=first))
    stream = leaving.Repeat(Note())
    next(stream)
    joining = stub_of(services.as_user(None, token=issue("desk-2")))
    assert run_cli("tokens", "revoke", "desk-1", "--file", file).exit_code == 0

    with pytest.raises(AuthenticationError, match="revoked"):
        next(stream)
    assert (admitted(leaving), admitted(joining)) == (None, "desk-2 True")
    listed = run_cli("tokens", "list", "--file", file, "--json").json()
    assert listed == [{"name": "desk-2", "roles": ["subscriber"]}]


def test_a_broken_tokens_file_stops_a_start_but_not_a_running_service(
    serve, settings, tmp_path, caplog
):
    file = tmp_path / "tokens.toml"
    file.write_text(settings.tokens_file.read_text())
    services = serve(tokens_file=file)
    file.write_text("[[token]]\nname = 'x'\nroles = ['feed']\nsha256 = 'ilm_pasted-by-mistake'")
    wait_for(lambda: "keeping the tokens last read" in caplog.text)
    assert "ilm_pasted" not in caplog.text
    assert stub_of(services.resources).Say(Note()).text == "service True"
    with pytest.raises(InputError, match="token 1 needs"):
        serve(tokens_file=file)


@pytest.mark.parametrize(("name", "role"), [("desk", "admin"), ("a'b", "feed"), ("", "feed")])
def test_a_bad_holder_gets_no_token(tmp_path, name, role):
    result = run_cli("tokens", "add", name, "--role", role, "--file", tmp_path / "tokens.toml")
    assert (result.exit_code, result.stdout, list(tmp_path.iterdir())) == (2, "", [])


def test_tls_refuses_plain_text_and_an_unknown_authority(serve, tmp_path):
    authority = Authority(tmp_path)
    services = serve(**authority.issue("server", "indexloom.test"))
    anonymous = {"tls_cert_file": None, "tls_key_file": None}
    for changes in (anonymous, {"tls_server_name": "indexloom.test"}):
        assert stub_of(services.as_user("subscriber", **changes)).Say(Note()).text
    for changes in (
        anonymous | {"tls_ca_file": None},
        {"tls_ca_file": Authority(tmp_path, "other").file},
        {"tls_server_name": "other.test"},
    ):
        with pytest.raises(UnavailableError):
            stub_of(services.as_user("subscriber", **changes)).Say(Note())


def test_mutual_tls_needs_a_certificate_and_still_a_token(serve, tmp_path):
    authority = Authority(tmp_path)
    services = serve(**authority.issue("server"), tls_mutual=True)
    ours = authority.issue("client")
    assert stub_of(services.as_user("subscriber", **ours)).Say(Note()).text == "subscriber True"
    with pytest.raises(AuthenticationError):
        stub_of(services.as_user(None, **ours)).Say(Note())
    foreign = Authority(tmp_path, "other").issue("foreign") | {"tls_ca_file": authority.file}
    for changes in (foreign, {"tls_cert_file": None, "tls_key_file": None}):
        with pytest.raises(UnavailableError):
            stub_of(services.as_user("subscriber", **changes)).Say(Note())


def test_the_probe_port_answers_health_without_tls_and_nothing_else(serve, tmp_path):
    with closing(Ports()) as ports:
        port = ports.reserve()
        serve(**Authority(tmp_path).issue("server"), tls_mutual=True, probe_port=port)
        with grpc.insecure_channel(f"127.0.0.1:{port}") as probe:
            for name in ("", "liveness", "echo.Echo"):
                request = health_pb2.HealthCheckRequest(service=name)
                answer = health_pb2_grpc.HealthStub(probe).Check(request)
                assert answer.status == health_pb2.HealthCheckResponse.SERVING
            with pytest.raises(grpc.RpcError) as refused:
                echo_stub(probe).Say(Note())
    assert refused.value.code() is grpc.StatusCode.UNIMPLEMENTED


def test_a_service_off_loopback_needs_tls_and_tokens_unless_told_otherwise(settings, tmp_path):
    def build(**changes):
        async def without_starting():
            changed = settings.model_copy(update={"listen": ELSEWHERE, **changes})
            return Server("weighting", Resources(changed))

        return in_server_loop(without_starting())

    tls = Authority(tmp_path).issue("server")
    for changes in ({}, tls | {"tokens_file": None}):
        with pytest.raises(InputError, match="refusing to listen on 127"):
            build(**changes)
    assert build(**tls).address == build(tokens_file=None, allow_insecure=True).address == ""
    with pytest.raises(InputError, match="needs INDEXLOOM_TLS_CERT_FILE"):
        build(tls_ca_file=tls["tls_ca_file"])
    with pytest.raises(InputError, match="needs INDEXLOOM_TLS_CA_FILE"):
        build(**tls | {"tls_ca_file": None}, tls_mutual=True)


def test_a_token_does_not_leave_the_machine_in_plain_text(settings):
    channels = Resources(settings.model_copy(update={"runs_address": ELSEWHERE})).channels
    with pytest.raises(InputError, match="refusing to send a token"):
        channels.get("runs")


def test_calls_beyond_the_limit_are_refused_at_once(serve):
    stub = stub_of(serve(max_calls=1).resources)
    stream = stub.Repeat(Note())
    next(stream)
    with pytest.raises(LimitError):
        stub.Say(Note())


def test_a_worker_refuses_a_task_that_is_not_json(resources, caplog):
    with local_worker(resources) as app:
        app.send_task("indexloom.settle", ("run", 1, "step"), serializer="pickle", queue=QUEUES[0])
        wait_for(lambda: "Refusing to deserialize untrusted content" in caplog.text)


def test_what_counts_as_loopback():
    assert all(
        map(is_loopback, ["127.0.0.1:1", "localhost:1", "[::1]:1", "127.0.0.1:1,127.0.0.2:1"])
    )
    exposed = ["0.0.0.0:1", "[::]:1", ":1", "localhost.test:1", f"127.0.0.1:1,{ELSEWHERE}"]
    assert not any(map(is_loopback, exposed))
