"""The client against proxies and connections that fail."""

import contextlib
import os
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from basketry_service.client import Client, ServiceError
from tests.support.calls import QUOTE


@contextlib.contextmanager
def stand_in(*replies):
    """Its port, and the headers of the calls so far. A reply of None drops the connection."""
    calls, replies = [], iter(replies)

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            calls.append(self.headers)
            self.rfile.read(int(self.headers["Content-Length"]))
            if reply := next(replies):
                self.send_response(reply[0])
                self.end_headers()
                self.wfile.write(reply[1])

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server.server_port, calls
        server.shutdown()


@pytest.fixture
def proxied(monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    with stand_in((502, b"<h1>Bad gateway</h1>")) as (port, calls):
        monkeypatch.setenv("http_proxy", f"http://me:secret@127.0.0.1:{port}")
        yield port, calls


@pytest.mark.parametrize("host", ["127.0.0.1", "localhost"])
def test_loopback_calls_never_reach_a_proxy(proxied, host):
    with stand_in((202, b'{"id": "a"}')) as (port, _), Client(f"http://{host}:{port}", "key") as client:
        assert client.submit(QUOTE) == "a"
    assert proxied[1] == []


def test_an_error_through_a_proxy_names_it_without_its_password(proxied):
    with Client("http://pricing.invalid") as client, pytest.raises(ServiceError) as caught:
        client.submit(QUOTE)
    assert f"proxy 127.0.0.1:{proxied[0]}" in str(caught.value)
    assert "secret" not in str(caught.value)


def test_a_submission_whose_connection_drops_is_repeated_under_its_key():
    with stand_in(None, (202, b'{"id": "a"}')) as (port, calls), Client(f"http://127.0.0.1:{port}") as client:
        assert client.submit(QUOTE) == "a"
    first, second = (headers["Idempotency-Key"] for headers in calls)
    assert first == second
