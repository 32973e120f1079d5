"""`indexloom console` as a process, and what it refuses to start with."""

import socket
import ssl

import httpx
import pytest

from indexloom_cli.stack import Stack
from tests.support.certificates import Authority
from tests.support.console import Visitor, running_console
from tests.support.services import run_cli


@pytest.mark.slow
def test_a_stack_runs_the_console_and_stops_it(tmp_path):
    options = {"services": ["dissemination"], "workers": 0, "console": True, "secure": True}
    with Stack(tmp_path, env={"INDEXLOOM_CONSOLE_BANNER": "Staging"}, **options) as stack:
        visitor = Visitor(stack.console_url)
        page = visitor.post("/sign-in", token=stack.folder.token_file("operator").read_text())
        assert page.text.startswith("Indexes · Indexloom Staging")
        assert "No index has been launched" in page.text
        assert stack.processes["console-0"].stop() == 0
        visitor.close()


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"INDEXLOOM_LISTEN": "console.example:8080"}, "refusing to serve the console"),
        ({"INDEXLOOM_LISTEN": "8080"}, "INDEXLOOM_LISTEN"),
        ({"INDEXLOOM_LISTEN": "127.0.0.1:70000"}, "70000 is not a port"),
        ({"INDEXLOOM_RUNS_ADDRESS": ""}, "INDEXLOOM_RUNS_ADDRESS is not set"),
        ({"INDEXLOOM_CONSOLE_KEY_FILE": "none.pem"}, "must name a PEM certificate and its key"),
        (
            {"INDEXLOOM_CONSOLE_CERT_FILE": "none.pem", "INDEXLOOM_CONSOLE_KEY_FILE": "none.pem"},
            "No such file",
        ),
    ],
)
def test_bad_settings_end_it_with_their_cause(services, changes, cause):
    result = run_cli("console", environ=services.environ() | changes)
    assert result.exit_code == 2
    assert cause in result.stderr


def test_a_taken_port_is_named(services):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        result = services.cli("console", "--listen", address)
    assert result.exit_code == 1
    assert f"cannot listen on {address}" in result.stderr


def test_it_serves_https_with_a_certificate_of_its_own(services, tmp_path):
    issued = Authority(tmp_path).issue("console")
    files = {f"console_{part}_file": issued[f"tls_{part}_file"] for part in ("cert", "key")}
    trust = ssl.create_default_context(cafile=issued["tls_ca_file"])
    trust.verify_flags &= ~ssl.VERIFY_X509_STRICT
    with running_console(services, **files) as url:
        assert url.startswith("https://")
        assert httpx.get(f"{url}/healthz", verify=trust, trust_env=False).text == "alive"


def test_the_chart_library_is_served_once(visit_console):
    http = visit_console().http
    first = http.get("/static/plotly.min.js")
    assert "plotly.js v" in first.text[:100]
    assert first.num_bytes_downloaded < len(first.content) / 2
    plain = http.get("/static/plotly.min.js", headers={"Accept-Encoding": "identity"})
    assert plain.content == first.content
    again = http.get("/static/plotly.min.js", headers={"If-None-Match": first.headers["etag"]})
    assert again.status_code == 304
