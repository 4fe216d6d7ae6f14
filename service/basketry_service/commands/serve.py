"""Start the REST API and the console, on a Dask cluster."""

import argparse
import asyncio
import json
import os
import shlex
import signal
import socket
import sys
import threading
import time
from types import FrameType

import uvicorn

from basketry.execution import Unavailable
from basketry_service.api import create_app
from basketry_service.api.examples import FIRST_REQUEST
from basketry_service.cluster import ClusterSettings
from basketry_service.cluster.heap import settle_heap
from basketry_service.config import ServiceSettings, SettingsError
from basketry_service.logs import configure_logging
from basketry_service.service import Service, running_service

# After draining has cancelled a request, its caller still has to be told.
_FAREWELL_SECONDS = 3
# Whoever sends must be the one to drop an idle connection. httpx does so after 5 s, and many proxies after 60 s.
_KEEP_ALIVE_SECONDS = 75


def add_arguments(parser: argparse.ArgumentParser) -> None:
    ServiceSettings.add_arguments(parser)
    ClusterSettings.add_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    # uvicorn takes the signals over while it serves, and raises them again once it has drained.
    for stop in (signal.SIGTERM, signal.SIGINT):
        signal.signal(stop, lambda *_: sys.exit(0))
    try:
        settings = ServiceSettings.from_arguments(arguments)
        cluster_settings = ClusterSettings.from_arguments(arguments)
        configure_logging(settings.log_level)
        with _listening(settings) as listener, running_service(settings, cluster_settings) as service:
            server = _Server(service)
            threading.Thread(target=_announce, args=(service, _url_of(listener)), daemon=True).start()
            server.run([listener])
    except (SettingsError, Unavailable) as error:
        print(f"basketry serve: {error}", file=sys.stderr)
        return 2
    return 0


class _Server(uvicorn.Server):
    def __init__(self, service: Service) -> None:
        self._service = service
        self._hurried = False
        super().__init__(
            uvicorn.Config(
                create_app(service),
                loop="asyncio",
                lifespan="off",
                ws="none",
                log_config=None,
                access_log=False,
                server_header=False,
                timeout_keep_alive=_KEEP_ALIVE_SECONDS,
                timeout_graceful_shutdown=int(service.settings.drain_seconds) + 2 * _FAREWELL_SECONDS,
            )
        )

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        super().handle_exit(sig, frame)
        # uvicorn's own haste drops callers without a reply or, from Python 3.12, waits for them all the same.
        self._hurried, self.force_exit = self._hurried or self.force_exit, False

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        self._service.begin_draining()
        ending = asyncio.create_task(self._end_drain())
        await super().shutdown(sockets)
        ending.cancel()
        self._service.batcher.close()

    async def _end_drain(self) -> None:
        deadline = time.monotonic() + self._service.settings.drain_seconds
        while not self._hurried and time.monotonic() < deadline:
            await asyncio.sleep(0.05)
        self._service.dispatcher.cancel_all()
        await asyncio.sleep(_FAREWELL_SECONDS)
        for connection in list(self.server_state.connections):
            connection.transport.abort()


def _listening(settings: ServiceSettings) -> socket.socket:
    """Bound before anything else starts, so that a port in use is reported at once."""
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    try:
        listener = socket.create_server((settings.host, settings.port), family=family)
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno and error.errno > 0 else "No such host"
        raise SettingsError(
            f"Cannot listen on {settings.host}:{settings.port}: {reason}. Choose another --host or --port."
        ) from None
    # Connections inherit this. Without it a reply's body waits 40 ms for the acknowledgement of its headers.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def _announce(service: Service, url: str) -> None:
    print(f"Basketry   {url}\nAPI docs   {url}/docs", flush=True)
    print("Waiting for a worker. The first start compiles the kernels, which takes a few minutes.", flush=True)
    while not (status := service.cluster.status()).ready:
        time.sleep(0.1)
    settle_heap()
    key = ' -H "Authorization: Bearer $BASKETRY_API_KEY"' if service.settings.api_keys else ""
    body = shlex.quote(json.dumps(FIRST_REQUEST))
    curl = f"curl {url}/v1/price{key} -H 'Content-Type: application/json' -d {body}"
    print(f"Dashboard  {status.dashboard or 'none'}\n\nReady. Open the first address, or try:\n\n{curl}\n", flush=True)
