"""Processes x threads, as in Benk and Pflueger's hybrid layout, held to the cores that the processes share."""

import socket
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import psutil
from dask.system import cpu_count


class Cores(NamedTuple):
    """Where a process may run."""

    machine: str
    cpus: Sequence[int]
    quota: int
    """How many of them it may keep busy, which a container can set lower."""


def cores_here() -> Cores:
    # Containers on one machine differ in name, but share the kernel's boot id.
    boot_id = Path("/proc/sys/kernel/random/boot_id")
    machine = boot_id.read_text().strip() if boot_id.exists() else socket.gethostname()
    process = psutil.Process()
    cpus = process.cpu_affinity() if hasattr(process, "cpu_affinity") else list(range(cpu_count()))
    return Cores(machine, cpus, cpu_count())


def share_cores(wanted: int, workers: Mapping[str, tuple[Cores, int]]) -> dict[str, int]:
    """The threads for each task, by worker, given each worker's cores and how many tasks it runs at once."""
    neighbours: dict[str, list[tuple[set[int], int]]] = {}
    for cores, slots in workers.values():
        neighbours.setdefault(cores.machine, []).append((set(cores.cpus), slots))
    threads = {}
    for address, (cores, slots) in workers.items():
        rivals = sum(count for cpus, count in neighbours[cores.machine] if not cpus.isdisjoint(cores.cpus))
        threads[address] = max(1, min(wanted, len(cores.cpus) // rivals, cores.quota // slots))
    return threads
