import numpy as np
import pandas as pd
import pytest

from downscaler.evaluation.periods import PeriodSummary, Reporting

DATES = list(pd.date_range("2001-01-01", "2004-01-02").date)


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
    assert summary.of(values, summary.windows(DATES)[0], Reporting()) == expected


def test_a_window_needs_consecutive_years_with_enough_days():
    summary = PeriodSummary(statistic="highest", years=2)
    assert len(summary.windows(DATES)) == 2
    assert not summary.windows([date for date in DATES if date.year != 2002])


@pytest.mark.parametrize("unit", [1, 0.001])
def test_truncation_drops_the_fraction_of_each_year_and_of_their_mean(unit):
    summary = PeriodSummary(statistic="mean", years=3, truncate=True)
    (window,) = summary.windows(DATES[:1000:365])
    values = unit * np.array([[71, 71, 70], [71, 71, 71], [71.4, 71.4, 70.9]])
    assert summary.of(values, window, Reporting(unit)) / unit == pytest.approx([70, 71, 70])
    assert summary.of(values, window, Reporting(unit, True)) / unit == pytest.approx([70, 71, 71])


def test_a_draw_counts_as_the_whole_reading_that_it_stands_for():
    summary, draws = PeriodSummary(statistic="days_above", above=70), np.array([70.4, 70.6])
    assert summary.of(draws, [slice(0, 2)], Reporting(whole=True)) == 1
    assert summary.of(draws, [slice(0, 2)], Reporting()) == 2
