"""What the model keeps of each day, and how that becomes readings on one scale."""

import datetime
from dataclasses import dataclass, replace

import numpy as np

from downscaler.models.base import Day
from downscaler.models.fusion.regressors import DayTerms, Scales
from downscaler.stats.distributions.transforms import Log, SquareRoot, Transform
from downscaler.stats.kriging.neighbours import scattered
from downscaler.stats.vecchia.covariance import Readings

_LOG_FLOOR_SDS = 5.0  # below the usual level, for a sensor that its calibration takes to zero


@dataclass(frozen=True)
class Record:
    """The reference's rows come first, with transformed `values`. The others' are as read."""

    date: datetime.date
    xyz: np.ndarray
    raw: np.ndarray
    values: np.ndarray
    network: np.ndarray

    @classmethod
    def of(cls, terms: DayTerms) -> "Record":
        day: Day = terms.day
        others = [day.networks[name] for name in terms.terms.domain.networks]
        sites = [day.monitors, *(one.sites for one in others)]
        values = [terms.terms.regressors.response(day), *(one.values for one in others)]
        return cls(
            day.date,
            np.vstack([one.xyz for one in sites]),
            np.vstack([terms.raw(one) for one in sites]),
            np.concatenate(values),
            np.repeat(np.arange(len(sites), dtype=np.int8), list(map(len, sites))),
        )

    def take(self, rows: np.ndarray) -> "Record":
        """Of the reference network's rows."""
        return self._rows(np.append(rows, np.flatnonzero(self.network)))

    @property
    def order(self) -> np.ndarray:
        """One order for the rows, so that a file's own order changes no sum's last digit."""
        return np.lexsort((self.values, scattered(self.xyz), self.network))

    def sorted(self) -> "Record":
        return self._rows(self.order)

    def _rows(self, rows: np.ndarray) -> "Record":
        return Record(
            self.date, self.xyz[rows], self.raw[rows], self.values[rows], self.network[rows]
        )


@dataclass(frozen=True)
class Calibration:
    """A network reads `bias` + `slope` × what the reference would, on the original scale."""

    bias: np.ndarray
    slope: np.ndarray


@dataclass(frozen=True)
class Reader:
    scales: Scales
    transform: Transform
    calibration: Calibration

    def readings(self, record: Record) -> tuple[Readings, np.ndarray]:
        """In an order that the file's doesn't change; and each one's row of the record."""
        order = record.order
        network, values = record.network[order].astype(int), record.values[order]
        mended = (values - self.calibration.bias[network]) / self.calibration.slope[network]
        values = np.where(network > 0, self._transformed(mended), values)
        level = self.scales.level(record.raw[order])
        places, size = self.scales.places(record.xyz[order], record.raw[order], level), len(order)
        own = self.scales.standard(values), network, np.ones(size), np.zeros(size)
        return Readings.at(places, *own), order

    def _transformed(self, values: np.ndarray) -> np.ndarray:
        if isinstance(self.transform, Log):
            floor = self.scales.value_centre - _LOG_FLOOR_SDS * self.scales.value_spread
            return self.transform.forward(
                np.maximum(values, self.transform.inverse(np.array(floor)))
            )
        return (
            np.sqrt(np.maximum(values, 0.0)) if isinstance(self.transform, SquareRoot) else values
        )

    def original(self, mean: np.ndarray, variance: np.ndarray | float = 0.0) -> np.ndarray:
        """The expected value, from the standardised scale."""
        centre, spread = self.scales.value_centre, self.scales.value_spread
        variance = np.minimum(
            spread**2 * np.asarray(variance), 4.0 if isinstance(self.transform, Log) else np.inf
        )
        return self.transform.from_normal(centre + spread * mean, variance)[0]

    def recalibrated(self, calibration: Calibration) -> "Reader":
        return replace(self, calibration=calibration)
