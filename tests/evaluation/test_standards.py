"""Each standard, beside the same form worked in decimals from the regulation's steps."""

from decimal import ROUND_DOWN, ROUND_HALF_UP, Decimal

import numpy as np
import pandas as pd
import pytest

from downscaler.evaluation.calendar import Calendar
from downscaler.evaluation.periods import PeriodSummary, Reporting

YEARS = pd.date_range("2019-01-01", "2021-12-31")


def computed(series, **keys):
    summary, dates = PeriodSummary(**keys), list(series.index.date)
    (window,) = summary.windows(dates, Calendar(dates[0], dates[-1]))
    values = series.to_numpy()
    # As readings, and as draws side by side.
    single, many = (summary.of(v, window, Reporting()) for v in (values, np.tile(values, (3, 1)).T))
    assert many == pytest.approx([single] * 3, nan_ok=True)
    return single


def mean(values):
    return sum(values) / len(values)


def by_year(series, statistic):
    exact = series.map(lambda value: Decimal(f"{value:.1f}"))
    return mean([statistic(year) for _, year in exact.groupby(series.index.year)])


def uneven(seed):
    """Winters are dirtier, and have lost a sixth of their days."""
    rng, winter = np.random.default_rng(seed), YEARS.quarter == 1
    values = pd.Series(rng.gamma(3, 3, len(YEARS)) * (1 + 2 * winter), YEARS).round(1)
    return values[~(winter & (YEARS.day % 6 == 0))]


def percentile_98(year):
    """The highest of up to 50 days, the second of up to 100, and so on."""
    return sorted(year, reverse=True)[(len(year) - 1) // 50]


@pytest.mark.parametrize("seed", range(8))
def test_each_standard(seed):
    series = uneven(seed)
    annual = by_year(
        series, lambda year: mean([mean(q) for _, q in year.groupby(year.index.quarter)])
    )
    daily = by_year(series, percentile_98)
    ozone = by_year(series, lambda year: sorted(year)[-4].quantize(1, ROUND_DOWN))
    expected = {
        "pm25_annual_2024": annual.quantize(Decimal("0.1"), ROUND_HALF_UP),
        "pm25_daily_2006": daily.quantize(1, ROUND_HALF_UP),
        "ozone_2015": ozone.quantize(1, ROUND_DOWN),
    }
    for name, value in expected.items():
        assert computed(series, standard=name) == pytest.approx(float(value), abs=1e-9), name
    assert computed(series, statistic="percentile", years=3) == pytest.approx(float(daily))
    plain = computed(series, statistic="mean", years=3)
    assert plain == pytest.approx(float(by_year(series, mean)))
    assert plain < float(annual) - 0.3


@pytest.mark.parametrize("days", [1, 50, 51, 100, 101, 350, 351, 365])
def test_the_rank_of_the_98th_percentile(days):
    series = pd.Series(np.arange(days, dtype=float), YEARS[:days])
    assert computed(series, statistic="percentile") == percentile_98(series)


@pytest.mark.parametrize(
    ("name", "value", "expected"),
    [
        ("pm25_annual_2024", 9.049, 9.0),
        ("pm25_annual_2024", 9.05, 9.1),
        ("pm25_daily_2006", 35.49, 35),
        ("pm25_daily_2006", 35.5, 36),
        ("ozone_2015", 70.99, 70),
    ],
)
def test_a_half_rounds_up(name, value, expected):
    assert computed(pd.Series(value, YEARS), standard=name) == pytest.approx(expected)


@pytest.mark.parametrize("name", ["pm25_annual_2024", "pm25_daily_2006"])
def test_each_quarter_of_pm25_must_be_complete(name):
    def without(count):
        return pd.Series(10.0, YEARS).drop(pd.date_range("2020-07-01", periods=count))

    assert computed(without(23), standard=name) == 10  # 69 of 92 days
    assert np.isnan(computed(without(24), standard=name))
    assert computed(without(24), standard=name, min_complete_percent=70) == 10


def test_ozone_is_judged_on_its_season():
    summers = pd.Series(60.0, YEARS[(YEARS.month >= 5) & (YEARS.month <= 9)])
    assert computed(summers, standard="ozone_2015") == 60
    assert np.isnan(computed(summers[:-40], standard="ozone_2015"))
    assert np.isnan(computed(summers, standard="ozone_2015", season=["03-01", "10-31"]))
    assert np.isnan(computed(summers[:307], standard="ozone_2015"))  # a year of one day


def test_other_keys_override_a_standard_and_survive_being_saved():
    summary = PeriodSummary(standard="ozone_2015", period="month", rank=1, truncate=False)
    assert (summary.statistic, summary.years, summary.truncate) == ("highest", 1, False)
    assert PeriodSummary(**summary.model_dump(mode="json")) == summary
