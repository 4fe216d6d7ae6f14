import pytest

from basketry.execution import memory
from basketry_service.cluster.connection import _within_caps

LAYOUTS = {
    "version 2": (
        "0::/system.slice/job_7/step_0",
        {"system.slice/job_7/memory.max": "2000000000", "system.slice/job_7/step_0/memory.max": "max"},
    ),
    "version 1": (
        "5:cpu,cpuacct:/\n4:memory:/slurm/job_7\n0::/",
        {
            "memory/memory.limit_in_bytes": "9223372036854771712",
            "memory/slurm/job_7/memory.limit_in_bytes": "2000000000",
        },
    ),
}


@pytest.mark.parametrize(("membership", "files"), LAYOUTS.values(), ids=LAYOUTS)
def test_a_nested_control_groups_cap_is_found(membership, files, tmp_path, monkeypatch):
    for name, text in (files | {"membership": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(memory, "_MOUNT", tmp_path)
    monkeypatch.setattr(memory, "_MEMBERSHIP", tmp_path / "membership")
    assert memory.memory_limit.__wrapped__() == 2e9


def test_workers_under_one_cap_share_it():
    def worker(machine, cap, limit=9000):
        return {"memory_limit": limit, "metrics": {"basketry": {"machine": machine, "memory_cap": cap}}}

    workers = [worker("a", (4000, 1)), worker("a", (4000, 1), 500), worker("a", (4000, 2)), worker("b", (4000, 1))]
    lowered = _within_caps(dict(enumerate([*workers, worker("b", ())])))
    assert [each["memory_limit"] for each in lowered.values()] == [2000, 500, 4000, 4000, 9000]
