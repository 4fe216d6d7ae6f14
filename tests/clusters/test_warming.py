import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

from basketry_service.cluster import warming
from basketry_service.cluster.warming import KERNEL_SETS


def test_two_workers_compile_each_method_once_between_them(tmp_path, monkeypatch):
    compiled, warmed, both_at_work = [], [], threading.Barrier(2, timeout=30)

    def method_named(name):
        def warm():
            warmed.append(name)
            if name not in compiled:
                if name in KERNEL_SETS[:2]:
                    both_at_work.wait()
                compiled.append(name)

        return SimpleNamespace(warm=warm)

    monkeypatch.setattr(warming, "cache_root", lambda: tmp_path)
    monkeypatch.setattr(warming, "method_named", method_named)
    monkeypatch.setattr(warming, "surface", method_named("surfaces"))
    with ThreadPoolExecutor(2) as workers:
        assert list(workers.map(warming.warm_kernels, [str, str])) == [{}, {}]
    assert sorted(compiled) == sorted(KERNEL_SETS)
    assert sorted(warmed) == sorted(KERNEL_SETS * 2)


def test_neither_a_broken_method_nor_a_lock_that_cannot_be_made_stops_the_others(tmp_path, monkeypatch):
    started = []
    monkeypatch.setattr(warming, "cache_root", lambda: tmp_path / "missing")
    monkeypatch.setattr(warming, "method_named", lambda name: SimpleNamespace(warm=lambda: 1 / (name != "fourier")))
    assert warming.warm_kernels(started.append) == {"fourier": "ZeroDivisionError: division by zero"}
    assert started == list(KERNEL_SETS)


def test_a_cold_cache_is_filled_by_another_process(tmp_path):
    # Python imports this at the start of both processes.
    (tmp_path / "sitecustomize.py").write_text(
        "import types\n"
        "from basketry.numerics.jit import kernel\n"
        "import basketry.methods\n"
        "double = kernel(lambda x: 2 * x)\n"
        "import basketry.market.surface\n"
        "basketry.market.surface.warm = lambda: None\n"
        "basketry.methods.method_named = lambda name: types.SimpleNamespace(warm=lambda: double(1.0))\n"
    )
    program = (
        "from basketry_service.cluster.warming import warm_kernels; from sitecustomize import double;"
        "print(warm_kernels(str), len(double.stats.cache_hits))"
    )
    environment = os.environ | {"PYTHONPATH": str(tmp_path), "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    assert subprocess.check_output([sys.executable, "-c", program], env=environment, text=True) == "{} 1\n"
