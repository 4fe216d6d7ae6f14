"""Real schedulers, workers and daemons for tests, all ended on the way out."""

import contextlib
import os
import signal
import socket
import subprocess
import sys
from pathlib import Path

import httpx

from tests.support import lazy_kernels
from tests.support.server import clean_environment, wait_for

ROOT = Path(__file__).parents[2]
# Lets a process find this environment's commands and the tests' own tasks.
ENVIRONMENT = {
    "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"], "/usr/sbin"]),
    "PYTHONPATH": str(ROOT),
    **lazy_kernels.ENVIRONMENT,
}
_ON_LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def kill(process):
    """`kill -9` a process that `Processes` started, with its children."""
    if process.returncode is None:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


class Processes(contextlib.ExitStack):
    """Their output goes where the test's does."""

    def __init__(self, folder):
        super().__init__()
        self.folder = folder
        self.scheduler_file = folder / "scheduler.json"

    def start(self, *command, environment=None):
        process = subprocess.Popen(
            list(map(str, command)),
            cwd=self.folder,
            env=clean_environment(ENVIRONMENT | (environment or {})),
            stdin=subprocess.DEVNULL,
            stdout=sys.__stderr__,
            start_new_session=True,
        )
        self.callback(kill, process)
        return process

    def scheduler(self, *flags, port=0, **options):
        return self._dask("scheduler", "--port", port, *flags, **options)

    def worker(self, *flags, **options):
        return self._dask("worker", "--no-nanny", "--nthreads", 1, *flags, **options)

    def _dask(self, role, *flags, **options):
        return self.start("dask", role, *_ON_LOOPBACK, "--scheduler-file", self.scheduler_file, *flags, **options)


def wait_until_served(http, workers):
    """Waits for a service, which may not be listening yet, to have that many ready workers."""

    def ready():
        with contextlib.suppress(httpx.TransportError):
            return sum(worker["state"] == "ready" for worker in http.get("/v1/cluster").json()["workers"]) == workers

    wait_for(ready, 120, interval=0.2)
