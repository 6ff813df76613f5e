"""Statistics of a period, such as the forms of the ozone and PM2.5 standards."""

import datetime
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from downscaler.settings import Section, as_list

Window = list[slice]
"""The days of each of the consecutive periods whose statistics are averaged."""

_OWN_KEYS = {"rank": "highest", "percent": "percentile", "above": "days_above"}


@dataclass(frozen=True)
class Reporting:
    """`unit` is one ppb in the results' units. Readings may already be `whole` multiples of it.

    A model of whole readings spreads each over the half unit either side, so its draws are
    rounded back.
    """

    unit: float = 1.0
    whole: bool = False


class PeriodSummary(Section):
    """An entry of the `summaries` section."""

    statistic: Literal["mean", "highest", "percentile", "days_above"]
    rank: int = Field(4, ge=1)
    percent: float = Field(98, gt=0, lt=100)
    above: float | None = None
    period: Literal["month", "quarter", "year", "run"] = "year"
    years: int = Field(1, ge=1, le=10)
    truncate: bool = False
    levels: Annotated[tuple[float, ...], Field(max_length=20), BeforeValidator(as_list)] = ()

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key, owner in _OWN_KEYS.items():
            if (
                getattr(self, key) != type(self).model_fields[key].default
                and self.statistic != owner
            ):
                raise ValueError(f"{key} can be set only with statistic: {owner}")
        if self.statistic == "days_above" and self.above is None:
            raise ValueError("statistic: days_above needs above, the concentration to count over")
        if self.years > 1 and self.period != "year":
            raise ValueError("years averages over years, so needs period: year")
        return self

    def windows(self, dates: Sequence[datetime.date]) -> list[Window]:
        """`dates` are in order. A period with fewer days than `rank` has no such statistic."""
        months = {"month": 1, "quarter": 3, "year": 12, "run": 10**6}[self.period]
        numbers = [(12 * date.year + date.month - 1) // months for date in dates]
        fewest = self.rank if self.statistic == "highest" else 1
        periods = {
            number: slice(first, first + count)
            for number, first, count in zip(*np.unique(numbers, True, False, True), strict=True)
            if count >= fewest
        }
        spans = (range(last - self.years + 1, last + 1) for last in periods)
        return [[periods[n] for n in span] for span in spans if all(n in periods for n in span)]

    def of(self, values: np.ndarray, window: Window, reporting: Reporting) -> np.ndarray:
        """The days run along the last axis."""
        cut, parts = self.truncate or reporting.whole, []
        unit = reporting.unit if cut else 1.0
        for days in window:
            own = values[..., days]
            if cut:
                own = np.floor(own / unit + (0.5 if reporting.whole else 1e-6))
            parts.append(self._of_period(own, unit))
        mean = sum(parts[1:], parts[0]) / len(parts)
        if self.above is not None:
            return mean
        return unit * (np.floor(mean + 1e-4) if self.truncate else mean)

    def _of_period(self, values: np.ndarray, unit: float) -> np.ndarray:
        if self.statistic == "mean":
            return values.mean(axis=-1)
        if self.above is not None:
            return np.count_nonzero(exceeds(values, self.above / unit), axis=-1)
        count, rank = values.shape[-1], self.rank
        if self.statistic == "percentile":  # the 98th of 365 days is the 8th highest
            rank = max(math.ceil(round(count * (1 - self.percent / 100), 9)), 1)
        return np.partition(values, count - rank, axis=-1)[..., count - rank]


def exceeds(values: np.ndarray, level: float) -> np.ndarray:
    """Being at the level is not exceeding it, however 0.070 was rounded."""
    return values > level + 1e-6 * abs(level)
