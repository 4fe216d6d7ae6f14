import os
import subprocess
import sys

import pytest

IMPORT = "from basketry.numerics.jit import kernel\n"
PROGRAM = "from caller import *; print(call(), len(outer.stats.cache_hits))"
PLAIN_CALL = "\ndef call():\n    return outer()\n"
INTRINSIC = """from numba import types
from numba.extending import intrinsic
@intrinsic
def shared(typing_context):
    return types.int64(), lambda context, *rest: context.get_constant(types.int64, {})
"""
# What another file defines, with a gap for the number that the caller's kernel returns; and that kernel.
DEPENDENCIES = {
    "kernel": (IMPORT + "@kernel\ndef shared():\n    return {}\n", "def outer():\n    return shared()" + PLAIN_CALL),
    "constant": ("shared = {}", "def outer():\n    return shared" + PLAIN_CALL),
    "derived constant": ("shared = {}", "def outer():\n    return LATER[0]\nLATER = (shared, 0)" + PLAIN_CALL),
    "array": ("import numpy\nshared = numpy.array([{}])", "def outer():\n    return shared[0]" + PLAIN_CALL),
    "module member": ("shared = {}", "def outer():\n    return callee.shared\nimport callee" + PLAIN_CALL),
    "intrinsic": (INTRINSIC, "def outer():\n    return shared()" + PLAIN_CALL),
    "order of fields": (
        "import collections\nshared = collections.namedtuple('shared', ['ab', 'ba'][{} - 1].replace('', ' '))",
        "def outer(pair: shared):\n    return pair.a\ndef call():\n    return outer(shared(1, 2))\n",
    ),
}


@pytest.mark.parametrize("kind", DEPENDENCIES)
def test_the_cache_is_used_until_something_in_another_file_changes(tmp_path, kind):
    def run():
        environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, "-B", "-c", PROGRAM]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).split()

    callee, caller = DEPENDENCIES[kind]
    (tmp_path / "caller.py").write_text(f"{IMPORT}from callee import shared\n@kernel\n{caller}")
    (tmp_path / "callee.py").write_text(callee.format(1))
    assert run() == ["1", "0"]
    if kind == "kernel":
        assert run() == ["1", "1"]
    (tmp_path / "callee.py").write_text(callee.format(2))
    assert run() == ["2", "0"]


def test_idle_threads_sleep():
    """OpenMP reports its own settings as it loads; a spinning thread would starve the others on a busy machine."""
    program = "import basketry.execution.threads, numba; numba.get_num_threads(); print(numba.threading_layer())"
    environment = {name: value for name, value in os.environ.items() if "OMP_" not in name}
    environment["OMP_DISPLAY_ENV"] = "verbose"
    run = subprocess.run([sys.executable, "-c", program], env=environment, capture_output=True, text=True, check=True)
    if run.stdout.strip() != "omp":
        pytest.skip("numba does not use OpenMP here")
    assert "GOMP_SPINCOUNT = '0'" in run.stderr
