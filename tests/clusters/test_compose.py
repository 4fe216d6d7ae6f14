"""The compose file and its image, as far as they can be tried without a Docker engine."""

import re
import subprocess
from pathlib import Path

import httpx
import yaml

from tests.support.cluster_requests import digits_over_http
from tests.support.isolation import isolated, require
from tests.support.processes import ENVIRONMENT, ROOT, Processes, wait_until_served
from tests.support.server import clean_environment

SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
DOCKERFILE = (ROOT / "deploy/Dockerfile").read_text()


def test_the_compose_file_validates_and_the_dockerfile_lints():
    require("docker-compose", "hadolint")
    for command in (["docker-compose", "config", "--quiet"], ["hadolint", "deploy/Dockerfile"]):
        subprocess.run(command, check=True, cwd=ROOT, env=clean_environment({"PATH": ENVIRONMENT["PATH"]}))


def test_only_the_api_and_the_dashboard_are_published_and_only_on_loopback():
    published = [port for service in SERVICES.values() for port in service.get("ports", [])]
    assert sorted(published) == ["127.0.0.1:8000:8000", "127.0.0.1:8787:8787"]


def test_the_image_is_given_the_files_it_reads_and_owns_its_volumes():
    context = [line[1:] for line in (ROOT / ".dockerignore").read_text().splitlines() if line.startswith("!")]
    copied = re.findall(r"^COPY (\w\S+)", DOCKERFILE, re.MULTILINE)
    assert all((ROOT / path).exists() and Path(path).parts[0] in context for path in [*copied, "requirements.lock"])
    owned = re.search(r"install -d -o basketry -g basketry (.*)", DOCKERFILE)[1].split()
    assert {volume.partition(":")[2] for each in SERVICES.values() for volume in each.get("volumes", [])} == set(owned)


def compose_up(folder):
    # The namespace has mounts of its own, so these stand in for Docker's name service and volume.
    (folder / "hosts").write_text(f"127.0.0.2 scheduler\n{Path('/etc/hosts').read_text()}")
    subprocess.run(["mount", "--bind", folder / "hosts", "/etc/hosts"], check=True)
    image = {"DASK_CONFIG": str(ROOT / re.search(r"COPY (\S+) /etc/dask/", DOCKERFILE)[1])}
    with Processes(folder) as processes, httpx.Client(base_url="http://127.0.0.1:8000", timeout=500) as http:
        for service in SERVICES.values():
            variables = {
                name: re.sub(r"\$\{\w+:-(.*)\}", r"\1", value).replace("/var/lib", str(folder))
                for name, value in service.get("environment", {}).items()
            }
            for _ in range(service.get("deploy", {}).get("replicas", 1)):
                processes.start(*service["command"], environment=image | variables)
        wait_until_served(http, workers=2)
        return {
            "health": [subprocess.run(each["healthcheck"]["test"][1:]).returncode for each in SERVICES.values()],
            "dashboard": http.get(http.get("/v1/cluster").json()["dashboard"]).status_code,
            "digits": digits_over_http(http),
        }


def test_the_files_own_commands_make_a_healthy_service(local_digits, tmp_path):
    require("curl")
    assert isolated(compose_up, tmp_path) == {"health": [0, 0, 0], "dashboard": 200, "digits": local_digits}
