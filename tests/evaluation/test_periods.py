import numpy as np
import pandas as pd
import pytest

from downscaler.evaluation.calendar import Calendar
from downscaler.evaluation.periods import PeriodSummary, Reporting

DATES = list(pd.date_range("2001-01-01", "2004-01-02").date)


def windows(summary, dates, annual=False):
    return summary.windows(dates, Calendar(dates[0], dates[-1], annual))


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"statistic": "mean"}, 183),
        ({"statistic": "highest"}, 362),
        ({"statistic": "percentile"}, 358),
        ({"statistic": "days_above", "above": 360}, 5),
        ({"statistic": "highest", "rank": 1, "period": "month"}, 31),
        ({"statistic": "highest", "years": 3}, 362 + 365),
    ],
)
def test_statistics_of_the_first_window(keys, expected):
    summary = PeriodSummary(**keys)
    values = np.arange(1.0, len(DATES) + 1)
    assert summary.of(values, windows(summary, DATES)[0], Reporting()) == expected


def test_a_window_needs_consecutive_years_with_enough_days():
    summary = PeriodSummary(statistic="highest", years=2)
    assert len(windows(summary, DATES)) == 2
    assert not windows(summary, [date for date in DATES if date.year != 2002])


@pytest.mark.parametrize("unit", [1, 0.001])
def test_truncation_drops_the_fraction_of_each_year_and_of_their_mean(unit):
    summary = PeriodSummary(statistic="mean", years=3, truncate=True)
    (window,) = windows(summary, DATES[:1000:365], annual=True)
    values = unit * np.array([[71, 71, 70], [71, 71, 71], [71.4, 71.4, 70.9]]).T
    assert window.complete == 100
    assert summary.of(values, window, Reporting(unit)) / unit == pytest.approx([70, 71, 70])
    assert summary.of(values, window, Reporting(unit, True)) / unit == pytest.approx([70, 71, 71])


def test_a_draw_counts_as_the_whole_reading_that_it_stands_for():
    summary, draws = PeriodSummary(statistic="days_above", above=70), np.array([70.4, 70.6])
    (window,) = windows(summary, DATES[:2])
    assert summary.of(draws, window, Reporting(whole=True)) == 1
    assert summary.of(draws, window, Reporting()) == 2


def test_an_incomplete_or_empty_period_keeps_its_window():
    summary = PeriodSummary(statistic="mean", period="month", min_complete_percent=75)
    dates = DATES[:24] + DATES[59:82] + DATES[90:120]
    listed = windows(summary, dates)
    assert [window.days for window in listed] == [24, 0, 23, 30]
    values = [summary.of(np.ones(len(dates)), window, Reporting()) for window in listed]
    assert np.isnan(values).tolist() == [False, True, True, False]
    assert (str(listed[1].first), str(listed[1].last)) == ("2001-02-01", "2001-02-28")
