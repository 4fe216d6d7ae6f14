"""The compose file and its image, as far as they can be tried without a Docker engine."""

import contextlib
import re
import subprocess
from pathlib import Path

import httpx
import yaml

from tests.support.calls import BOOK
from tests.support.cluster_requests import digits_over_http
from tests.support.isolation import isolated, require
from tests.support.processes import ENVIRONMENT, ROOT, Processes, wait_until_served
from tests.support.server import clean_environment
from tests.support.tls import schemes_of

SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
WITH_TLS = yaml.safe_load((ROOT / "deploy/compose-tls.yml").read_text())["services"]
DOCKERFILE = (ROOT / "deploy/Dockerfile").read_text()


def test_the_compose_file_validates_and_the_dockerfile_lints():
    require("docker-compose", "hadolint")
    compose = ["docker-compose", "-f", "docker-compose.yml"]
    for command in (
        [*compose, "config", "--quiet"],
        [*compose, "-f", "deploy/compose-tls.yml", "config", "--quiet"],
        ["hadolint", "deploy/Dockerfile"],
    ):
        subprocess.run(command, check=True, cwd=ROOT, env=clean_environment({"PATH": ENVIRONMENT["PATH"]}))


def test_only_the_api_and_the_dashboard_are_published_and_only_on_loopback():
    published = [port for service in SERVICES.values() for port in service.get("ports", [])]
    assert sorted(published) == ["127.0.0.1:8000:8000", "127.0.0.1:8787:8787"]


def test_the_image_is_given_the_files_it_reads_and_owns_its_volumes():
    context = [line[1:] for line in (ROOT / ".dockerignore").read_text().splitlines() if line.startswith("!")]
    copied = re.findall(r"^COPY (\w\S+)", DOCKERFILE, re.MULTILINE)
    assert all(
        (ROOT / path).exists() and {path, Path(path).parts[0]} & {*context} for path in [*copied, "requirements.lock"]
    )
    owned = re.search(r"install -d -o basketry -g basketry (.*)", DOCKERFILE)[1].split()
    services = [*SERVICES.values(), *WITH_TLS.values()]
    assert {volume.split(":")[1] for each in services for volume in each.get("volumes", [])} == set(owned)


def test_the_workers_stop_after_the_api():
    assert "worker" in SERVICES["api"]["depends_on"]


@contextlib.contextmanager
def composed(folder, overrides):
    # The namespace has mounts of its own, so these stand in for Docker's name service and volumes.
    (folder / "hosts").write_text(f"127.0.0.2 scheduler\n{Path('/etc/hosts').read_text()}")
    subprocess.run(["mount", "--bind", folder / "hosts", "/etc/hosts"], check=True)
    image = {"DASK_ROOT_CONFIG": str(ROOT / re.search(r"COPY (\S+) /etc/dask/", DOCKERFILE)[1])}
    with Processes(folder) as processes, httpx.Client(base_url="http://127.0.0.1:8000", timeout=500) as http:
        for name, service in SERVICES.items():
            stated = service.get("environment", {}) | overrides.get(name, {}).get("environment", {})
            variables = {
                name: re.sub(r"^/", f"{folder}/", re.sub(r"\$\{\w+:-(.*)\}", r"\1", value))
                for name, value in stated.items()
            }
            for _ in range(service.get("deploy", {}).get("replicas", 1)):
                processes.start(*service["command"], environment=image | variables)
        wait_until_served(http, workers=2)
        yield http


def health():
    return [subprocess.run(each["healthcheck"]["test"][1:]).returncode for each in SERVICES.values()]


def compose_up(folder):
    with composed(folder, {}) as http:
        dashboard = http.get(http.get("/v1/cluster").json()["dashboard"]).status_code
        return {"health": health(), "dashboard": dashboard, "digits": digits_over_http(http)}


def test_the_files_own_commands_make_a_healthy_service(local_digits, tmp_path):
    require("curl")
    assert isolated(compose_up, tmp_path) == {"health": [0, 0, 0], "dashboard": 200, "digits": local_digits}


def compose_up_with_tls(folder):
    script, volume = WITH_TLS["key"]["command"]
    subprocess.run([ROOT / "deploy" / script, f"{folder}{volume}"], check=True)
    with composed(folder, WITH_TLS) as http:
        return [health(), schemes_of(http), http.post("/v1/portfolio", json=BOOK).status_code]


def test_the_second_file_adds_tls(tmp_path):
    require("curl", "openssl")
    assert isolated(compose_up_with_tls, tmp_path) == [[0, 0, 0], ["tls"], 200]
