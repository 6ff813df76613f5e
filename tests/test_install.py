"""The package, installed away from the checkout, has all that it needs to run the sample."""

import os
import shutil
import subprocess
import sys

import pandas as pd
import pytest
from projects import ROOT

pytestmark = pytest.mark.slow


def run(*command, **options):
    return subprocess.run(command, check=True, text=True, stdout=subprocess.PIPE, **options).stdout


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_an_installed_copy_runs_the_sample(route, tmp_path):
    source, site, pip = tmp_path / "source", tmp_path / "site", [sys.executable, "-m", "pip", "-q"]
    for name in ("cli", "downscaler"):
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, source)
    if route == "wheel":
        run(*pip, "wheel", "--no-deps", "--no-build-isolation", "-w", tmp_path, source)
        package = next(tmp_path.glob("*.whl"))
    else:
        git = ["git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@example.org"]
        for step in (["init", "-q"], ["add", "."], ["commit", "-qm", "test"]):
            run(*git, *step)
        package = f"git+{source.as_uri()}"
    run(*pip, "install", "--no-deps", "--no-build-isolation", "--target", site, package)

    def modules(folder):
        return {path.relative_to(folder) for path in folder.rglob("*.py")}

    assert modules(site / "downscaler") == modules(ROOT / "downscaler")
    assert not (site / "cli").exists()
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    assert str(site) in run(sys.executable, "-c", "import downscaler as d; print(d)", **options)
    run(site / "bin/downscale", "fit", ROOT / "configs/counties.yaml", "--output", "out", **options)
    run(site / "bin/downscale", "report", "out", **options)
    counties = pd.read_csv(tmp_path / "out/RESULTS/Predictions_2016-07-15.csv")
    assert counties["Prediction"].between(10, 100).sum() > 3000
