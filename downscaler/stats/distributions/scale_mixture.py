"""A distribution with heavy tails of one shape at every target: normals of several widths."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtr

from downscaler.stats.distributions.predictive import NormalMixture, Persistence
from downscaler.stats.distributions.transforms import Cumulants, Log, Transform

_WIDEST_LOG = 1.5  # a variance of the logarithm beyond which the mean would be all tail


@dataclass(frozen=True)
class Shape:
    """An even mixture of normals, with mean 0 and variance 1. Each array is (components,)."""

    means: np.ndarray
    variances: np.ndarray

    def quantile(self, level: float) -> float:
        """The root of cdf(w) = `level`."""
        from scipy.optimize import brentq

        widths = np.sqrt(self.variances)
        return brentq(lambda w: ndtr((w - self.means) / widths).mean() - level, -50, 50)


@dataclass(frozen=True)
class ScaleMixture(NormalMixture):
    """Z = mean + sd W at each target, where W has one `shape` for all of them."""

    shape: Shape = field(default_factory=lambda: Shape(np.zeros(1), np.ones(1)))
    widest: float = np.inf  # of any component

    def _unlike_normal(self) -> np.ndarray:
        return np.arange(len(self.mean_spread))

    def quantiles(self, levels: Sequence[float]) -> np.ndarray:
        """(targets, levels), from the shape's quantiles, except where a component is capped or
        folds."""
        z, scores = self.cumulants, list(map(self.shape.quantile, levels))
        result = self.transform.inverse(z.mean[:, None] + np.sqrt(z.variance)[:, None] * scores)
        irregular = z.variance * self.shape.variances.max() > self.widest
        if self.folded:
            irregular |= z.mean < -self.shape.quantile(1e-5) * np.sqrt(z.variance)
        return self._refined(result, np.flatnonzero(irregular), levels)


def scale_mixture(
    mean: np.ndarray,
    variance: np.ndarray,
    shape: Shape,
    transform: Transform,
    persistence: Persistence | None = None,
) -> ScaleMixture:
    """The distribution of Z = `mean` + √`variance` W, each (targets,) on the transformed scale.
    Under a logarithm each component's variance is capped."""
    widest = _WIDEST_LOG if isinstance(transform, Log) else np.inf

    def components(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        v = np.minimum(variance[rows, None] * shape.variances, widest)
        return mean[rows, None] + np.sqrt(v / shape.variances) * shape.means, v

    m, v = shape.means, shape.variances
    third, fourth = np.mean(m**3 + 3 * m * v), np.mean(m**4 + 6 * m**2 * v + 3 * v**2) - 3
    cumulants = Cumulants(mean, variance, third * variance**1.5, fourth * variance**2)
    return ScaleMixture(
        cumulants, m.var() * variance, components, len(m), transform, persistence, shape, widest
    )
