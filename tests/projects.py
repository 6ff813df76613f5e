"""A user's folder, with inputs and a config, for tests of whole runs."""

import json
import shutil
import sysconfig
import time
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import yaml
from click.testing import CliRunner

from downscaler_cli.main import main

ROOT = Path(__file__).parents[1]
SYNTHETIC = ROOT / "sample_data" / "synthetic"
DOWNSCALE = Path(sysconfig.get_path("scripts"), "downscale")
DATES = [f"2020-07-0{day}" for day in range(1, 6)]
QUICK = {
    "stations": {"path": "stations.csv"},
    "grid": {"path": "grid.csv"},
    "model": {"name": "linear"},
    "mcmc": {"draws": 400, "burn": 50},
    "run": {"workers": 1},
}


def downscale(*arguments, code=0):
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result


def wait_for(condition, seconds=120):
    """The limit only keeps a broken test from hanging."""
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@dataclass(frozen=True)
class Project:
    folder: Path

    @classmethod
    def synthetic(cls, folder):
        shutil.copytree(SYNTHETIC, folder, dirs_exist_ok=True, ignore=shutil.ignore_patterns("out"))
        return cls(folder)

    @property
    def out(self):
        return self.folder / "out"

    def config(self, **sections):
        path = self.folder / "config.yaml"
        path.write_text(yaml.safe_dump(QUICK | sections, sort_keys=False))
        return path

    def fit(self, *flags, code=0, **sections):
        return downscale("fit", self.config(**sections), *flags, code=code)

    def edit(self, name, change):
        change(pd.read_csv(self.folder / name)).to_csv(self.folder / name, index=False)

    def read(self, name):
        return pd.read_csv(self.out / name, dtype={"FIPS": str})

    @property
    def record(self):
        return json.loads((self.out / "run.json").read_text())

    def stored_bytes(self, folder="out"):
        """Of the visible results and the posteriors."""
        posteriors = (self.folder / folder).glob(".downscaler/days/*.posterior.npz")
        visible = sum(map(len, self.results(folder).values()))
        return visible + sum(path.stat().st_size for path in posteriors)

    def results(self, folder="out"):
        """The bytes of every visible file but the two that hold times."""
        root = self.folder / folder
        files = {path.relative_to(root).as_posix(): path for path in root.rglob("*")}
        return {
            name: path.read_bytes()
            for name, path in files.items()
            if path.is_file() and not name.startswith((".downscaler", "run."))
        }
