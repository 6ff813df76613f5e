from pathlib import Path

import pytest
from click.testing import CliRunner

from downscaler.config.loading import load_config
from downscaler.dataset.reading import Sources, read_dataset
from downscaler_cli.main import main

SAMPLES = Path(__file__).parents[2] / "sample_data"
GRID = SAMPLES / "synthetic/grid.csv"


def drafted(stations, grid, folder):
    result = CliRunner().invoke(main, ["init", str(stations), str(grid)])
    (folder / "config.yaml").write_bytes(result.stdout_bytes)
    return result, folder / "config.yaml"


def read(config, scratch):
    return read_dataset(Sources(config.stations, config.grid), config.model, scratch)


def test_fit_takes_the_config_wherever_it_is_saved(tmp_path, monkeypatch):
    monkeypatch.chdir(SAMPLES / "synthetic")
    result, config = drafted("stations.csv", "grid.csv", tmp_path)
    assert result.exit_code == 0
    quick = ["--set", "mcmc.draws=20", "--set", "mcmc.burn=10", "--workers", "1", "--quiet"]
    assert CliRunner().invoke(main, ["fit", str(config), *quick]).exit_code == 0
    assert len(list((tmp_path / "out/RESULTS").iterdir())) == 5


@pytest.mark.parametrize(
    ("stations", "grid"), [("*44201*", "O3_8HRMAX*"), ("*88101*", "dailyavg*")]
)
def test_files_as_downloaded(tmp_path, stations, grid):
    result, path = drafted(SAMPLES / "cmaqml" / stations, SAMPLES / "cmaqml" / grid, tmp_path)
    config = load_config(path)
    assert (result.exit_code, config.stations.format) == (0, "aqs_daily")
    (tmp_path / "scratch").mkdir()
    assert len(read(config, tmp_path / "scratch").monitors) > 300


@pytest.mark.parametrize(
    ("stations", "grid"),
    [
        ("ozone_east_2005/Ozone.csv", "ozone_east_2005/CMAQ.csv"),
        ("pm25_atlanta_2004/stations.csv", "pm25_atlanta_2004/cmaq.csv"),
    ],
)
def test_real_files(real_data, tmp_path, stations, grid):
    result, path = drafted(real_data / stations, real_data / grid, tmp_path)
    assert result.exit_code == 0
    (tmp_path / "scratch").mkdir()
    assert len(read(load_config(path), tmp_path / "scratch").monitors) > 100


@pytest.mark.parametrize(
    ("text", "key"),
    [
        ("date,lat,lon,ozone,pm25\n2020-07-01,33,-86,1,2\n", "stations.columns.value"),
        ("date,lat,lon,ozone\n07/01/2020,33,-86,1\n", "stations.date_format"),
    ],
)
def test_a_doubt_is_marked_and_left_open(tmp_path, text, key):
    (tmp_path / "a #1: b.csv").write_text(text)
    result, path = drafted(tmp_path / "a #1: b.csv", GRID, tmp_path)
    assert result.exit_code == 2
    assert "TO SETTLE" in result.stdout
    assert key in result.stderr
    stations = load_config(path).stations
    assert (stations.path[0].name, stations.date_format) == ("a #1: b.csv", None)


def test_monitors_alone_get_a_config_that_runs(tmp_path):
    result = CliRunner().invoke(main, ["init", str(SAMPLES / "synthetic/stations.csv")])
    assert result.exit_code == 0
    (config := tmp_path / "config.yaml").write_bytes(result.stdout_bytes)
    assert (load_config(config).grid, load_config(config).model.name) == (None, "kriging")
    quick = ["--set", "mcmc.draws=20", "--set", "mcmc.burn=10", "--workers", "1", "--quiet"]
    assert CliRunner().invoke(main, ["fit", str(config), *quick]).exit_code == 0
    assert len(list((tmp_path / "out/RESULTS").iterdir())) == 5


def test_a_missing_file_prints_no_config(tmp_path):
    result, _ = drafted(tmp_path / "none.csv", GRID, tmp_path)
    assert (result.exit_code, result.stdout) == (2, "")
    assert "does not exist" in result.stderr
