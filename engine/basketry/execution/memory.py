"""The memory that a process may use. Dask reads only the root control group, and Slurm and systemd cap nested ones."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

_MEMBERSHIP = Path("/proc/self/cgroup")
_MOUNT = Path("/sys/fs/cgroup")


class Cap(NamedTuple):
    size: int
    """In bytes, for all the group's processes together."""
    group: int
    """The control group's inode, which is the same from within every container of a machine."""


def tightest_cap() -> Cap | None:
    """Among this process's control group and those above it."""
    return min(_caps(), default=None)


@cache
def memory_limit() -> int:
    from distributed.system import MEMORY_LIMIT  # slow to import

    return min(MEMORY_LIMIT, cap.size) if (cap := tightest_cap()) else MEMORY_LIMIT


def _caps() -> Iterator[Cap]:
    """The files are those of the kernel's cgroup-v1/memory and cgroup-v2 guides. "max" means no cap."""
    lines = _MEMBERSHIP.read_text().splitlines() if _MEMBERSHIP.exists() else []
    for _, controllers, path in (line.split(":", 2) for line in lines):
        if "memory" in controllers.split(","):
            mount, names = _MOUNT / "memory", ["memory.limit_in_bytes"]
        elif not controllers:
            mount, names = _MOUNT, ["memory.max", "memory.high"]
        else:
            continue
        own = Path(path.lstrip("/"))
        for file in (mount / group / name for group in (own, *own.parents) for name in names):
            with suppress(OSError, ValueError):
                yield Cap(int(file.read_text()), file.parent.stat().st_ino)
