"""Daily values, in local standard time, from hourly fields in UTC."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from downscaler.inputs.units import Daily, parse_pollutant


@dataclass(frozen=True)
class Metric:
    """The largest mean of `width` hours, among windows starting at the local hours `starts`."""

    starts: range
    width: int

    @property
    def hours(self) -> range:
        return range(self.starts.start, self.starts.stop + self.width - 1)

    def of(self, values: np.ndarray) -> np.ndarray:
        """(hours, cells) to (cells,). A missing hour makes its cell NaN."""
        windows = np.lib.stride_tricks.sliding_window_view(values, self.width, axis=0)
        return windows.mean(axis=-1, dtype=float).max(axis=0)


METRICS: dict[Daily, Metric] = {
    "max_8_hour": Metric(range(7, 24), 8),
    "mean_24_hour": Metric(range(1), 24),
    "max_1_hour": Metric(range(24), 1),
}


def default_daily(variable: str) -> Daily | None:
    """The metric of the pollutant's standard, unless the name hints at a running mean."""
    pollutant = parse_pollutant(variable)
    if pollutant is None or re.search(r"(8|24)_?h|mda8", variable.lower()):
        return None
    return "max_8_hour" if pollutant == "ozone" else "mean_24_hour"


class LocalDays:
    """Days count from 1970-01-01, and hours from its midnight in UTC."""

    def __init__(self, metric: Metric, offsets: np.ndarray) -> None:
        self._metric = metric
        self._size = offsets.size
        self._zones = {int(zone): np.flatnonzero(offsets == zone) for zone in np.unique(offsets)}

    @property
    def zone_sizes(self) -> list[tuple[int, int]]:
        return [(offset, len(cells)) for offset, cells in self._zones.items()]

    def needs(self, day: int) -> range:
        """The hours that some cell needs for this day."""
        local = self._metric.hours
        return range(
            24 * day + local.start - max(self._zones), 24 * day + local.stop - min(self._zones)
        )

    def split(self, hours: set[int]) -> tuple[list[int], list[int]]:
        """The days that these hours cover whole, and those that they cover in part."""
        near = sorted({hour // 24 + shift for hour in hours for shift in (-2, -1, 0, 1)})
        whole = [day for day in near if hours.issuperset(self.needs(day))]
        touched = {day for day in near if not hours.isdisjoint(self.needs(day))}
        return whole, sorted(touched.difference(whole))

    def reduce(
        self, days: list[int], fields: Iterable[tuple[int, np.ndarray]]
    ) -> Iterator[tuple[int, np.ndarray]]:
        """Each whole day's values, from fields by rising hour. Holds one day's hours at a time."""
        stream = iter(fields)
        held: dict[int, np.ndarray] = {}
        for day in days:
            needed = self.needs(day)
            held = {hour: field for hour, field in held.items() if hour in needed}
            while needed[-1] not in held:
                hour, field = next(stream)
                if hour in needed:
                    held[hour] = field
            values = np.empty(self._size)
            for offset, cells in self._zones.items():
                local = [held[24 * day + hour - offset][cells] for hour in self._metric.hours]
                values[cells] = self._metric.of(np.array(local))
            yield day, values
