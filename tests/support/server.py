"""A real `basketry serve` process on loopback, for tests and benchmarks."""

import contextlib
import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import httpx
from prometheus_client.parser import text_string_to_metric_families

# The first start on a machine compiles every kernel.
START_SECONDS = 900


def wait_for(look, seconds=60, interval=0.05):
    """Call `look` until it gives something true, and return that."""
    deadline = time.monotonic() + seconds
    while not (found := look()):
        assert time.monotonic() < deadline, f"still waiting after {seconds} s"
        time.sleep(interval)
    return found


def serve_command(data_dir, *flags):
    return [
        *(sys.executable, "-m", "basketry_service", "serve"),
        *("--port", "0", "--dashboard", "127.0.0.1:0", "--data-dir", str(data_dir)),
        *map(str, flags),
    ]


def clean_environment(variables=None):
    """This process's environment without its own Basketry settings, plus `variables`."""
    inherited = {key: value for key, value in os.environ.items() if not key.startswith("BASKETRY_")}
    return inherited | (variables or {})


@dataclass
class Server:
    process: subprocess.Popen
    folder: Path
    url: str = ""
    http: httpx.Client = None

    def output(self):
        return (self.folder / "stdout").read_text()

    def logs(self):
        return (self.folder / "stderr").read_text()

    def workers(self):
        return self.http.get("/v1/cluster").json()["workers"]

    def metric(self, name, **labels):
        families = text_string_to_metric_families(self.http.get("/metrics").text)
        samples = [sample for family in families for sample in family.samples if sample.name == name]
        return sum(sample.value for sample in samples if labels.items() <= sample.labels.items())

    def while_alive(self, look):
        def look_if_alive():
            assert self.process.poll() is None, f"the service ended:\n{self.logs()}"
            return look()

        return wait_for(look_if_alive, START_SECONDS, interval=0.1)

    def wait_until_ready(self):
        self.while_alive(lambda: self.http.get("/readyz").is_success)

    def kill(self):
        """`kill -9` the service and every process that it started."""
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()

    def stop(self):
        self.process.terminate()
        with contextlib.suppress(subprocess.TimeoutExpired):
            self.process.wait(30)
        self.kill()


@contextlib.contextmanager
def running_server(data_dir, *flags, environment=None, ready=True):
    """Start the service with `flags`, and wait until it has a warm worker unless not `ready`."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with (folder / "stdout").open("w") as stdout, (folder / "stderr").open("w") as stderr:
            process = subprocess.Popen(
                serve_command(data_dir, *flags),
                stdout=stdout,
                stderr=stderr,
                env=clean_environment(environment),
                start_new_session=True,
            )
        server = Server(process, folder)
        try:
            server.url = server.while_alive(lambda: re.search(r"(http://\S+)\n", server.output()))[1]
            with httpx.Client(base_url=server.url, timeout=120, trust_env=False) as server.http:
                if ready:
                    server.wait_until_ready()
                yield server
        finally:
            server.stop()
