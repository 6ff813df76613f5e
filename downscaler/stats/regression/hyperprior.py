"""Priors of a spatial regression whose correlation is unknown too.

Their form is that of Reich et al. (2014), section 2.3, whose r is σ²'s share of the total variance
and whose σ_α² is v. A point is a vector of the five covariance parameters.
"""

from dataclasses import dataclass

import numpy as np

from downscaler.stats.covariances.correlation import Correlation, Exponential, Matern
from downscaler.stats.regression.priors import InverseGamma, Prior

# Positions in the vector of covariance parameters, which are all on a log scale:
# the range, ν - 1/2, κ = τ² / σ², σ², and the variance of the shrunk coefficients.
RANGE, SMOOTHNESS, RATIO, SPATIAL, SHRINKAGE = range(5)
_LOWEST_RATIO, _HIGHEST_SMOOTHNESS = -12.0, 3.0  # beyond these R + κI is nearly singular
VARIOGRAM_FLOOR = 1e-5  # keeps 1 - correlation positive, despite the error of `Matern`'s table
UNUSED = InverseGamma(1.0, 1.0)


@dataclass(frozen=True)
class Hyperprior:
    """log range ~ N(log `range_km`, `range_sd`²), which is fixed if the sd is 0.

    With `total`, σ² + τ² has that prior and σ²'s share of it is uniform, in place of the two
    variance priors of `regression`. For a Matérn, log(ν - 1/2) is standard normal. The last
    `shrunk` coefficients are N(0, v), with v from `shrinkage`.
    """

    regression: Prior
    total: InverseGamma | None
    range_km: float
    range_sd: float
    matern: bool
    shrunk: int = 0
    shrinkage: InverseGamma = UNUSED

    @property
    def free(self) -> np.ndarray:
        """The positions in a point of the parameters that are sampled."""
        return np.flatnonzero([self.range_sd > 0, self.matern, True, True, self.shrunk > 0])

    def start(self) -> np.ndarray:
        """The point from which the search for the mode starts."""
        spatial = self.regression.spatial.scale / self.regression.spatial.shape
        return np.log([self.range_km, 0.3, 0.3, 3 * spatial, self.shrinkage.scale])

    def correlation(self, log_range: float, log_smoothness: float) -> Correlation:
        """The correlation function at log range, in km, and log(ν - 1/2)."""
        range_km = float(np.exp(log_range))
        smoothness = 0.5 + np.exp(log_smoothness)
        return Matern(range_km, smoothness) if self.matern else Exponential(range_km)

    def _log_variogram(self, point: np.ndarray, spacing_km: float) -> float:
        correlation = self.correlation(point[RANGE], point[SMOOTHNESS])
        return float(np.log(1 + VARIOGRAM_FLOOR - correlation(np.array([spacing_km]))[0]))

    def to_working(self, point: np.ndarray, spacing_km: float) -> np.ndarray:
        """Coordinates in which the posterior is nearly a product, with a Jacobian of 1.

        κ gives way to τ², and σ² to the variogram at the monitors' spacing. The data fix those
        two almost whatever the range is.
        """
        working = point.copy()
        working[RATIO] += point[SPATIAL]
        working[SPATIAL] += self._log_variogram(point, spacing_km)
        return working

    def from_working(self, working: np.ndarray, spacing_km: float) -> np.ndarray:
        """The inverse of `to_working`."""
        point = working.copy()
        if abs(point[RANGE]) < 50 and point[SMOOTHNESS] < _HIGHEST_SMOOTHNESS:  # else no mass
            point[SPATIAL] -= self._log_variogram(point, spacing_km)
        point[RATIO] -= point[SPATIAL]
        return point

    def precision(self, point: np.ndarray) -> np.ndarray:
        """β's prior precision, (regressors, regressors), with 1 / v for the shrunk ones."""
        diagonal = np.zeros(len(self.regression.mean))
        diagonal[len(diagonal) - self.shrunk :] = np.exp(-point[SHRINKAGE])
        return self.regression.precision + np.diag(diagonal)

    def log_density(self, point: np.ndarray) -> float:
        """The log prior density of a point, less a constant.

        It includes the normalising term of the shrunk coefficients, -(shrunk / 2) log v. It is -∞
        far out, where the arithmetic would overflow.
        """
        offset, ratio, spatial = point[RANGE] - np.log(self.range_km), point[RATIO], point[SPATIAL]
        if not (_LOWEST_RATIO < ratio < 30 and point[SMOOTHNESS] < _HIGHEST_SMOOTHNESS):
            return -np.inf
        if abs(offset) > 30 or max(abs(point[SPATIAL:])) > 200:
            return -np.inf
        density = -0.5 * (offset / (self.range_sd or 1.0)) ** 2 - 0.5 * point[SMOOTHNESS] ** 2
        if self.total:
            log_sum = np.logaddexp(0.0, ratio)
            density += self.total.log_density_of_log(spatial + log_sum) + ratio - 2 * log_sum
        else:
            density += self.regression.spatial.log_density_of_log(spatial)
            density += self.regression.nugget.log_density_of_log(spatial + ratio)
        density += self.shrinkage.log_density_of_log(point[SHRINKAGE])
        return float(density - 0.5 * self.shrunk * point[SHRINKAGE])
