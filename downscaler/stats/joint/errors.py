"""A day's prediction errors at its targets, as a sum of independent parts.

On the transformed scale, a target's error is

    Σ scale · (what a field's readings leave unknown of it) + Σ common parts + its own noise

Each model says what its parts are. Areas, exposures and draws need nothing else of it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from downscaler.stats.covariances.correlation import Correlation, Exponential, Matern
from downscaler.stats.distributions.predictive import NormalMixture
from downscaler.stats.vecchia.covariance import Covariance, Places


@dataclass(frozen=True)
class KrigedField:
    """A Gaussian field, given `readings` of it with independent `noise`.

    `variance` is what the model finds to be left of it at the `targets`, before their `scale`.
    It sets the size of the errors, so `covariance` need only give their correlation. Where that
    stands for a `matern`, sums use the Matérn itself.
    """

    covariance: Covariance
    readings: Places
    noise: np.ndarray
    targets: Places
    variance: np.ndarray
    scale: np.ndarray
    lasts: bool = False
    matern: tuple[Matern, float] | None = None  # with its variance


@dataclass(frozen=True)
class LowRankError:
    """Errors of low rank, such as the coefficients'. For weights with a row a sum, `sums` gives
    loadings on independent standard normals."""

    sums: Callable[[sparse.csr_array], np.ndarray]
    variance: np.ndarray
    lasts: bool = False

    @classmethod
    def between_draws(cls, z: NormalMixture) -> "LowRankError":
        def sums(weights: sparse.csr_array) -> np.ndarray:
            totals = z.sums(weights)
            return (totals - totals.mean(axis=1, keepdims=True)) / np.sqrt(z.size)

        return cls(sums, z.mean_spread)

    @classmethod
    def of(cls, loadings: np.ndarray, lasts: bool) -> "LowRankError":
        return cls(lambda weights: weights @ loadings, (loadings**2).sum(axis=1), lasts)


@dataclass(frozen=True, eq=False)
class JointErrors:
    """`noise` and `site` are each target's own variances, of which the second lasts."""

    predictive: NormalMixture
    layers: Sequence[KrigedField]
    common: Sequence[LowRankError]
    noise: np.ndarray
    site: np.ndarray

    def _variance(self, only_lasting: bool) -> np.ndarray:
        parts = [(one.scale**2 * one.variance, one.lasts) for one in self.layers]
        parts += [(one.variance, one.lasts) for one in self.common]
        return sum((v for v, lasts in parts if lasts or not only_lasting), self.site)

    @cached_property
    def sd(self) -> np.ndarray:
        return np.sqrt(self.noise + self._variance(False))

    @cached_property
    def lasting_share(self) -> np.ndarray:
        return self._variance(True) / self.sd**2


def plain(xyz: np.ndarray) -> Places:
    none = np.zeros(len(xyz))
    return Places(xyz, none, none, np.empty((len(xyz), 0)))


def stationary(correlation: Correlation, variance: float) -> Covariance:
    """Exact for an exponential. Any other is matched in its variogram, by two scales."""
    from scipy.optimize import least_squares

    assert isinstance(correlation, Exponential | Matern)
    range_km = correlation.range_km
    exponential = Covariance(0.0, variance, 1.0, range_km / 3, np.inf, np.inf, 0.0, 0.0, (0.0,))
    if isinstance(correlation, Exponential):
        return exponential
    apart = np.geomspace(0.004, 1.5, 40)
    wanted = 1 - correlation(range_km * apart)

    def miss(logs: np.ndarray) -> np.ndarray:
        broad, fine, broad_length, fine_length = np.exp(logs)
        wide = apart / broad_length
        ours = broad * (1 - (1 + wide) * np.exp(-wide)) - fine * np.expm1(-apart / fine_length)
        return (ours - wanted) / (wanted + 0.01)

    found = np.exp(least_squares(miss, np.log([0.5, 0.5, 0.2, 0.2]), bounds=(-12, 2)).x)
    (broad, fine), (broad_km, fine_km) = variance * found[:2], range_km * found[2:]
    return replace(exponential, broad=broad, fine=fine, broad_km=broad_km, fine_km=fine_km)
