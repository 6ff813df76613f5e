"""The periods of a run's days, and how complete each is."""

import datetime
import itertools
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator

from downscaler.settings import quoted

PeriodName = Literal["month", "quarter", "year", "run"]
_MONTHS = {"month": 1, "quarter": 3, "year": 12}


def _check_season(season: Any) -> Any:
    try:
        first, last = (datetime.date.fromisoformat(f"2001-{day}") for day in season)
    except (TypeError, ValueError):
        raise ValueError(
            f"give a first and last day, as in [05-01, 09-30]; not {quoted(season)}"
        ) from None
    if first > last:
        raise ValueError("the season must lie within a calendar year")
    return season


Season = Annotated[tuple[str, str], BeforeValidator(_check_season)]
"""A config key: the first and last day of part of each year."""


@dataclass(frozen=True)
class Calendar:
    """A run's first and last date. In an `annual` one, 1 January stands for each year."""

    first: datetime.date
    last: datetime.date
    annual: bool = False

    def periods(self, name: PeriodName) -> list[np.ndarray]:
        """All the dates of each period that the run touches, whether it has them or not."""
        first, last = np.datetime64(self.first), np.datetime64(self.last)
        if name == "run":
            return [self._dates(first, last + np.timedelta64(1, "D"))]
        months = _MONTHS[name]
        numbers = [date.astype("M8[M]").astype(int) // months for date in (first, last)]
        edges = (np.arange(numbers[0], numbers[1] + 2) * months).astype("M8[M]").astype("M8[D]")
        return [self._dates(start, stop) for start, stop in itertools.pairwise(edges)]

    def _dates(self, start: np.datetime64, stop: np.datetime64) -> np.ndarray:
        dates = np.arange(start, stop, np.timedelta64(1, "D"))
        return dates[dates == dates.astype("M8[Y]")] if self.annual else dates


def by_quarter(dates: np.ndarray) -> list[np.ndarray]:
    return np.split(dates, np.flatnonzero(np.diff(dates.astype("M8[M]").astype(int) // 3)) + 1)


def in_season(dates: np.ndarray, season: tuple[str, str]) -> np.ndarray:
    """Those of the dates whose month and day lie within the season, both ends included."""
    months = dates.astype("M8[M]")
    numbers = 100 * (months.astype(int) % 12 + 1) + (dates - months).astype(int) + 1
    ends = (datetime.date.fromisoformat(f"2001-{day}") for day in season)
    first, last = (100 * end.month + end.day for end in ends)
    return dates[(first <= numbers) & (numbers <= last)]
