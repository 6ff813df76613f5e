"""Completeness is rounded as EPA rounds it, and short runs are explained before they are fitted."""

import datetime
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from projects import downscale

from downscaler.dataset.annual import annual_grid
from downscaler.dataset.sections import Annual
from downscaler.evaluation.calendar import Calendar
from downscaler.evaluation.periods import PeriodSummary
from downscaler.evaluation.standards import is_complete
from downscaler.inputs.grids.store import GridStore, day_file
from downscaler.products.summaries.definitions import explain_periods


def days(first, count):
    return list(pd.date_range(first, periods=count).date)


@pytest.mark.parametrize(
    ("held", "of", "least", "expected"),
    [
        (149, 200, 75, True),  # 74.5
        (67, 90, 75, False),  # 74.4
        (364, 365, 100, False),
        (365, 365, 100, True),
        (61, 92, 66.2, True),  # 66.3
        (68, 91, 74.9, False),  # 74.7
    ],
)
def test_the_percentage_is_rounded_before_it_is_compared(held, of, least, expected):
    assert is_complete(held, of, least) == expected


@pytest.mark.parametrize(("held", "percent"), [(272, 75), (271, 74)])
def test_a_summary_s_window(held, percent):
    dates = days("2021-01-01", held)
    summary = PeriodSummary(statistic="mean", min_complete_percent=75)
    (window,) = summary.windows(dates, Calendar(dates[0], dates[-1]))
    assert (window.complete, window.usable) == (percent, percent == 75)


def test_an_annual_run_s_year(tmp_path):
    dates = (*days("2020-05-01", 113), *days("2021-05-01", 114))  # 73.9% and 74.5% of 153
    for date in dates:
        np.ones(1, np.float32).tofile(day_file(tmp_path, date))
    grid = GridStore(tmp_path, np.zeros(1), np.zeros(1), dates, [Path("grid")])
    annual = annual_grid(grid, Annual(), tmp_path)
    assert annual.dates == (datetime.date(2021, 1, 1),)
    assert annual.dropped == Counter(incomplete_year=113)


JUNE, YEAR = days("2021-06-01", 30), days("2021-01-01", 365)


@pytest.mark.parametrize(
    ("keys", "dates", "words"),
    [
        ({"statistic": "mean"}, JUNE, "period defaults to the year"),
        ({"statistic": "mean", "period": "year"}, JUNE, ""),
        ({"statistic": "mean"}, YEAR, ""),
        ({"standard": "ozone_2015"}, YEAR, "nothing will be written"),
        ({"standard": "ozone_2015"}, days("2019-05-01", 900), ""),
        ({"standard": "pm25_annual_2024"}, days("2019-05-01", 900), "only NaN"),
        ({"statistic": "highest", "period": "run"}, JUNE[:3], "nothing will be written"),
    ],
)
def test_a_period_that_the_run_does_not_fill_is_explained(caplog, keys, dates, words):
    explain_periods({"Summary_a": PeriodSummary(**keys)}, dates, annual=False)
    assert [words in message for message in caplog.messages] == [True] * bool(words)


def test_check_warns_of_a_standard_that_needs_three_years(project):
    said = downscale("check", project.config(summaries={"dv": {"standard": "ozone_2015"}})).stderr
    assert "summaries.dv is a mean over 3 consecutive years" in said
