import argparse
import os
import signal
import socket
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from http.client import HTTPConnection

import psutil
import pytest

from basketry_service.cli import main
from basketry_service.config import ServiceSettings, SettingsError
from basketry_service.database import Database
from tests.support.calls import ENDLESS, fault_of, small_server, wait_until_busy
from tests.support.server import clean_environment, running_server, serve_command, wait_for


@pytest.fixture
def settings_from(monkeypatch):
    def parse(*flags, **variables):
        monkeypatch.setattr(os, "environ", clean_environment(variables))
        parser = argparse.ArgumentParser()
        ServiceSettings.add_arguments(parser)
        return ServiceSettings.from_arguments(parser.parse_args(flags))

    return parse


def refusal_of(data_dir, *flags):
    run = subprocess.run(
        serve_command(data_dir, *flags), env=clean_environment(), capture_output=True, text=True, timeout=60
    )
    assert run.returncode == 2
    assert "Traceback" not in run.stderr
    return run.stderr


def test_a_flag_overrides_its_variable_which_overrides_the_default(settings_from):
    assert settings_from().port == 8000
    assert settings_from(BASKETRY_PORT="8001").port == 8001
    assert settings_from("--port", "8002", BASKETRY_PORT="8001").port == 8002


@pytest.mark.parametrize(
    ("variable", "value"),
    [("PORT", "70000"), ("MAX_REQUESTS", "0"), ("RETENTION_DAYS", "nan"), ("ALLOW_KEYLESS", "maybe")],
)
def test_a_bad_variable_is_refused_by_name(settings_from, capsys, variable, value):
    with pytest.raises(SystemExit):
        settings_from(**{f"BASKETRY_{variable}": value})
    assert f"--{variable.lower().replace('_', '-')}: '{value}'" in capsys.readouterr().err


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "", "pricing.example.com"])
def test_beyond_loopback_needs_keys_or_the_flag(settings_from, host):
    with pytest.raises(SettingsError, match="BASKETRY_API_KEYS"):
        settings_from("--host", host, BASKETRY_ALLOW_KEYLESS="false")
    assert settings_from("--host", host, "--allow-keyless").host == host
    assert settings_from("--host", host, BASKETRY_API_KEYS="one,two").api_keys == ("one", "two")


@pytest.mark.parametrize("keys", [",", " ", "schlüssel"])
def test_a_garbled_list_of_keys_does_not_leave_the_service_open(settings_from, keys):
    with pytest.raises(SettingsError, match="BASKETRY_API_KEYS"):
        settings_from(BASKETRY_API_KEYS=keys)


def test_help_names_the_variables(capsys):
    with pytest.raises(SystemExit):
        main(["serve", "--help"])
    text = capsys.readouterr().out
    assert all(f"BASKETRY_{name}" in text for name in ("PORT", "DATA_DIR", "WORKERS", "SCHEDULER_FILE", "API_KEYS"))


def test_a_port_in_use_is_explained(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "Choose another --host or --port" in refusal_of(tmp_path, "--port", taken.getsockname()[1])


def test_two_services_cannot_share_their_jobs(tmp_path):
    Database(tmp_path).close()
    with closing(Database(tmp_path)):
        assert "Another service" in refusal_of(tmp_path)


def test_everything_listens_on_loopback(server):
    service = psutil.Process(server.process.pid)
    connections = [each for process in (service, *service.children(True)) for each in process.net_connections()]
    assert {each.laddr.ip for each in connections if each.status == psutil.CONN_LISTEN} == {"127.0.0.1"}


def test_a_keyless_service_answers_to_its_allowed_hosts(tmp_path):
    flags = ("--allowed-hosts", "api,Pricing.example.com", "--scheduler-file", tmp_path / "absent.json")
    with running_server(tmp_path, *flags, ready=False) as server:
        assert server.http.get("/v1/jobs", headers={"Host": "pricing.example.com:8000"}).is_success
        assert fault_of(server.http.get("/v1/jobs", headers={"Host": "example.com"}), 403)


def test_ctrl_c_drains_and_a_second_ends_the_service_and_its_workers_quietly(tmp_path):
    with small_server(tmp_path, "--drain-seconds", 600) as server, ThreadPoolExecutor(1) as caller:
        waiting = caller.submit(server.http.post, "/v1/price", json=ENDLESS | {"time_limit": 600})
        wait_until_busy(server)
        children = psutil.Process(server.process.pid).children(recursive=True)
        os.killpg(server.process.pid, signal.SIGINT)
        wait_for(lambda: '"event": "draining", "requests": 1' in server.logs())
        assert server.process.poll() is None
        os.killpg(server.process.pid, signal.SIGINT)
        assert fault_of(waiting.result(30), 503)["type"] == "stopping"
        assert server.process.wait(30) == 0
        wait_for(lambda: not any(child.is_running() and child.status() != psutil.STATUS_ZOMBIE for child in children))
        assert "Traceback" not in server.logs()


def test_an_idle_connection_outlasts_the_five_seconds_for_which_clients_keep_it(server):
    with closing(HTTPConnection(server.http.base_url.host, server.http.base_url.port)) as connection:
        for pause in (5.5, 0):
            connection.request("GET", "/healthz")
            assert connection.getresponse().read()
            time.sleep(pause)
