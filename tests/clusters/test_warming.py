import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

from basketry.methods import METHOD_NAMES
from basketry_service.cluster import warming


def test_two_workers_compile_each_method_once_between_them(tmp_path, monkeypatch):
    compiled, warmed, both_at_work = [], [], threading.Barrier(2, timeout=30)

    def method_named(name):
        def warm():
            warmed.append(name)
            if name not in compiled:
                if name in METHOD_NAMES[:2]:
                    both_at_work.wait()
                compiled.append(name)

        return SimpleNamespace(warm=warm)

    monkeypatch.setattr(warming, "cache_root", lambda: tmp_path)
    monkeypatch.setattr(warming, "method_named", method_named)
    with ThreadPoolExecutor(2) as workers:
        assert list(workers.map(warming.warm_kernels, [str, str])) == [{}, {}]
    assert sorted(compiled) == sorted(METHOD_NAMES)
    assert sorted(warmed) == sorted(METHOD_NAMES * 2)


def test_neither_a_broken_method_nor_a_lock_that_cannot_be_made_stops_the_others(tmp_path, monkeypatch):
    started = []
    monkeypatch.setattr(warming, "cache_root", lambda: tmp_path / "missing")
    monkeypatch.setattr(warming, "method_named", lambda name: SimpleNamespace(warm=lambda: 1 / (name != "fourier")))
    assert warming.warm_kernels(started.append) == {"fourier": "ZeroDivisionError: division by zero"}
    assert started == list(METHOD_NAMES)
