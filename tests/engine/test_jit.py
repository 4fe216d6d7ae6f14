import os
import subprocess
import sys

CALLEE = "from basketry.jit import kernel\n@kernel\ndef inner():\n    return {}\n"
CALLER = "from basketry.jit import kernel\nfrom callee import inner\n@kernel\ndef outer():\n    return inner()\n"
PROGRAM = "from caller import outer; print(outer(), len(outer.stats.cache_hits))"


def test_the_cache_is_used_until_a_callee_in_another_file_changes(tmp_path):
    def run():
        environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, "-B", "-c", PROGRAM]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).split()

    (tmp_path / "caller.py").write_text(CALLER)
    (tmp_path / "callee.py").write_text(CALLEE.format(1))
    assert [run(), run()] == [["1", "0"], ["1", "1"]]
    (tmp_path / "callee.py").write_text(CALLEE.format(2))
    assert run() == ["2", "0"]
