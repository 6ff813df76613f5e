"""The covariance parameters, their working coordinates, and the priors of section 3.4."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, log_expit

from downscaler.stats.coregional import nuggets

_LOADING_SD, _COEFFICIENT_SD = 10.0, 100.0
NUGGET_SHAPE, NUGGET_SCALE = 2.0, 0.1
_RANGE_SHARES = np.array([0.75, 0.1])
# Lₖₖ = softplus(u) times this. Near zero that is a log scale, on which the prior is very wide;
# elsewhere it is linear, and the likelihood is then about as wide.
_SOFTNESS = 0.02


@dataclass(frozen=True)
class CrossCovariance:
    """Cov(Yₖ(s), Yⱼ(s')) is `cross`[k, j] exp(-3 d / `range_km`), plus a nugget.

    `shared` has the covariances between the nuggets at one place, and zeros on its diagonal.
    """

    cross: np.ndarray  # C = L Lᵀ
    nuggets: np.ndarray
    range_km: float
    shared: np.ndarray


@dataclass(frozen=True)
class CoregionalPrior:
    """`units` has a scale for each response, and `coefficient_units` one for each coefficient.

    Consensus Monte Carlo raises the prior to a `power`. That is done in the working coordinates,
    where it stays proper. They are the lower triangle of L, those of the nuggets' correlations if
    they are `correlated`, each log τ², and the decay's logit.
    """

    units: np.ndarray
    coefficient_units: np.ndarray
    span_km: float
    spatial: bool
    power: float = 1.0
    correlated: bool = False

    @property
    def coefficient_precision(self) -> np.ndarray:
        return self.power / (_COEFFICIENT_SD * self.coefficient_units) ** 2

    def start(self, variances: np.ndarray) -> np.ndarray:
        """Given each response's residual variance, or NaN."""
        relative = np.maximum(np.nan_to_num(variances / self.units**2, nan=0.3), 1e-4)
        loadings = np.diag(np.sqrt(0.6 * relative) / _SOFTNESS)
        pairs = np.zeros(self.correlated * len(relative) * (len(relative) - 1) // 2)
        return np.concatenate([loadings[self._triangle], pairs, np.log(0.4 * relative + 0.01), [0]])

    def off_the_floor(self, point: np.ndarray) -> np.ndarray:
        """With no Lₖₖ so near zero that the likelihood is flat, where a search would stall."""
        lifted, diagonal = point.copy(), np.flatnonzero(np.equal(*self._triangle))
        lifted[diagonal] = np.maximum(point[diagonal], 2.0)
        return lifted

    @property
    def _pairs(self) -> slice:
        count = len(self.units)
        return slice(count * (count + 1) // 2, -count - 1)

    def _shared(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The nuggets' correlations, and the products of their sds."""
        count = len(self.units)
        sds = np.exp(point[-count - 1 : -1] / 2) * self.units
        below = point[self._pairs] if self.correlated else np.zeros(count * (count - 1) // 2)
        return nuggets.correlations(below, count), np.outer(sds, sds)

    @property
    def _triangle(self) -> tuple[np.ndarray, ...]:
        return np.tril_indices(len(self.units))

    def _unpack(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """L and log τ² in the responses' `units`, and the working diagonal of L."""
        count = len(self.units)
        loadings = np.zeros((count, count))
        loadings[self._triangle] = point[: self._pairs.start]
        diagonal = loadings.diagonal().copy()
        np.fill_diagonal(loadings, _SOFTNESS * np.logaddexp(0, diagonal))
        return loadings, point[-count - 1 : -1], diagonal

    def admits(self, point: np.ndarray) -> bool:
        """Beyond these bounds there is no mass to speak of, and the arithmetic would overflow."""
        log_nuggets = point[-len(self.units) - 1 : -1]
        return bool(np.all((point > -500) & (point < 1e6)) and np.all(abs(log_nuggets) < 40))

    def covariance(self, point: np.ndarray) -> CrossCovariance:
        loadings, log_nuggets, _ = self._unpack(point)
        loadings *= self.units[:, None] * self.spatial
        low, high = 3 / (_RANGE_SHARES * self.span_km)
        decay = low + (high - low) * expit(point[-1])
        variances, shared = np.exp(log_nuggets) * self.units**2, np.multiply(*self._shared(point))
        return CrossCovariance(loadings @ loadings.T, variances, 3 / decay, shared)

    def log_density(
        self, point: np.ndarray, by_cross: np.ndarray, by_nuggets: np.ndarray, by_decay: float
    ) -> tuple[float, np.ndarray]:
        """The prior's log density. And the posterior's gradient, given the likelihood's.

        `by_nuggets` is by the nuggets' whole covariance matrix.
        """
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
        by_logs = by_nuggets.diagonal() * np.exp(log_nuggets) * self.units**2
        by_logs += self.power * (NUGGET_SCALE * np.exp(-log_nuggets) - NUGGET_SHAPE)
        by_logit = by_decay * np.ptp(3 / (_RANGE_SHARES * self.span_km)) * share * (1 - share)
        by_logit += self.power * (1 - 2 * share)
        by_pairs = np.empty(0)
        if self.correlated:
            correlations, sizes = self._shared(point)
            by_correlations = by_nuggets * sizes * (1 - np.eye(len(sizes)))
            more, by_pairs = nuggets.log_prior(point[self._pairs], by_correlations, self.power)
            density += more
            by_logs += np.sum(by_correlations * correlations, axis=1)
        gradient = np.concatenate([by_loadings[self._triangle], by_pairs, by_logs, [by_logit]])
        return self.power * float(density), gradient
