import errno
import os
import subprocess
import sys

import pytest
from numba.core import caching

from downscaler.compiled import compiled


@pytest.mark.parametrize(
    ("step", "error"), [("save", OSError(errno.ENOSPC, "full")), ("load", EOFError())]
)
def test_a_full_or_damaged_cache_only_costs_time(monkeypatch, step, error):
    tried = []

    def fail(*_):
        tried.append(step)
        raise error

    monkeypatch.setattr(caching.IndexDataCacheFile, "save", lambda *_: None)
    monkeypatch.setattr(caching.IndexDataCacheFile, step, fail)

    @compiled
    def double(number):
        return 2 * number

    assert (double(4), double(5), tried) == (8, 10, [step])


def test_a_caller_is_cached_until_a_callee_in_another_file_changes(tmp_path):
    head = "from downscaler.compiled import in_place, inner\n"
    (tmp_path / "middle.py").write_text(
        head + "import leaf\n@in_place\ndef relay(x):\n    return leaf.scale(x)\n"
    )
    (tmp_path / "top.py").write_text(
        head + "from middle import relay\n@in_place\ndef call(x):\n    return relay(x) + 1\n"
    )
    script = "from top import call; print(call(5), len(call._made.stats.cache_hits))"

    def run(factor):
        leaf = f"@inner\ndef scale(x):\n    return {factor} * x\n"
        (tmp_path / "leaf.py").write_text(head + leaf)
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, "-c", script]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).split()

    assert [run(2), run(2), run(30)] == [["11", "0"], ["11", "1"], ["151", "0"]]
    for index in tmp_path.rglob("*.nbi"):
        index.write_bytes(b"")
    assert run(30) == ["151", "0"]
