"""Statistics of a period, such as the forms of the ozone and PM2.5 standards."""

import datetime
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from downscaler.evaluation.calendar import Calendar, PeriodName, Season, by_quarter, in_season
from downscaler.evaluation.standards import STANDARDS, StandardName, is_complete, percent_complete
from downscaler.settings import Section, as_list, in_any_case, nearest, quoted
from downscaler.stats.distributions.ranks import kth_highest

_STATISTIC_OF_KEY = {"rank": "highest", "percent": "percentile", "above": "days_above"}


@dataclass(frozen=True)
class Reporting:
    """`unit` is one ppb in the results' units. Readings may already be `whole` multiples of it.

    A model of whole readings spreads each over the half unit either side, so its draws are
    rounded back.
    """

    unit: float = 1.0
    whole: bool = False

    def cut(self, values: np.ndarray) -> np.ndarray:
        """In whole units."""
        return np.floor(values / self.unit + (0.5 if self.whole else 1e-4))

    def least_above(self, level: float) -> float:
        """The least value that exceeds the level once it is cut."""
        return self.unit * (math.floor(level / self.unit + 1e-4) + (0.5 if self.whole else 1.0))


@dataclass(frozen=True)
class Window:
    """The consecutive periods whose statistics are averaged.

    Each period is the rows of its days; or of each quarter's, where quarters count alike.
    `complete` is the lowest percentage of days held, rounded to a whole one. A window that is not
    `usable` has no value.
    """

    periods: list[list[slice]]
    first: datetime.date
    last: datetime.date
    days: int
    complete: int
    usable: bool


class PeriodSummary(Section):
    """An entry of the `summaries` section."""

    statistic: Literal["mean", "highest", "percentile", "days_above"]
    rank: int = Field(4, ge=1)
    percent: float = Field(98, gt=0, lt=100)
    above: float | None = None
    period: PeriodName = "year"
    years: int = Field(1, ge=1, le=10)
    truncate: bool = False
    levels: Annotated[tuple[float, ...], Field(max_length=20), BeforeValidator(as_list)] = ()
    standard: StandardName | None = None
    min_complete_percent: float | None = Field(None, ge=0, le=100)
    season: Season | None = None
    by_quarter: bool = False
    round_to: float | None = Field(None, gt=0)

    @model_validator(mode="before")
    @classmethod
    def _from_standard(cls, given: Any) -> Any:
        name = in_any_case(given.get("standard"), STANDARDS) if isinstance(given, dict) else None
        if name is None:
            return given
        if str(name) not in STANDARDS:
            suggestion = nearest(name, STANDARDS)
            raise ValueError(f"standard: {quoted(name)} is unknown. {suggestion}")
        return STANDARDS[name].under(given)

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key, owner in _STATISTIC_OF_KEY.items():
            is_set = getattr(self, key) != type(self).model_fields[key].default
            if is_set and self.statistic != owner:
                raise ValueError(f"{key} can be set only with statistic: {owner}")
        if self.statistic == "days_above" and self.above is None:
            raise ValueError("statistic: days_above needs above, the concentration to count over")
        if self.years > 1 and self.period != "year":
            raise ValueError("years averages over years, so needs period: year")
        if self.truncate and self.round_to:
            raise ValueError("give one of truncate and round_to")
        return self

    def windows(self, dates: Sequence[datetime.date], run: Calendar) -> list[Window]:
        """`dates` are in order. Without `min_complete_percent`, a period with too few days to
        have the statistic at all has no window."""
        held, periods = np.array(dates, "M8[D]"), run.periods(self.period)
        spans = (periods[at : at + self.years] for at in range(len(periods) - self.years + 1))
        windows = [self._window(held, span, run.annual) for span in spans]
        keeps_all = self.min_complete_percent is not None
        return [window for window in windows if window.usable or keeps_all]

    def _window(self, held: np.ndarray, span: list[np.ndarray], annual: bool) -> Window:
        def rows(dates: np.ndarray) -> slice:
            start, stop = held.searchsorted(dates[0]), held.searchsorted(dates[-1], "right")
            return slice(int(start), int(stop))

        quarterly = self.by_quarter and not annual
        splits = [by_quarter(period) if quarterly else [period] for period in span]
        judged = [part for parts in splits for part in parts]
        if self.season and not annual:
            seasons = (in_season(part, self.season) for part in judged)
            judged = [dates for dates in seasons if len(dates)] or judged
        counts = [(int(np.isin(dates, held).sum()), len(dates)) for dates in judged]
        complete = min(percent_complete(*count) for count in counts)
        fewest = self.rank if self.statistic == "highest" else 1
        usable = all(len(held[rows(period)]) >= fewest for period in span)
        usable &= all(is_complete(*count, self.min_complete_percent or 0) for count in counts)
        whole = np.concatenate(span)
        held_dates = held[rows(whole)]
        first, last = (held_dates if len(held_dates) else whole)[[0, -1]].tolist()
        periods = [[rows(part) for part in parts if len(held[rows(part)])] for parts in splits]
        return Window(periods, first, last, len(held_dates), complete, usable)

    def of(self, values: np.ndarray, window: Window, reporting: Reporting) -> np.ndarray:
        """The window's statistic, (...), of daily `values`, (days, ...); NaN if it is unusable."""
        if not window.usable:
            return np.full(values.shape[1:], np.nan)[()]
        parts = [self._of_period(values, period, reporting) for period in window.periods]
        mean = np.mean(parts, axis=0, dtype=float)
        if self.above is None:
            unit = reporting.unit if self.truncate or reporting.whole else 1.0
            mean = unit * (np.floor(mean + 1e-4) if self.truncate else mean)
        return self.round_to * np.floor(mean / self.round_to + 0.500001) if self.round_to else mean

    def _of_period(self, values: np.ndarray, parts: list[slice], reporting: Reporting) -> Any:
        """In whole units, if the days' values are cut to them."""
        is_cut = self.truncate or reporting.whole
        period_values = values[parts[0].start : parts[-1].stop]

        def cut(daily: np.ndarray) -> np.ndarray:
            return reporting.cut(daily) if is_cut else daily

        if self.statistic == "mean":
            return np.mean([cut(values[rows]).mean(axis=0) for rows in parts], axis=0)
        if self.above is not None:
            limit = self.above / reporting.unit if is_cut else self.above
            return np.count_nonzero(exceeds(cut(period_values), limit), axis=0)
        rank = self.rank
        if self.statistic == "percentile":  # the 98th of 365 days is the 8th highest
            rank = max(math.ceil(round(len(period_values) * (1 - self.percent / 100), 9)), 1)
        return cut(kth_highest(period_values, rank))


def exceeds(values: np.ndarray, level: float) -> np.ndarray:
    """Being at the level is not exceeding it, however 0.070 was rounded."""
    return values > level + 1e-6 * abs(level)
