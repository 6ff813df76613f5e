"""Changing only a fold's held-out values changes none of its predictions, in synthetic data."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from projects import DATES, QUICK
from pyarrow import feather

import downscaler
from downscaler.pipeline.preparation import prepare

KEYS = ["Date", "Latitude", "Longitude"]
OF_THE_READING = ("observed", "crps", "level", "Exceeded")
OUTLIER = 100  # a row of stations.csv, on the second day
SHORT = {"mcmc": {"draws": 30, "burn": 10}, "output": {"thresholds": 50}}
DROP = {"screening": {"action": "drop"}}
FOLDS = {"validation": {"folds": 3}}
LOG = {"name": "linear", "transform": "log"}
YEARS = {
    "annual": {"season": ["07-01", "07-05"], "rank": 1, "min_complete_percent": 50, "years": 1}
}
BY_COLUMN = {
    "stations": {"path": "stations.csv", "columns": {"fold": "fold", "value": "Value"}},
    "validation": {"folds": "column"},
}
IN_PPB = {"stations": {"path": "stations.csv", "units": "ppb"}}
PAIRED = {
    "stations": {"path": "stations.csv", "columns": {"model": "Model", "value": "Value"}},
    "grid": None,
}
SPECIES = {
    "stations": {"path": "stations.csv", "columns": {"species": "Species", "value": "Value"}},
    "grid": QUICK["grid"] | {"columns": {"value": "Value"}},
    "model": {"name": "multivariate", "species": {"A": "Value", "B": "Value"}, "transform": "log"},
}
FUSION = {
    "model": {"name": "fusion", "transform": "log"},
    "networks": {"sensors": {"path": "sensors.csv"}},
    "proxies": {"aod": {"path": "aod.csv", "columns": {"value": "AOD"}}},
}
WITH_KINDS = {"name": "fusion", "covariates": ["kind"]}
CASES = {
    "site": FOLDS | DROP | {"model": LOG},
    "day": {"validation": {"folds": 2, "by": "day"}, "model": LOG} | DROP,
    "block": {"validation": {"folds": 3, "by": "block"}, "model": LOG} | DROP,
    "percent": {"validation": {"percent": 30}, "model": LOG} | DROP | IN_PPB,
    "percent_by_site": {"validation": {"percent": 30, "by": "site"}, "model": LOG} | DROP | IN_PPB,
    "column": BY_COLUMN | DROP | {"model": LOG},
    "path": {"validation": {"path": "held_out.csv"}, "model": LOG} | DROP,
    "forecast": {"validation": {"forecast_days": 1}, "model": LOG} | DROP | IN_PPB,
    "warn": FOLDS | IN_PPB | {"model": LOG},
    "off": FOLDS | IN_PPB | {"model": LOG, "screening": {"action": "off"}},
    "none": FOLDS | DROP,
    "sqrt": FOLDS | DROP | {"model": LOG | {"transform": "sqrt"}},
    "lenders": FOLDS | DROP | PAIRED | {"model": LOG | {"min_monitors": 55}},
    "annual": FOLDS | DROP | YEARS | IN_PPB | {"model": LOG},
    "annual_unstated": FOLDS | DROP | YEARS,
    "annual_paired": FOLDS | DROP | YEARS | PAIRED,
    "fourth_highest": FOLDS | DROP | YEARS | {"model": {"name": "fourth_highest"}},
    "species": FOLDS | DROP | SPECIES,
    "pooled": FOLDS | DROP | IN_PPB | {"model": LOG | {"pooling": "pooled"}},
    "fusion": FOLDS | DROP | FUSION | IN_PPB,
    "categories": FOLDS | DROP | IN_PPB | {"model": WITH_KINDS},
    "annual_categories": FOLDS | DROP | YEARS | IN_PPB | {"model": WITH_KINDS},
    "fusion_forecast": {"validation": {"forecast_days": 1}} | DROP | FUSION | IN_PPB,
} | {
    name: FOLDS | DROP | IN_PPB | {"model": LOG | {"name": name}}
    for name in ("svw", "kriging", "kernel", "spectral", "space_time")
}
CASES |= {name: FOLDS | DROP | {"model": name} for name in ("vna", "evna")}
CASES["melding"] = FOLDS | {"model": LOG | {"name": "melding"}}


def changes(values, rng):
    """130 is what the outlier reads. Ozone of 900 ppb is impossible, and so is not scored."""
    yield "zeros", 0.0 * values
    yield "huge", values * np.where(rng.random(len(values)) < 0.7, 20, 1)
    yield "corroborating", 130 + rng.uniform(0, 5, len(values)).round(2)
    yield "in ppm", values / 1000


def lay_out(project, sections):
    if sections.get("grid", True) is None:
        shutil.copy(project.folder / "paired.csv", project.folder / "stations.csv")
    rows = pd.read_csv(project.folder / "stations.csv")
    rows.loc[OUTLIER, "Value"] = 130
    rows["fold"] = rows["Site"].str[1:].astype(int) % 3
    rows["kind"] = "kind " + (rows["Site"].str[1:].astype(int) // 2).astype(str)  # many are rare
    if "species" in sections.get("stations", {}).get("columns", ()):
        second = rows.assign(Species="B", Value=(rows["Value"] ** 0.8).round(2))
        rows = pd.concat([rows.assign(Species="A"), second], ignore_index=True)
    rows.to_csv(project.folder / "stations.csv", index=False)


def plan_of(project, sections):
    scratch = project.folder / f"scratch{len(list(project.folder.glob('scratch*')))}"
    scratch.mkdir()
    return prepare(downscaler.load_config(project.config(**sections)), scratch)


def held_out_rows(project, sections):
    """A fold that fits the outlier, its file, and which of that file's rows it holds out."""
    monitors = (plan := plan_of(project, sections)).dataset.monitors.assign(fold=plan.folds)
    name = sections["validation"].get("path", "stations.csv")
    rows = pd.read_csv(project.folder / name, parse_dates=["Date"])
    folds = monitors.rename(columns=str.title).drop_duplicates(KEYS)
    keys = KEYS[1:] if "annual" in sections else KEYS
    by_row = rows[keys].merge(folds[[*keys, "Fold"]], how="left")["Fold"].to_numpy()
    fitting_folds = set(plan.fold_numbers) - {by_row[OUTLIER] if name == "stations.csv" else 0}
    fold = min(fitting_folds or plan.fold_numbers)
    return fold, name, by_row == fold


def predictions(project, sections, fold):
    result = downscaler.fit(project.config(**sections), overwrite=True)
    days = sorted((project.out / ".downscaler" / "days").glob("????-??-??.arrow"))
    assert not result.failed
    rows = pd.concat(feather.read_feather(day).assign(Date=day.stem) for day in days)
    rows = rows[rows["fold"] == fold].set_index(list(rows.filter([*KEYS, "Species"])))
    return rows[[name for name in rows if not name.startswith(OF_THE_READING)]]


@pytest.mark.slow_except("site", "percent", "annual")
@pytest.mark.parametrize("case", CASES)
def test_held_out_values_change_no_prediction_of_them(project, case):
    sections, rng = SHORT | CASES[case], np.random.default_rng(0)
    if case == "melding":  # whose time grows with the cube of the cells: keep one in each 3 by 3
        project.edit(
            "grid.csv", lambda rows: rows[(rows.index % 3 == 1) & (rows.index // 30 % 3 == 1)]
        )
    lay_out(project, sections)
    fold, name, held = held_out_rows(project, sections)
    before, rows = predictions(project, sections, fold), pd.read_csv(project.folder / name)
    assert {"predicted", "sd", "lower", "upper", "Exceedance_50"} <= set(before)
    for change, values in changes(rows["Value"][held].to_numpy(), rng):
        rows.loc[held, "Value"] = values
        rows.to_csv(project.folder / name, index=False)
        after = predictions(project, sections, fold)
        assert len(after) > (0 if change == "huge" else len(before) - 1)
        # Predicting at fewer places sums in another order.
        rounding = 0 if len(after) == len(before) else 1e-6
        expected = before.loc[after.index]
        pd.testing.assert_frame_equal(after, expected, rtol=rounding, atol=rounding, obj=change)


def test_a_held_out_instrument_that_agrees_does_not_displace_the_fitted_one(project):
    lay_out(project, BY_COLUMN)
    rows, fitted = pd.read_csv(project.folder / "stations.csv"), []
    for value in (1.0, rows["Value"][0]):
        beside = rows[:1].assign(fold=2, Value=value)
        pd.concat([beside, rows]).to_csv(project.folder / "stations.csv", index=False)
        fitted.append(list(plan_of(project, BY_COLUMN).dataset.fitted_by(3).monitors["line"]))
    assert 3 in fitted[0] and fitted[0] == fitted[1]


def test_a_reading_that_only_some_folds_drop_is_listed_and_counted_once(project):
    lay_out(project, BY_COLUMN)
    rows = pd.read_csv(project.folder / "stations.csv")
    corroborating = rows.loc[[OUTLIER]].assign(Value=131, fold=(rows["fold"][OUTLIER] + 1) % 3)
    pd.concat([rows, corroborating]).to_csv(project.folder / "stations.csv", index=False)
    assert plan_of(project, BY_COLUMN).dataset.suspects.empty  # each vouches for the other
    dataset = plan_of(project, BY_COLUMN | DROP).dataset
    assert dataset.suspects[["value", "action"]].to_numpy().tolist() == [
        [130, "dropped"],
        [131, "dropped"],
    ]
    assert dataset.dropped["stations"] == {"suspect": 2}
    counts = [(dataset.fitted_by(fold).monitors["value"] >= 130).sum() for fold in (1, 2, 3)]
    assert sorted(counts) == [0, 0, 2]


def test_each_folds_offset_is_recorded(project):
    lay_out(project, BY_COLUMN)
    project.edit(
        "stations.csv",
        lambda rows: rows.assign(
            Value=rows["Value"].mask((rows["fold"] == 0) & (rows.index < 9), 0)
        ),
    )
    assert "each fold's own readings" in project.fit(**SHORT | BY_COLUMN, model=LOG).stderr
    offsets = project.record["zeros"]["log_offset_by_fold"]
    assert offsets["1"] is None and offsets["2"] > 0 and offsets["3"] > 0


def test_days_whose_inputs_changed_are_counted_in_the_log(project):
    assert "made anew" not in project.fit(**SHORT).stderr
    changed = lambda rows: rows["Value"] + rows["Date"].isin(DATES[1:3])  # noqa: E731
    project.edit("stations.csv", lambda rows: rows.assign(Value=changed(rows)))
    said = project.fit(**SHORT).stderr
    assert "2 stored day(s) are made anew, because their inputs, as now read, differ" in said
    assert "made anew" not in project.fit(**SHORT).stderr


def test_of_a_releases_validation_only_the_days_that_differ_are_made_anew(project):
    lay_out(project, {})
    project.fit(**SHORT | FOLDS | DROP)
    for path in (project.out / ".downscaler" / "days").glob("*.json"):
        record = json.loads(path.read_text()) | {"corrections": []}
        record["fingerprint"] += "with another training set" * (path.stem == DATES[1])
        path.write_text(json.dumps(record))
    last_day = {"run": {"workers": 1, "dates": [DATES[4], DATES[4]]}}
    said = project.fit(**SHORT | FOLDS | DROP | last_day).stderr
    assert "1 stored day(s) are made anew, because each fold of a validation" in said
    assert project.record["days"]["fitted"] == 1 and "as now read" not in said


@pytest.mark.slow_except("site")
@pytest.mark.parametrize("case", ["site", "path", "annual_unstated", "species"])
def test_held_out_values_change_no_summary_of_them(project, case):
    """In whole numbers, to which a summary rounds its draws."""
    sections, rng = SHORT | CASES[case], np.random.default_rng(0)
    mean = {"statistic": "mean", "period": "run", "levels": 50}
    sections |= {} if "annual" in sections else {"summaries": {"mean": mean}}
    stem = "DesignValues" if "annual" in sections else "Summary_mean"
    lay_out(project, sections)
    for file in ("stations.csv", "held_out.csv"):
        project.edit(file, lambda rows: rows.round({"Value": 0}))
    _, name, held = held_out_rows(project, sections)
    rows, tables = pd.read_csv(project.folder / name), []
    places = rows.loc[held, KEYS[1:]].drop_duplicates()
    values = rows["Value"][held].to_numpy()
    for _, changed in (("none", values), *changes(values, rng)):
        rows.loc[held, "Value"] = changed
        rows.to_csv(project.folder / name, index=False)
        project.fit("--overwrite", **sections)
        tables.append(project.read(f"VALIDATION/{stem}.csv").merge(places))
    assert len(tables[0]) >= len(places)
    for table in tables[1:]:
        pair = (rows.drop(columns=["Observed", "CRPS"]) for rows in (table, tables[0]))
        pd.testing.assert_frame_equal(*pair, check_dtype=False, check_exact=True)


def test_a_summary_undoes_each_days_own_offset(project):
    """Only the first day has zeros, so the fold that holds it out has no offset."""
    first = lambda rows: (rows["Date"] == DATES[0]) & (rows["Value"] < 48)  # noqa: E731
    project.edit("stations.csv", lambda rows: rows.assign(Value=rows["Value"].mask(first(rows), 0)))
    mean = {"statistic": "mean", "period": "run"}
    model = LOG | {"min_monitors": 5}
    project.fit(model=model, validation={"folds": 2, "by": "day"}, summaries={"mean": mean})
    offsets = set(project.record["zeros"]["log_offset_by_fold"].values())
    assert None in offsets and max(filter(None, offsets)) >= 5
    days = (project.out / ".downscaler" / "days").glob("????-??-??.arrow")
    daily = pd.concat(map(feather.read_feather, days)).groupby(KEYS[1:])["predicted"].mean()
    summary = project.read("VALIDATION/Summary_mean.csv").sort_values(KEYS[1:])
    assert np.mean(summary["Prediction"] - daily.to_numpy()) == pytest.approx(0, abs=0.5)
