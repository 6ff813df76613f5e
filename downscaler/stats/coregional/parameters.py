"""The covariance parameters, their working coordinates, and the priors of section 3.4."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, log_expit

_LOADING_SD, _COEFFICIENT_SD = 10.0, 100.0
NUGGET_SHAPE, NUGGET_SCALE = 2.0, 0.1
_RANGE_SHARES = np.array([0.75, 0.1])
# Lₖₖ = softplus(u) times this. Near zero that is a log scale, on which the prior is very wide;
# elsewhere it is linear, and the likelihood is then about as wide.
_SOFTNESS = 0.02


@dataclass(frozen=True)
class Covariance:
    """Cov(Yₖ(s), Yⱼ(s')) is `cross`[k, j] exp(-3 d / `range_km`), plus a nugget."""

    cross: np.ndarray  # C = L Lᵀ
    nuggets: np.ndarray
    range_km: float


@dataclass(frozen=True)
class Prior:
    """`units` has a scale for each response, and `coefficient_units` one for each coefficient.

    Consensus Monte Carlo raises the prior to a `power`. That is done in the working coordinates,
    where it stays proper. They are the lower triangle of L, each log τ², and the decay's logit.
    """

    units: np.ndarray
    coefficient_units: np.ndarray
    span_km: float
    spatial: bool
    power: float = 1.0

    @property
    def coefficient_precision(self) -> np.ndarray:
        return self.power / (_COEFFICIENT_SD * self.coefficient_units) ** 2

    def start(self, variances: np.ndarray) -> np.ndarray:
        """Given each response's residual variance, or NaN."""
        relative = np.maximum(np.nan_to_num(variances / self.units**2, nan=0.3), 1e-4)
        loadings = np.diag(np.sqrt(0.6 * relative) / _SOFTNESS)
        return np.concatenate([loadings[self._triangle], np.log(0.4 * relative + 0.01), [0.0]])

    @property
    def _triangle(self) -> tuple[np.ndarray, ...]:
        return np.tril_indices(len(self.units))

    def _unpack(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """L and log τ² in the responses' `units`, and the working diagonal of L."""
        count = len(self.units)
        loadings = np.zeros((count, count))
        loadings[self._triangle] = point[: -count - 1]
        diagonal = loadings.diagonal().copy()
        np.fill_diagonal(loadings, _SOFTNESS * np.logaddexp(0, diagonal))
        return loadings, point[-count - 1 : -1], diagonal

    def admits(self, point: np.ndarray) -> bool:
        """Beyond these bounds there is no mass to speak of, and the arithmetic would overflow."""
        log_nuggets = point[-len(self.units) - 1 : -1]
        return bool(np.all((point > -500) & (point < 1e6)) and np.all(abs(log_nuggets) < 40))

    def covariance(self, point: np.ndarray) -> Covariance:
        loadings, log_nuggets, _ = self._unpack(point)
        loadings *= self.units[:, None] * self.spatial
        low, high = 3 / (_RANGE_SHARES * self.span_km)
        decay = low + (high - low) * expit(point[-1])
        return Covariance(loadings @ loadings.T, np.exp(log_nuggets) * self.units**2, 3 / decay)

    def log_density(
        self, point: np.ndarray, by_cross: np.ndarray, by_nuggets: np.ndarray, by_decay: float
    ) -> tuple[float, np.ndarray]:
        """The prior's log density. And the posterior's gradient, given the likelihood's."""
        loadings, log_nuggets, diagonal = self._unpack(point)
        below, logs = np.tril(loadings, -1), np.log(loadings.diagonal())
        stretch, share = _SOFTNESS * expit(diagonal), expit(point[-1])
        density = (
            -(np.sum(below**2) + logs @ logs) / (2 * _LOADING_SD**2)
            + np.sum(log_expit(diagonal) - logs)
            - np.sum(NUGGET_SHAPE * log_nuggets + NUGGET_SCALE * np.exp(-log_nuggets))
            + log_expit(point[-1])
            + log_expit(-point[-1])
        )

        by_loadings = 2 * (by_cross * np.outer(self.units, self.units)) @ loadings
        own = expit(-diagonal) - (1 + logs / _LOADING_SD**2) * stretch / loadings.diagonal()
        np.fill_diagonal(by_loadings, by_loadings.diagonal() * stretch + self.power * own)
        by_loadings -= self.power * below / _LOADING_SD**2
        by_logs = by_nuggets * np.exp(log_nuggets) * self.units**2
        by_logs += self.power * (NUGGET_SCALE * np.exp(-log_nuggets) - NUGGET_SHAPE)
        by_logit = by_decay * np.ptp(3 / (_RANGE_SHARES * self.span_km)) * share * (1 - share)
        by_logit += self.power * (1 - 2 * share)
        gradient = np.concatenate([by_loadings[self._triangle], by_logs, [by_logit]])
        return self.power * float(density), gradient
