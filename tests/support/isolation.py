"""Runs a function where loopback is the only network, for programs that listen on every interface."""

import importlib.util
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.processes import ENVIRONMENT, ROOT
from tests.support.server import clean_environment

# Everything in the namespace ends with its first process. A killed MPI job's files in /dev/shm would hang the next,
# and Slurm cannot resolve the host's name without a second address.
_NAMESPACE = [
    *("unshare", "--net", "--pid", "--fork", "--mount-proc", "--kill-child"),
    *("sh", "-ec", 'mount -t tmpfs shm /dev/shm; ip link set lo up; ip addr add 127.0.0.2/8 dev lo; "$@"', "sh"),
]


def lacking(what):
    """Skips the test, except in CI, which must have everything."""
    if os.environ.get("CI") == "true":
        pytest.fail(f"CI needs {what}")
    pytest.skip(f"needs {what}; .ci/run installs it")


def require(*programs, modules=()):
    missing = [program for program in programs if not shutil.which(program, path=ENVIRONMENT["PATH"])]
    missing += [module for module in modules if not importlib.util.find_spec(module)]
    if missing:
        lacking(", ".join(missing))


def isolated(function, folder):
    """Returns what the module-level `function(folder)` does, which must be fit for JSON."""
    require("unshare", "ip")
    # No proxy can be reached from the namespace, and none is needed.
    environment = clean_environment(ENVIRONMENT | {"no_proxy": "*", "NO_PROXY": "*"})
    options = {"env": environment, "cwd": ROOT, "stdin": subprocess.DEVNULL}
    if subprocess.run([*_NAMESPACE, "true"], **options).returncode:
        lacking("root's right to make a network namespace")
    command = [sys.executable, "-m", __name__, function.__module__, function.__name__, str(folder)]
    subprocess.run([*_NAMESPACE, *command], check=True, timeout=300, **options)
    return json.loads((folder / "returned.json").read_text())


if __name__ == "__main__":
    module, name, folder = sys.argv[1:]
    returned = getattr(importlib.import_module(module), name)(Path(folder))
    Path(folder, "returned.json").write_text(json.dumps(returned))
