"""The limiting distribution of the k-th highest value (section 3.1, where k = 4).

With h = (y - μ) / σ, the quantity t = (1 + ξh)^(-1/ξ) is Gamma(k, 1); for ξ = 0 it is exp(-h).
The density of h is therefore t^(k + ξ) exp(-t) / Γ(k), which has the Jacobian in it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import gammaincc, gammainccinv, gammaln

_LARGEST_LOG = 600.0  # keeps its exponential finite


@dataclass(frozen=True)
class KthHighest:
    """The distribution of h, which has location 0 and scale 1. k is `rank`, and ξ is `shape`.

    Its methods work entry by entry, on arrays of any shape.
    """

    rank: int
    shape: float

    def _log_t(self, h: np.ndarray) -> np.ndarray:
        """Infinite beyond the end of the support."""
        if not self.shape:
            return -h
        with np.errstate(divide="ignore"):
            return -np.log1p(np.maximum(self.shape * h, -1.0)) / self.shape

    def _from_t(self, t: np.ndarray) -> np.ndarray:
        return np.expm1(-self.shape * np.log(t)) / self.shape if self.shape else -np.log(t)

    def log_density(self, h: np.ndarray) -> np.ndarray:
        """(k + ξ) log t − t − log Γ(k), or −∞ beyond the support."""
        log_t = self._log_t(h)
        clipped = np.clip(log_t, -_LARGEST_LOG, _LARGEST_LOG)
        inside = (self.rank + self.shape) * clipped - np.exp(clipped) - gammaln(self.rank)
        return np.where(np.isfinite(log_t), inside, -np.inf)

    def slope(self, h: np.ndarray) -> np.ndarray:
        """(t − k − ξ) / (1 + ξh), the derivative of `log_density` within the support."""
        return (np.exp(self._log_t(h)) - self.rank - self.shape) / (1 + self.shape * h)

    def cdf(self, h: np.ndarray) -> np.ndarray:
        """P(Gamma(k, 1) > t), which is the paper's F⁽ᵏ⁾."""
        return gammaincc(self.rank, np.exp(np.minimum(self._log_t(h), _LARGEST_LOG)))

    def quantile(self, level: np.ndarray) -> np.ndarray:
        """The h at which `cdf` equals `level`."""
        return self._from_t(gammainccinv(self.rank, level))

    def draw(self, size: int, rng: np.random.Generator) -> np.ndarray:
        """Independent draws of h, (size,)."""
        return self._from_t(rng.gamma(self.rank, size=size))

    @cached_property
    def median(self) -> float:
        """The median of h."""
        return float(self.quantile(np.array(0.5)))

    @cached_property
    def spread(self) -> float:
        """The sd of the normal with the same quartiles."""
        return float(np.ptp(self.quantile(np.array([0.25, 0.75])))) / 1.349
