"""Summaries of a daily model over a period."""

import numpy as np
import pandas as pd
import pytest
from projects import DATES

from downscaler.products.summaries import summariser
from downscaler.stats.distributions import temporal

SUMMARIES = {
    "mean": {"statistic": "mean", "levels": 50},
    "second": {"statistic": "highest", "rank": 2},
    "count": {"statistic": "days_above", "above": 55, "levels": [0]},
}


def test_summaries_are_those_of_draws_and_not_of_the_daily_means(project, monkeypatch):
    independent = temporal.TemporalCorrelation(np.ones(1), np.zeros((1, 1)), 60, True)
    monkeypatch.setattr(temporal, "learn", lambda *_: independent)
    result = project.fit(summaries=SUMMARIES, output={"thresholds": 55})
    assert "too narrow" not in result.output
    assert "summaries.mean: 1 of 1 period(s) are under 75% complete" in result.output
    days = [project.read(f"RESULTS/Predictions_{date}.csv") for date in DATES]
    mean, sd, chance = (np.array([day[n] for day in days]).T for n in list(days[0])[2:])
    written = {name: project.read(f"RESULTS/Summary_{name}.csv") for name in SUMMARIES}
    assert list(written["mean"].iloc[0, :3]) == [DATES[0], DATES[-1], 5]
    assert written["mean"]["Prediction"].to_numpy() == pytest.approx(mean.mean(axis=1), abs=0.05)
    spread = np.linalg.norm(sd, axis=1) / 5
    assert written["mean"]["Uncertainty"].to_numpy() == pytest.approx(spread, rel=0.03)
    assert written["count"]["Prediction"].to_numpy() == pytest.approx(chance.sum(axis=1), abs=0.03)
    any_day = 1 - np.prod(1 - chance, axis=1)
    assert written["count"]["Exceedance_0"].to_numpy() == pytest.approx(any_day, abs=0.025)
    draws = np.random.default_rng(0).normal(mean[:50], sd[:50], (20_000, 50, 5))
    second = np.sort(draws)[..., -2].mean(axis=0)
    assert written["second"]["Prediction"][:50].to_numpy() == pytest.approx(second, abs=0.15)


def test_the_size_of_a_block_changes_nothing_and_a_new_summary_needs_no_fit(project, monkeypatch):
    project.fit(summaries=SUMMARIES)
    whole = project.results()
    monkeypatch.setattr(summariser, "_READ_BYTES", 20_000)
    project.fit(summaries={"mean": SUMMARIES["mean"]})
    assert project.record["days"]["fitted"] == 0
    assert project.results() == {
        name: data for name, data in whole.items() if "second" not in name and "count" not in name
    }


def test_paired_input_is_summarised_over_each_places_own_days(project):
    stations = {"path": "paired.csv", "columns": {"model": "Model", "value": "Value"}}
    project.fit(stations=stations, grid=None, summaries={"mean": SUMMARIES["mean"]})
    written = project.read("RESULTS/Summary_mean.csv").set_index("Latitude").sort_index()
    days = pd.concat(project.read(f"RESULTS/Predictions_{date}.csv") for date in DATES)
    expected = days.groupby("Latitude")["Prediction"]
    assert list(written["Days"]) == list(expected.size())
    assert written["Prediction"].to_numpy() == pytest.approx(expected.mean(), abs=0.05)


@pytest.mark.parametrize("validation", [None, {"folds": 2}])
def test_an_incomplete_period_keeps_its_row(project, validation):
    stations = {"path": "stations.csv", "units": "ppb"}
    summaries = {
        "short": {"standard": "ozone_2015", "years": 1},
        "whole": {"standard": "ozone_2015", "period": "run", "rank": 1},
        "other": {"standard": "pm25_annual_2024", "period": "run"},
    }
    result = project.fit(stations=stations, summaries=summaries, validation=validation)
    assert "They have NaN" in result.output
    assert "summaries.other: pm25_annual_2024 is a standard for PM2.5" in result.output
    folder = "VALIDATION" if validation else "RESULTS"
    short, whole = (project.read(f"{folder}/Summary_{name}.csv") for name in ("short", "whole"))
    assert len(short) == len(whole) and short["Days"].equals(whole["Days"])
    assert short.loc[:, "Prediction":].isna().all(axis=None)
    assert whole["Exceedance_70"].notna().equals(whole["Days"] >= 4)
    assert (whole["Median"].dropna() % 1 == 0).all()
    if validation:
        scores = project.read("summary_scores.csv").set_index("summary")
        assert scores["n"].get("Summary_short") is None
        assert scores["n"]["Summary_whole"] == (whole["Days"] >= 4).sum()


def test_a_standards_level_is_in_the_units_of_the_results(project):
    for name in ("stations.csv", "grid.csv"):
        project.edit(name, lambda rows: rows.assign(Value=rows["Value"] / 1000))
    project.fit(summaries={"a": {"standard": "ozone_2015", "period": "run"}})
    assert list(project.read("RESULTS/Summary_a.csv"))[-1] == "Exceedance_0.07"


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ({"summaries": {"a": {"statistic": "days_above"}}}, "needs above"),
        ({"summaries": {"a": {"statistic": "mean", "rank": 2}}}, "only with statistic: highest"),
        ({"summaries": {"a": {"statistic": "mean", "level": 2}}}, "Did you mean levels?"),
        ({"summaries": {"a": {"standard": "ozone2015"}}}, "Did you mean ozone_2015"),
        ({"summaries": {"../a": {"statistic": "mean"}}}, "names a file"),
        ({"summaries": SUMMARIES, "model": "evna"}, "model evna has none"),
    ],
)
def test_mistakes_are_named(project, sections, words):
    assert words in project.fit(code=2, **sections).output
