"""Synthetic inputs follow the model that truth.csv states."""

import datetime
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import yaml
from click.testing import CliRunner
from scipy.linalg import solve_triangular
from scipy.spatial.distance import cdist

from downscaler.errors import DownscalerError, InputError
from downscaler.geometry.recovery import recover_lattice
from downscaler.geometry.sphere import to_xyz
from downscaler.simulation import daily
from downscaler.simulation.folder import FILES, simulate
from downscaler.simulation.scene import Design, lambert_network, smooth_field
from downscaler_cli.simulate import simulate as command

SMALL = Design(3, 12, 15, 12.0, 20, 0.0, datetime.date(2020, 2, 28), 0)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_monitors_follow_the_stated_truth(tmp_path):
    simulate(replace(SMALL, days=60, monitors=150, missing=0.2), tmp_path)
    stations, grid, truths = (pd.read_csv(tmp_path / name) for name in FILES[:3])
    assert len(stations) / (60 * 150) == pytest.approx(0.8, abs=0.015)
    assert min(stations.Value.min(), grid.Value.min()) > 0
    lattice = recover_lattice(grid.Latitude[:180], grid.Longitude[:180])
    whitened = []
    for truth in truths.itertuples():
        day, field = stations[stations.Date == truth.date], grid.Value[grid.Date == truth.date]
        mean = (
            truth.beta0
            + truth.beta1 * field.to_numpy()[lattice.locate(day.Latitude, day.Longitude)]
        )
        xyz = to_xyz(day.Latitude, day.Longitude)
        covariance = truth.sigma2_beta0 * np.exp(-3 * cdist(xyz, xyz) / truth.range_km)
        root = np.linalg.cholesky(covariance + truth.tau2 * np.eye(len(day)))
        whitened.extend(solve_triangular(root, day.Value - mean, lower=True))
    # Three standard errors, for 7,200 independent standard normals.
    assert np.mean(whitened) == pytest.approx(0, abs=0.036)
    assert np.var(whitened) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(
    ("rows", "columns", "resolution_km"), [(2, 2, 12), (40, 50, 0.1), (55, 74, 108), (12, 16, 500)]
)
def test_each_site_lies_in_its_cell_at_every_size(rows, columns, resolution_km):
    design = replace(SMALL, rows=rows, columns=columns, resolution_km=resolution_km, monitors=500)
    network = lambert_network(design, np.random.default_rng(0))
    lattice = recover_lattice(network.latitude, network.longitude)
    assert lattice.shape == (rows, columns)
    cells = lattice.locate(network.site_latitude, network.site_longitude)
    np.testing.assert_array_equal(cells, network.site_cells)


def test_fields_are_smooth_with_unit_variance_and_do_not_wrap():
    rng = np.random.default_rng(1)
    fields = np.array([smooth_field((30, 41), 3, rng) for _ in range(300)])
    assert fields.var() == pytest.approx(1, abs=0.08)
    assert np.mean(fields[:, 1:] * fields[:, :-1]) > 0.8
    assert abs(np.mean(fields[:, 0] * fields[:, -1])) < 0.15


def test_the_seed_fixes_the_bytes(tmp_path):
    for name, seed in (("a", 0), ("b", 0), ("c", 1)):
        simulate(replace(SMALL, seed=seed), tmp_path / name)
    assert contents(tmp_path / "a") == contents(tmp_path / "b")
    assert contents(tmp_path / "a")["grid.csv"] != contents(tmp_path / "c")["grid.csv"]


def test_a_day_without_monitors_keeps_its_grid(tmp_path):
    simulate(replace(SMALL, monitors=1, missing=0.99), tmp_path)
    assert pd.read_csv(tmp_path / "stations.csv").empty
    assert pd.read_csv(tmp_path / "grid.csv").Date.value_counts().to_dict() == dict.fromkeys(
        ["2020-02-28", "2020-02-29", "2020-03-01"], 180
    )


def test_existing_files_are_kept_unless_told(tmp_path):
    (tmp_path / "config.yaml").write_text("mine")
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match=r"config\.yaml.*--overwrite"):
        simulate(SMALL, tmp_path)
    assert contents(tmp_path) == {"config.yaml": b"mine", "notes.txt": b"mine"}
    simulate(SMALL, tmp_path, overwrite=True)
    assert set(contents(tmp_path)) == {*FILES, "notes.txt"}


def test_a_failed_write_leaves_nothing(tmp_path, monkeypatch):
    def full_disk(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(daily, "observe", full_disk)
    with pytest.raises(DownscalerError, match="No space left"):
        simulate(SMALL, tmp_path)
    assert contents(tmp_path) == {}


@pytest.mark.parametrize(
    "change",
    [
        {"days": 0},
        {"rows": 1},
        {"columns": 9000},
        {"missing": 5},
        {"missing": np.nan},
        {"seed": -1},
    ],
)
def test_an_impossible_design_names_its_option(change):
    with pytest.raises(InputError, match=f"--{next(iter(change))}"):
        replace(SMALL, **change)


def test_the_readme_gives_the_command_that_remakes_the_files(tmp_path):
    first, second = tmp_path / "first", tmp_path / "second"
    assert CliRunner().invoke(command, ["--output", str(first), "--seed", "3"]).exit_code == 0
    readme = (first / "README.txt").read_text()
    assert "synthetic" in readme
    options = readme.split("--output DIR")[1].splitlines()[0].split()
    assert CliRunner().invoke(command, ["--output", str(second), *options]).exit_code == 0
    assert contents(first) == contents(second)


def test_the_config_names_the_files_and_their_columns(tmp_path):
    simulate(SMALL, tmp_path)
    config = yaml.safe_load((tmp_path / "config.yaml").read_text())
    for section in (config["stations"], config["grid"]):
        assert list(pd.read_csv(tmp_path / section["path"])) == list(section["columns"].values())
