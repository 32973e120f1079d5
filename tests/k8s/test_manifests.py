import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from tests.k8s.manifests import ROOT, Overlay, render, selects

TOOLS = Path(sys.executable).parent

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not shutil.which("kubectl"), reason="needs kubectl on PATH"),
]
each_overlay = pytest.mark.parametrize("name", ["dev", "production"])


@each_overlay
def test_every_object_is_strictly_valid(name, tmp_path):
    (file := tmp_path / "all.yaml").write_text(render(name))

    done = subprocess.run(
        [TOOLS / "kubernetes-validate", "--strict", file], capture_output=True, text=True
    )

    # It only warns of a kind that it does not know, so each object must be seen to pass.
    lines = (done.stdout + done.stderr).splitlines()
    assert [line for line in lines if " passed for resource " not in line] == []
    assert (done.returncode, len(lines)) == (0, render(name).count("\n---\n") + 1)


def test_the_dockerfile_passes_its_linter():
    done = subprocess.run([TOOLS / "hadolint", ROOT / "Dockerfile"], capture_output=True, text=True)

    assert (done.returncode, done.stdout) == (0, "")


def test_the_image_is_built_from_every_package():
    build = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["hatch"]["build"]
    for top in (package.split("/")[0] for package in build["targets"]["wheel"]["packages"]):
        assert f"COPY {top} {top}" in (ROOT / "Dockerfile").read_text().splitlines()
        assert f"!{top}" in (ROOT / ".dockerignore").read_text().splitlines()


@each_overlay
def test_every_container_is_unprivileged_read_only_and_bounded(name):
    for pod in Overlay(name).pods().values():
        assert pod["spec"]["securityContext"]["runAsNonRoot"]
        # Links would put variables such as REDIS_PORT in every environment.
        assert not pod["spec"]["enableServiceLinks"]
        assert not pod["spec"]["automountServiceAccountToken"]
        for container in pod["spec"]["containers"]:
            assert container["securityContext"] == {
                "allowPrivilegeEscalation": False,
                "capabilities": {"drop": ["ALL"]},
                "readOnlyRootFilesystem": True,
            }
            assert set(container["resources"]["requests"]) == {"cpu", "memory"}
            assert "memory" in container["resources"]["limits"]


@each_overlay
def test_services_budgets_and_autoscalers_each_find_their_own_pods(name):
    overlay = Overlay(name)
    deployments, scalers = overlay.of_kind("Deployment"), overlay.of_kind("HorizontalPodAutoscaler")

    def found(selector):
        return [
            n for n, pod in overlay.pods().items() if selects(selector, pod["metadata"]["labels"])
        ]

    for each, service in overlay.of_kind("Service").items():
        assert found({"matchLabels": service["spec"]["selector"]}) == [each]
        assert (service["spec"].get("clusterIP") == "None") == (each != "console")
    for each, deployment in deployments.items():
        assert found(overlay.of_kind("PodDisruptionBudget")[each]["spec"]["selector"]) == [each]
        # With both, each apply would undo the autoscaler's work.
        assert ("replicas" in deployment["spec"]) != (each in scalers)
    assert all(each == scaler["spec"]["scaleTargetRef"]["name"] for each, scaler in scalers.items())


@each_overlay
@pytest.mark.parametrize(
    ("caller", "called", "port"),
    [
        ("console", "postgres", 5432),
        ("console", "redis", 6379),
        ("eligibility", "postgres", 5432),
        ("eligibility", "calculation", 50051),
        ("dissemination", "runs", 50051),
        ("worker", "reference", 9090),
        ("worker", "elsewhere", 443),
    ],
)
def test_what_no_part_needs_is_denied(name, caller, called, port):
    assert not Overlay(name).allows(caller, called, port)


def test_production_holds_no_secret_waives_nothing_and_runs_this_version():
    overlay = Overlay("production")
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]

    assert overlay.of_kind("Secret", "StatefulSet") == {}
    assert "ALLOW_INSECURE" not in render("production")
    images = {c["image"] for pod in overlay.pods().values() for c in pod["spec"]["containers"]}
    assert images == {f"indexloom:{version}"}
