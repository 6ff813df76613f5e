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
    """A day's readings of all the networks. `xyz` is (readings, 3) in km, `raw` is `DayTerms.raw`
    there, and `network` is 0 for the reference.

    The reference's rows come first, with transformed `values`. The other networks' are as read.
    """

    date: datetime.date
    xyz: np.ndarray
    raw: np.ndarray
    values: np.ndarray
    network: np.ndarray

    @classmethod
    def of(cls, terms: DayTerms) -> "Record":
        """The record of the day that `terms` has."""
        day: Day = terms.day
        networks = [day.networks[name] for name in terms.terms.domain.networks]
        sites = [day.monitors, *(network.sites for network in networks)]
        values = [terms.terms.regressors.response(day), *(network.values for network in networks)]
        return cls(
            day.date,
            np.vstack([group.xyz for group in sites]),
            np.vstack([terms.raw(group) for group in sites]),
            np.concatenate(values),
            np.repeat(np.arange(len(sites), dtype=np.int8), list(map(len, sites))),
        )

    def take(self, rows: np.ndarray) -> "Record":
        """These of the reference network's rows, and all the other networks' rows."""
        return self._rows(np.append(rows, np.flatnonzero(self.network)))

    @property
    def order(self) -> np.ndarray:
        """One order for the rows, so that a file's own order changes no sum's last digit."""
        return np.lexsort((self.values, scattered(self.xyz), self.network))

    def sorted(self) -> "Record":
        """The record with its rows in `order`."""
        return self._rows(self.order)

    def _rows(self, rows: np.ndarray) -> "Record":
        return Record(
            self.date, self.xyz[rows], self.raw[rows], self.values[rows], self.network[rows]
        )


@dataclass(frozen=True)
class Calibration:
    """A network reads `bias` + `slope` × what the reference would, on the original scale. Both are
    (networks,), with the reference first.
    """

    bias: np.ndarray
    slope: np.ndarray


@dataclass(frozen=True)
class Reader:
    """What takes a `Record` to the standardised scale of the reference network."""

    scales: Scales
    transform: Transform
    calibration: Calibration

    def readings(self, record: Record) -> tuple[Readings, np.ndarray]:
        """The calibrated, transformed and standardised readings, in `Record.order`; and that order,
        (readings,).
        """
        order = record.order
        network, values = record.network[order].astype(int), record.values[order]
        mended = (values - self.calibration.bias[network]) / self.calibration.slope[network]
        values = np.where(network > 0, self._transformed(mended), values)
        level = self.scales.level(record.raw[order])
        places, size = self.scales.places(record.xyz[order], record.raw[order], level), len(order)
        columns = self.scales.standard(values), network, np.ones(size), np.zeros(size)
        return Readings.at(places, *columns), order

    def _transformed(self, values: np.ndarray) -> np.ndarray:
        if isinstance(self.transform, Log):
            floor = self.scales.value_centre - _LOG_FLOOR_SDS * self.scales.value_spread
            lowest = self.transform.inverse(np.array(floor))
            return self.transform.forward(np.maximum(values, lowest))
        is_root = isinstance(self.transform, SquareRoot)
        return np.sqrt(np.maximum(values, 0.0)) if is_root else values

    def original(self, mean: np.ndarray, variance: np.ndarray | float = 0.0) -> np.ndarray:
        """The expected value, in the readings' units, of a normal with this mean and variance on
        the standardised scale. It has the shape of `mean`.
        """
        centre, spread = self.scales.value_centre, self.scales.value_spread
        largest = 4.0 if isinstance(self.transform, Log) else np.inf
        variance = np.minimum(spread**2 * np.asarray(variance), largest)
        return self.transform.from_normal(centre + spread * mean, variance)[0]

    def recalibrated(self, calibration: Calibration) -> "Reader":
        """The reader with other biases and slopes, and the same scales."""
        return replace(self, calibration=calibration)
