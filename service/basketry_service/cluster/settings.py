"""Which cluster to use. Each setting is a flag, and a `BASKETRY_*` variable that the flag overrides."""

import argparse
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from dask.utils import parse_bytes

from basketry_service.config import SettingsError, add_setting, number_between

QUEUES = ("slurm", "pbs", "sge", "lsf")
DEFAULT_DASHBOARD = "127.0.0.1:8787"
_LEAST_MEMORY = "400MB"


@dataclass(frozen=True)
class ClusterSettings:
    workers: int | None = None
    threads: int | None = None
    worker_memory: int | None = None
    dashboard: str | None = None
    scheduler: str | None = None
    scheduler_file: Path | None = None
    queue: str | None = None
    max_workers: int | None = None
    partition: str | None = None
    walltime: str | None = None
    interface: str | None = None

    def __post_init__(self) -> None:
        if len(sources := self._given("scheduler", "scheduler_file", "queue")) > 1:
            raise SettingsError(f"{' and '.join(sources)} name different clusters. Give only one.")
        if self.kind == "attached" and (unused := self._given("workers", "worker_memory")):
            raise SettingsError(f"{unused[0]} has no effect with {sources[0]}: whoever starts the workers sets it.")
        if not self.queue and (unused := self._given("max_workers", "partition", "walltime", "interface")):
            raise SettingsError(f"{unused[0]} needs --queue.")
        if self.max_workers and self.max_workers < (self.workers or 1):
            raise SettingsError("--max-workers must be at least --workers.")

    @property
    def kind(self) -> str:
        return "attached" if self.scheduler or self.scheduler_file else self.queue or "embedded"

    @classmethod
    def add_arguments(cls, parser: argparse.ArgumentParser) -> None:
        group = parser.add_argument_group("cluster", "By default the workers are started on this machine.")
        for name, options in FLAGS.items():
            add_setting(group, _flag(name), **options)

    @classmethod
    def from_arguments(cls, arguments: argparse.Namespace) -> Self:
        return cls(**{name: getattr(arguments, name) for name in FLAGS})

    def _given(self, *names: str) -> list[str]:
        return [_flag(name) for name in names if getattr(self, name) is not None]


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _memory(text: str) -> int:
    try:
        size = parse_bytes(text)
    except ValueError:
        size = 0
    if size < parse_bytes(_LEAST_MEMORY):
        raise argparse.ArgumentTypeError(f"{text!r} is not a size of at least {_LEAST_MEMORY}, such as 4GB")
    return size


def _has_port(address: str) -> bool:
    found = re.fullmatch(r"(?:[\w.-]+|\[[\da-fA-F:]+\]):(\d+)", address)
    return found is not None and int(found[1]) < 2**16


def _host_and_port(text: str) -> str:
    if not _has_port(text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a host and a port, such as {DEFAULT_DASHBOARD}")
    return text


def _scheduler_address(text: str) -> str:
    if not _has_port(re.sub(r"^(tcp|tls|ucx|wss?)://", "", text)):
        raise argparse.ArgumentTypeError(f"{text!r} is not a scheduler's address, such as tcp://127.0.0.1:8786")
    return text


def _queue(text: str) -> str:
    if text.lower() not in QUEUES:
        raise argparse.ArgumentTypeError(f"{text!r} is not one of {', '.join(QUEUES)}")
    return text.lower()


FLAGS: dict[str, dict[str, Any]] = {
    "workers": {
        "type": number_between(int, 1),
        "metavar": "N",
        "help": "worker processes to start; by default as many as fill this machine's cores, or one job's worth",
    },
    "threads": {
        "type": number_between(int, 1),
        "metavar": "N",
        "help": "numba threads for each task, lowered where the cores are too few; by default 1, or the cores "
        "that --workers leaves",
    },
    "worker_memory": {
        "type": _memory,
        "metavar": "SIZE",
        "help": "each worker's memory, such as 4GB; by default its share of this machine's",
    },
    "dashboard": {
        "type": _host_and_port,
        "metavar": "HOST:PORT",
        "help": f"where the Dask dashboard listens, by default {DEFAULT_DASHBOARD}; "
        "with a running scheduler, where browsers reach it",
    },
    "scheduler": {"type": _scheduler_address, "metavar": "ADDRESS", "help": "use the Dask scheduler running there"},
    "scheduler_file": {"type": Path, "metavar": "FILE", "help": "use the Dask scheduler that writes this file"},
    "queue": {"type": _queue, "metavar": "|".join(QUEUES), "help": "start the workers as jobs of this HPC system"},
    "max_workers": {
        "type": number_between(int, 1),
        "metavar": "N",
        "help": "with --queue: grow from --workers to this many under load",
    },
    "partition": {"metavar": "NAME", "help": "with --queue: the partition or queue that takes the jobs"},
    "walltime": {"metavar": "TIME", "help": "with --queue: each job's time limit, as that system writes it"},
    "interface": {"metavar": "NAME", "help": "with --queue: the network that joins the nodes, such as ib0"},
}
