import pytest

from tests.support.server import running_server


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """A service with two warm workers and no keys. Tests must leave no work running on it."""
    with running_server(tmp_path_factory.mktemp("jobs"), "--workers", 2) as server:
        server.while_alive(lambda: [worker["state"] for worker in server.workers()] == ["ready", "ready"])
        yield server
