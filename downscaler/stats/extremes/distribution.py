"""The limiting distribution of the k-th highest value (section 3.1).

With h = (y - μ) / σ, the quantity t = (1 + ξh)^(-1/ξ) is Gamma(k, 1); for ξ = 0 it is exp(-h).
The density of h is therefore t^(k + ξ) exp(-t) / Γ(k), which has the Jacobian in it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import gammaincc, gammainccinv, gammaln


@dataclass(frozen=True)
class KthHighest:
    """With location 0 and scale 1."""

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
        log_t = self._log_t(h)
        held = np.clip(log_t, -600.0, 600.0)
        inside = (self.rank + self.shape) * held - np.exp(held) - gammaln(self.rank)
        return np.where(np.isfinite(log_t), inside, -np.inf)

    def slope(self, h: np.ndarray) -> np.ndarray:
        """Of the log density, within the support."""
        return (np.exp(self._log_t(h)) - self.rank - self.shape) / (1 + self.shape * h)

    def cdf(self, h: np.ndarray) -> np.ndarray:
        return gammaincc(self.rank, np.exp(np.minimum(self._log_t(h), 600.0)))

    def quantile(self, level: np.ndarray) -> np.ndarray:
        return self._from_t(gammainccinv(self.rank, level))

    def draw(self, size: int, rng: np.random.Generator) -> np.ndarray:
        return self._from_t(rng.gamma(self.rank, size=size))

    @cached_property
    def median(self) -> float:
        return float(self.quantile(np.array(0.5)))

    @cached_property
    def spread(self) -> float:
        """The sd of the normal with the same quartiles."""
        return float(np.ptp(self.quantile(np.array([0.25, 0.75])))) / 1.349
