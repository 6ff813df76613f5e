"""What the model keeps of each day, and how its networks are put on one scale."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from downscaler.models.fusion.regressors import DayTerms, Scales
from downscaler.stats.distributions.transforms import Log, SquareRoot, Transform
from downscaler.stats.kriging.neighbours import scattered

_LOG_FLOOR_SDS = 5.0  # below the usual level, for a sensor that its calibration takes to zero
_MOST_LOG_VARIANCE = 4.0  # beyond it, a lognormal's mean would be all tail
_GOLDEN = 0.6180339887


@dataclass(frozen=True)
class Record:
    """A day's readings of all the networks. `xyz` is (readings, 3) in km. `gridded` and
    `covariates` are those of `DayTerms` there, and `network` is 0 for the reference.

    The reference's rows come first, with transformed `values`. The other networks' are as read.
    """

    date: datetime.date
    xyz: np.ndarray
    gridded: np.ndarray
    covariates: np.ndarray
    values: np.ndarray
    network: np.ndarray

    @classmethod
    def of(cls, terms: DayTerms) -> "Record":
        """The record of the day that `terms` has."""
        day = terms.day
        networks = [day.networks[name] for name in terms.terms.domain.networks]
        sites = [day.monitors, *(network.sites for network in networks)]
        values = [terms.terms.regressors.response(day), *(network.values for network in networks)]
        return cls(
            day.date,
            np.vstack([group.xyz for group in sites]),
            np.vstack([terms.gridded(group) for group in sites]),
            np.vstack([terms.covariates(group) for group in sites]),
            np.concatenate(values),
            np.repeat(np.arange(len(sites), dtype=np.int8), list(map(len, sites))),
        )

    def take(self, rows: np.ndarray) -> "Record":
        """These of the reference network's rows, and all the other networks' rows."""
        return self.only(np.append(rows, np.flatnonzero(self.network)))

    @property
    def order(self) -> np.ndarray:
        """One order for the rows, so that a file's own order changes no sum's last digit."""
        return np.lexsort((self.values, scattered(self.xyz), self.network))

    def only(self, rows: np.ndarray) -> "Record":
        """The record with just these rows, of any network."""
        arrays = self.xyz, self.gridded, self.covariates, self.values, self.network
        return Record(self.date, *(array[rows] for array in arrays))


def spaced(records: Sequence[Record], readings: int, fewest: int, most: int) -> list[Record]:
    """From `fewest` to `most` days, with about so many `readings` in all. They are spread evenly,
    but not in step with a week or with a one-in-three schedule."""
    typical = sum(len(day.values) for day in records) / max(len(records), 1)
    count = int(np.clip(readings / max(typical, 1), fewest, most))
    chosen = np.argsort(np.arange(len(records)) * _GOLDEN % 1)[:count]
    return [records[at] for at in np.sort(chosen)]


@dataclass(frozen=True)
class Calibration:
    """Takes each network's values to the standardised scale of the reference, and back.

    A network reads `bias` + `slope` × what the reference would, on the original scale. Both are
    (networks,), with the reference first.
    """

    scales: Scales
    transform: Transform
    bias: np.ndarray
    slope: np.ndarray

    def standard(self, record: Record) -> np.ndarray:
        """The record's values, calibrated, transformed and standardised: (readings,)."""
        values, others = record.values.copy(), np.flatnonzero(record.network)
        network = record.network[others]
        calibrated = (values[others] - self.bias[network]) / self.slope[network]
        if isinstance(self.transform, Log):
            floor = self.scales.value_centre - _LOG_FLOOR_SDS * self.scales.value_sd
            calibrated = np.maximum(calibrated, self.transform.inverse(np.array(floor)))
        elif isinstance(self.transform, SquareRoot):
            calibrated = np.maximum(calibrated, 0.0)
        values[others] = self.transform.forward(calibrated)
        return self.scales.standard(values)

    def original(self, mean: np.ndarray, variance: np.ndarray | float = 0.0) -> np.ndarray:
        """The expected value, in the reference's units, of a normal with this mean and variance on
        the standardised scale. It has the shape of `mean`.
        """
        centre, sd = self.scales.value_centre, self.scales.value_sd
        most = _MOST_LOG_VARIANCE if isinstance(self.transform, Log) else np.inf
        variance = np.minimum(sd**2 * np.asarray(variance), most)
        return self.transform.from_normal(centre + sd * mean, variance)[0]
