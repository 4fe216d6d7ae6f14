"""Basketry installed away from the checkout, as a worker node or an image has it."""

import json
import os
import shutil
import subprocess
import sys

import pytest

import basketry
from tests.support.cluster_requests import REQUESTS, digits
from tests.support.isolation import require
from tests.support.processes import ENVIRONMENT, ROOT
from tests.support.server import clean_environment, running_server

PACKAGES = (ROOT / "engine/basketry", ROOT / "service/basketry_service")
# An installed copy compiles its own kernels. This request needs few, and its last digits show any change in them.
REQUEST = REQUESTS["fourier"]


def output_of(*command, **options):
    return subprocess.run(list(map(str, command)), check=True, stdout=subprocess.PIPE, text=True, **options).stdout


def pip(*words):
    output_of(sys.executable, "-m", "pip", *words, "--quiet", "--no-deps", "--disable-pip-version-check")


def contents(package):
    files = (path for path in package.rglob("*") if path.is_file() and "__pycache__" not in path.parts)
    return {path.relative_to(package) for path in files}


def assert_complete(site):
    for package in PACKAGES:
        assert contents(site / package.name) == contents(package)


def using(site):
    """The tests' own helpers stay importable, but the checkout's packages come second."""
    paths = {"PYTHONPATH": os.pathsep.join([str(site), str(ROOT)]), "NUMBA_CACHE_DIR": str(site.parent / "kernels")}
    environment = clean_environment(ENVIRONMENT | paths)
    where = output_of(sys.executable, "-c", "import basketry; print(basketry.__file__)", env=environment)
    assert where.startswith(str(site))
    return environment


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """The working tree as a commit would have it, ignored files left out."""
    require("git")
    copy = tmp_path_factory.mktemp("repository")
    shutil.copytree(ROOT, copy, ignore=shutil.ignore_patterns(".git", ".venv", "*_cache"), dirs_exist_ok=True)
    git = ("git", "-C", copy, "-c", "user.name=test", "-c", "user.email=test@example.invalid")
    for command in (["init", "--quiet"], ["add", "."], ["commit", "--message", "All", "--no-gpg-sign"]):
        output_of(*git, *command)
    return copy


def test_a_wheel_holds_every_file_and_prices_and_serves(repository, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    site = tmp_path / "site"
    pip("wheel", repository, "--wheel-dir", tmp_path)
    pip("install", *tmp_path.glob("basketry-*-py3-none-any.whl"), "--target", site)
    assert_complete(site)
    environment, expected = using(site), digits(basketry.price(REQUEST).model_dump(mode="json"))
    priced = output_of(site / "bin/basketry", "price", "-", "--json", input=json.dumps(REQUEST), env=environment)
    assert digits(json.loads(priced)) == expected, "kernels just compiled"
    with running_server(tmp_path / "data", "--workers", 1, environment=environment) as server:
        assert digits(server.http.post("/v1/price", json=REQUEST).json()) == expected, "kernels from the cache"
        assert [server.http.get(page).status_code for page in ("/", "/docs", "/openapi.json")] == [200] * 3


def test_a_git_url_installs_every_file(repository, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    site = tmp_path / "site"
    pip("install", f"git+{repository.as_uri()}", "--target", site)
    assert_complete(site)
    assert output_of(site / "bin/basketry", "--version", env=using(site)).strip() == basketry.__version__
