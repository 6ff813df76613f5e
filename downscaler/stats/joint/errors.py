"""A day's prediction errors at its targets, as a sum of independent parts.

On the transformed scale, a target's error is

    Σ scale · (a field's simple kriging error) + Σ low-rank errors + a site effect + noise

Each model says what its parts are. Areas, exposures and draws need nothing else of it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from downscaler.stats.covariances.two_scale import FieldPoints
from downscaler.stats.distributions.predictive import NormalMixture
from downscaler.stats.joint.covariance import FieldCovariance


@dataclass(frozen=True)
class KrigedField:
    """The kriging error of a Gaussian field, given `readings` of it whose independent noise has the
    variances `noise` (readings,).

    `variance` (targets,) is the model's own kriging variance, and `scale` (targets,) multiplies
    the error. Those two set its size, so `covariance` need only give its correlation. A
    `persistent` field is the same on every day.
    """

    covariance: FieldCovariance
    readings: FieldPoints
    noise: np.ndarray
    targets: FieldPoints
    variance: np.ndarray
    scale: np.ndarray
    persistent: bool = False


@dataclass(frozen=True)
class LowRankError:
    """An error L e with standard normal e, such as that of the regression coefficients. For
    weights W (sums, targets), `sums` gives W L, of shape (sums, rank). `variance` (targets,) is
    the diagonal of L Lᵀ."""

    sums: Callable[[sparse.csr_array], np.ndarray]
    variance: np.ndarray
    persistent: bool = False

    @classmethod
    def between_draws(cls, z: NormalMixture) -> "LowRankError":
        """The error that comes from the spread of the mean over the posterior's draws."""

        def sums(weights: sparse.csr_array) -> np.ndarray:
            totals = z.sums(weights)
            return (totals - totals.mean(axis=1, keepdims=True)) / np.sqrt(z.size)

        return cls(sums, z.mean_spread)

    @classmethod
    def of(cls, loadings: np.ndarray, persistent: bool) -> "LowRankError":
        """From L itself, of shape (targets, rank)."""
        return cls(lambda weights: weights @ loadings, (loadings**2).sum(axis=1), persistent)


@dataclass(frozen=True, eq=False)
class JointErrors:
    """The parts of a day's errors. `noise` and `site` are variances, each (targets,), of errors
    that are independent between targets. The site effect is persistent, and the noise is not."""

    predictive: NormalMixture
    fields: Sequence[KrigedField]
    low_rank: Sequence[LowRankError]
    noise: np.ndarray
    site: np.ndarray

    def _variance(self, only_persistent: bool) -> np.ndarray:
        terms = [(field.scale**2 * field.variance, field.persistent) for field in self.fields]
        terms += [(error.variance, error.persistent) for error in self.low_rank]
        return sum((v for v, persistent in terms if persistent or not only_persistent), self.site)

    @cached_property
    def sd(self) -> np.ndarray:
        """Of the whole error on the transformed scale, of shape (targets,)."""
        return np.sqrt(self.noise + self._variance(False))

    @cached_property
    def persistent_share(self) -> np.ndarray:
        """The share of each target's variance that the model holds to be the same on every day."""
        return self._variance(True) / self.sd**2
