"""What is keyed on the code changes when the code does."""

import pickle
import shutil
import subprocess
import sys
import time

import numpy as np
import pytest
from projects import ROOT
from released.stored import FORMATS, unpack

import downscaler
from downscaler import file_cache
from downscaler.execution import cluster
from downscaler.version import code_digest


def test_the_digest_follows_the_source_and_not_its_place(tmp_path):
    def digest():
        code = "from downscaler.version import code_digest; print(code_digest())"
        return subprocess.check_output(
            [sys.executable, "-c", code], cwd=tmp_path, text=True
        ).strip()

    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "downscaler", tmp_path / "downscaler", ignore=ignored)
    assert digest() == code_digest()
    with (tmp_path / "downscaler/inputs/units.py").open("a") as source:
        source.write("SCALE = 2\n")
    assert digest() != code_digest()


def test_the_version_is_no_earlier_releases(tmp_path):
    for release in FORMATS:
        unpack(release / "folders/daily.tar.xz", tmp_path)
        assert (
            f'"version": "{downscaler.__version__}"' not in (tmp_path / "out/run.json").read_text()
        )


def test_a_worker_with_other_code_of_this_version_is_refused():
    with pytest.raises(downscaler.DownscalerError, match=code_digest()):
        cluster._execute(f"{downscaler.__version__} (code 0)", pickle.dumps(None), b"")


def test_other_code_does_not_use_the_cache(tmp_path, monkeypatch):
    (source := tmp_path / "grid.csv").write_text("1")
    monkeypatch.setattr(time, "time", lambda: 1e12)
    cache = file_cache.FileCache(tmp_path / "cache")
    cache.watch([source])
    cache.keep("grid", [source], values=np.ones(2))
    assert cache.recall("grid", [source])
    monkeypatch.setattr(file_cache, "code_digest", lambda: "other")
    assert cache.recall("grid", [source]) is None
