"""All that sums and draws know of a field's covariance, whichever model it comes from."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from downscaler.stats.covariances.correlation import Correlation, Exponential, Matern
from downscaler.stats.covariances.two_scale import FieldPoints, TwoScale

# A table has this many steps, out to 2.5² ranges, where correlation is below 1e-8.
_TABLE_STEPS, _TABLE_ROOT_RANGES = 20_000, 2.5


class DistanceTable(NamedTuple):
    """The covariance at d km is at position √(`scale` d) of `values`, read along
    straight lines. It has no values if the covariance has a closed form."""

    scale: float
    values: np.ndarray


@dataclass(frozen=True)
class FieldCovariance:
    """Draws use `two_scale`, and so do sums, unless it only approximates a `matern` correlation
    times a `variance`. They then read the Matérn itself from a table."""

    two_scale: TwoScale
    matern: Matern | None = None
    variance: float = np.nan

    def signal(self, points: FieldPoints) -> np.ndarray:
        """The field's variance, of shape (points,)."""
        return np.full(len(points), self.variance) if self.matern else self.two_scale.signal(points)

    def table(self) -> DistanceTable:
        """The Matérn, at even steps of the square root of distance."""
        if not (matern := self.matern):
            return DistanceTable(0.0, np.empty(0))
        km = matern.range_km * np.linspace(0, _TABLE_ROOT_RANGES, _TABLE_STEPS) ** 2
        scale = ((_TABLE_STEPS - 1) / _TABLE_ROOT_RANGES) ** 2 / matern.range_km
        return DistanceTable(scale, self.variance * matern(km))


def stationary(correlation: Correlation, variance: float) -> FieldCovariance:
    """`variance` times a correlation that depends on distance alone.

    An exponential is a `TwoScale` with no broad term. For a Matérn, the two scales are fitted to
    its variogram by least squares on the relative error, from 0.004 to 1.5 ranges.
    """
    from scipy.optimize import least_squares

    assert isinstance(correlation, Exponential | Matern)
    range_km, isotropic = correlation.range_km, (np.inf, np.inf, 0.0, 0.0)
    if isinstance(correlation, Exponential):
        return FieldCovariance(TwoScale(0.0, variance, 1.0, range_km / 3, *isotropic))
    ranges = np.geomspace(0.004, 1.5, 40)
    variogram = 1 - correlation(range_km * ranges)

    def relative_error(logs: np.ndarray) -> np.ndarray:
        broad, fine, broad_length, fine_length = np.exp(logs)
        r1 = ranges / broad_length
        fitted = broad * (1 - (1 + r1) * np.exp(-r1)) - fine * np.expm1(-ranges / fine_length)
        return (fitted - variogram) / (variogram + 0.01)

    best = np.exp(least_squares(relative_error, np.log([0.5, 0.5, 0.2, 0.2]), bounds=(-12, 2)).x)
    (broad, fine), (broad_km, fine_km) = variance * best[:2], range_km * best[2:]
    two_scale = TwoScale(broad, fine, broad_km, fine_km, *isotropic)
    return FieldCovariance(two_scale, correlation, variance)
