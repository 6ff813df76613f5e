"""Every model with every location mode and validation scheme, on a grid and on paired input."""

import numpy as np
import pandas as pd
import pytest
from projects import downscale as command

import downscaler
from downscaler.models.registry import MODELS

SPECIES = {"PM25": "PM25", "SO4": "SO4"}
OWN_KEYS = {"spectral": {"bases": 3}, "multivariate": {"species": SPECIES}}
DEFAULTS = [{"name": name} | OWN_KEYS.get(name, {}) for name in MODELS]
CASES = DEFAULTS + [{"name": "fourth_highest", "proxy": proxy} for proxy in ("cell", "none")]
CASES += [{"name": "svw", "pooling": "pooled"}]
CASES += [
    {"name": "space_time", "variant": variant}
    for variant in ("1", "1a", "2", "2a", "3", "4", "4a", "5a")
]
CONSENSUS = {"name": "multivariate", "inference": "consensus", "species": SPECIES}
LOCATIONS = ["grid", "stations", "counties", "tracts", "file"]
SCHEMES = [
    {"percent": 20},
    {"path": "held.csv"},
    {"folds": "column"},
    {"forecast_days": 1},
    *({"folds": 2, "by": by} for by in ("site", "day", "block")),
]
NEEDS_GRID = ("svw", "kernel", "spectral", "melding")
NEEDS_NOTHING = ("kriging", "vna")


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    """Each row is also a year, and the first species is also the only one."""
    root = tmp_path_factory.mktemp("matrix")
    command("simulate", "--output", root, "--rows=6", "--columns=7", "--monitors=30", "--missing=0")
    stations, grid = (
        pd.read_csv(root / name).assign(Year=lambda rows: 2000 + rows["Date"].str[-1].astype(int))
        for name in ("stations.csv", "grid.csv")
    )
    grid = grid.assign(PM25=grid["Value"], SO4=grid["Value"] / 3)
    model = stations["Value"] + np.random.default_rng(0).normal(0, 3, len(stations))
    number = stations["Site"].str[1:].astype(int)
    stations = stations.assign(PM25=model, SO4=model / 3, Species="PM25", Fold=number % 2)
    second = stations.assign(Species="SO4", Value=stations["Value"] ** 1.1 / 4)
    for kind, rows in {"one": stations, "two": pd.concat([stations, second])}.items():
        (root / kind).mkdir()
        rows[rows["Site"] > "S00004"].to_csv(root / kind / "stations.csv", index=False)
        rows[rows["Site"] <= "S00004"].to_csv(root / kind / "held.csv", index=False)
    grid.to_csv(root / "grid.csv", index=False)
    latitude, longitude = grid.loc[17, ["Latitude", "Longitude"]]
    tracts = f"GEOID\tINTPTLAT\tINTPTLONG\n13001020100\t{latitude}\t{longitude}\n"
    (root / "tracts.txt").write_text(tracts)
    return root


def refusal(model, paired, mode):
    """The words of the refusal, for the pairs that the docs rule out."""
    locations, scheme = mode.get("prediction", {}).get("locations"), mode.get("validation", {})
    if not paired:
        whole_days = "forecast_days" in scheme or scheme.get("by") == "day"
        return "needs monitors on each day" if model["name"] == "melding" and whole_days else None
    proxy = model.get("proxy", "svw") if model["name"] == "fourth_highest" else None
    if model["name"] in NEEDS_GRID or proxy == "svw":
        return "needs the grid section"
    anywhere = model["name"] in NEEDS_NOTHING or proxy == "none"
    if locations == "grid" or (locations in ("counties", "tracts") and not anywhere):
        return f"{locations} needs the grid section"
    return None


def check_modes(inputs, tmp_path, monkeypatch, model, paired, locations, schemes):
    several = model["name"] == "multivariate"
    monkeypatch.chdir(inputs / ("two" if several else "one"))
    when = {"year": "Year"} if model["name"] == "fourth_highest" else {"date": "Date"}
    paired_role = {"model": "PM25"} if paired and not several else {}
    columns = when | paired_role | {"value": "Value", "fold": "Fold", "species": "Species"}
    shared = {
        "stations": {"path": "stations.csv", "columns": columns},
        "grid": None if paired else {"path": "../grid.csv", "columns": when | {"value": "Value"}},
        "model": model,
        "mcmc": {"draws": 10, "burn": 10},
        "output": {"directory": tmp_path},
        "run": {"workers": 1},
    }
    files = {
        "tracts": {"path": "../tracts.txt"},
        "file": {"path": "held.csv", "columns": when | paired_role},
    }
    modes = [{"prediction": {"locations": kind} | files.get(kind, {})} for kind in locations]
    for mode in [*modes, *({"validation": scheme} for scheme in schemes)]:
        if words := refusal(model, paired, mode):
            with pytest.raises(downscaler.InputError, match=words):
                downscaler.load_config(shared | mode)
            continue
        result = downscaler.fit(downscaler.load_config(shared | mode), overwrite=True)
        assert not result.failed, mode
        if "validation" in mode:
            assert len(result.scores) == 1 + several
            assert (result.scores["nme"] < 40).all(), mode
        else:
            days = list(tmp_path.glob("RESULTS/Predictions_*"))
            values = pd.concat(map(pd.read_csv, days))["Prediction"].dropna()
            assert len(days) == 3 and len(values) and values.between(0, 150).all(), mode


def label(model):
    return "-".join(str(value) for value in [*model.values()][:2] if value is not SPECIES)


@pytest.mark.parametrize("model", [*DEFAULTS, CONSENSUS], ids=label)
def test_every_model_predicts_and_validates(inputs, tmp_path, monkeypatch, model):
    check_modes(inputs, tmp_path, monkeypatch, model, False, ["grid"], [{"percent": 20}])


@pytest.mark.slow_except("linear-paired")
@pytest.mark.parametrize("paired", [False, True], ids=["grid", "paired"])
@pytest.mark.parametrize("model", CASES, ids=label)
def test_every_mode_runs_or_is_clearly_refused(inputs, tmp_path, monkeypatch, model, paired):
    check_modes(inputs, tmp_path, monkeypatch, model, paired, LOCATIONS, SCHEMES)
