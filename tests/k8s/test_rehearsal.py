"""No cluster runs here, so each deployment is rehearsed: see rehearsal.py for what that changes."""

import shutil
import sys
from datetime import date, datetime, time
from pathlib import Path

import httpx
import pytest

from indexloom.client import Client
from indexloom.inputs import write_folder
from indexloom_runtime.clock import EASTERN
from indexloom_runtime.serving.readiness import health_at
from indexloom_runtime.settings import SERVICES, Settings
from tests.k8s.manifests import Overlay, compose_containers
from tests.k8s.rehearsal import Rehearsal
from tests.support import trio
from tests.support.backends import fresh_database, tokens
from tests.support.certificates import Authority
from tests.support.services import outer_environ, run_cli
from tests.support.waiting import wait_for

ANNOUNCEMENT = date(2024, 3, 11)

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not shutil.which("kubectl"), reason="needs kubectl on PATH"),
    pytest.mark.skipif(sys.platform != "linux", reason="needs all of 127.0.0.0/8"),
]


def production_secrets(authority, settings):
    """Those that docs/deployment.md tells a platform team to create."""
    files = authority.issue("pods", "indexloom")
    pem = {
        "tls.crt": files["tls_cert_file"],
        "tls.key": files["tls_key_file"],
        "ca.crt": authority.file,
    }
    return {
        "indexloom-database": {"url": "postgresql://indexloom@database.example.com:5432/indexloom"},
        "indexloom-redis": {"url": "rediss://redis.example.com:6379/0"},
        "indexloom-tls": {name: file.read_text() for name, file in pem.items()},
        "indexloom-tokens": {"tokens.toml": settings.tokens_file.read_text()},
        "indexloom-service-token": {"token": tokens()["service"]},
        "indexloom-console": {"secret": "s" * 32},
    }


@pytest.fixture
def external():
    """On PostgreSQL and Redis where they are given by URL."""
    return True


@pytest.mark.parametrize("deployment", ["dev", "production", "compose"])
def test_a_deployment_migrates_passes_its_probes_rebalances_and_drains(
    deployment, settings, clock, tmp_path
):
    credentials = {}
    if deployment == "compose":
        containers, allows = compose_containers(), lambda *_: True
    else:
        overlay, secrets = Overlay(deployment), {}
        if deployment == "production":
            authority = Authority(tmp_path)
            secrets = production_secrets(authority, settings)
            own = authority.issue("operator") | {
                "tls_server_name": "indexloom",
                "token": tokens()["operator-a"],
            }
            credentials = {f"INDEXLOOM_{name.upper()}": str(value) for name, value in own.items()}
        containers, allows = overlay.containers(secrets), overlay.allows
    for container in containers:
        # On loopback a service would start without either, so the rehearsal alone cannot show it.
        is_secured = {"INDEXLOOM_TLS_CERT_FILE", "INDEXLOOM_TOKENS_FILE"} <= set(
            container.environment
        )
        assert (
            container.name not in SERVICES
            or is_secured
            or container.environment["INDEXLOOM_ALLOW_INSECURE"]
        )
    write_folder(trio.tables(), tmp_path / "data")
    (tmp_path / "trio.toml").write_text(trio.BOOK)

    with fresh_database(tmp_path, external=True, migrated=False) as database:
        kept = ("INDEXLOOM_REDIS_URL", "INDEXLOOM_REDIS_PREFIX", "INDEXLOOM_CLOCK_FILE")
        stores = {name: settings.environ()[name] for name in kept} | {
            "INDEXLOOM_DATABASE_URL": database
        }
        with Rehearsal(containers, stores, allows, tmp_path).running() as rehearsal:
            environ = outer_environ() | rehearsal.addresses() | credentials
            rebalance(environ, clock, tmp_path)
            sign_in_page(rehearsal)
            for process in rehearsal.processes.values():
                process.ask_to_stop()
            codes = {name: process.stop() for name, process in rehearsal.processes.items()}

    assert codes == dict.fromkeys([*SERVICES, "worker", "beat", "console"], 0)
    assert rehearsal.written_outside_mounts() == []


def rebalance(environ, clock, folder: Path):
    def indexloom(*arguments):
        result = run_cli(*arguments, environ=environ)
        assert result.exit_code == 0, result.stderr

    client = Settings.load(environ)
    wait_for(
        lambda: all(health_at(client, name, client.address(name)) == "serving" for name in SERVICES)
    )
    indexloom("load", folder / "data")
    indexloom("rulebooks", "add", folder / "trio.toml")
    indexloom("rebalance", "TRIO", "--date", trio.LAUNCH)
    indexloom("rebalance", "TRIO", "--date", ANNOUNCEMENT)
    # The beat takes it from here, through the day on which the review takes effect.
    clock.set(datetime.combine(trio.END, time(18), EASTERN))
    with Client.from_settings(client) as subscriber:
        wait_for(lambda: subscriber.latest(["TRIO"])[0].session == trio.END, timeout=180, every=0.5)
        wait_for(lambda: subscriber.latest(["TRIO"])[0].status == "official", every=0.5)
        assert subscriber.latest(["TRIO"])[0].value == pytest.approx(
            trio.level(trio.END), rel=1e-12
        )
    indexloom("rebalance", "TRIO", "--unscheduled", "--dry-run")


def sign_in_page(rehearsal):
    host = rehearsal.containers["console"].environment["INDEXLOOM_CONSOLE_URL"].split("//")[1]
    url = f"http://{rehearsal.hosts['console']}:8080/sign-in"
    assert httpx.get(url, headers={"Host": host}, trust_env=False, timeout=30).status_code == 200
