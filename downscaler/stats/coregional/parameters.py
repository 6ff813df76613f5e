"""The covariance parameters, their working coordinates, and the priors of section 3.4."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, log_expit

from downscaler.stats.coregional import nuggets

_LOADING_SD, _COEFFICIENT_SD = 10.0, 100.0  # of the normal priors on each Lₖⱼ or log Lₖₖ, and on β
NUGGET_SHAPE, NUGGET_SCALE = 2.0, 0.1  # of the inverse gamma prior on each τₖ²
_RANGE_SHARES = np.array([0.75, 0.1])  # of the span: φ is uniform between these ranges
# Lₖₖ = softplus(u) times this. Near zero that is a log scale, on which the prior is very wide;
# elsewhere it is linear, and the likelihood is then about as wide.
_SOFTNESS = 0.02


@dataclass(frozen=True)
class CrossCovariance:
    """Cov(wₖ(s), wⱼ(s')) = Cₖⱼ exp(−3d / `range_km`), as in section 3.4, and the nuggets.

    `cross` is C = L Lᵀ, (species, species), and `nuggets` has each τₖ², (species,).
    `nugget_covariances`, (species, species), has the covariances between the nuggets at one place,
    and zeros on its diagonal.
    """

    cross: np.ndarray
    nuggets: np.ndarray
    range_km: float
    nugget_covariances: np.ndarray


@dataclass(frozen=True)
class CoregionalPrior:
    """The priors of section 3.4, on a point: a vector of unconstrained working coordinates.

    A point holds the lower triangle of L, row by row. Then come the coordinates of the nuggets'
    correlations if they are `correlated`, each log τₖ², and the logit of φ within its bounds.

    L and τ are measured in `units`, (species,), and β in `coefficient_units`, (species,
    regressors). `span_km` is the paper's d. L is zero unless `spatial`. Consensus Monte Carlo
    raises the prior to a `power`, section 3.5's 1/M. That is done in the working coordinates, where
    it stays proper.
    """

    units: np.ndarray
    coefficient_units: np.ndarray
    span_km: float
    spatial: bool
    power: float = 1.0
    correlated: bool = False

    @property
    def coefficient_precision(self) -> np.ndarray:
        """The prior precision of each coefficient, (species, regressors). Its mean is zero."""
        return self.power / (_COEFFICIENT_SD * self.coefficient_units) ** 2

    def start(self, variances: np.ndarray) -> np.ndarray:
        """A first point, from the residual `variances`, (species,), in which NaN is unknown."""
        relative = np.maximum(np.nan_to_num(variances / self.units**2, nan=0.3), 1e-4)
        loadings = np.diag(np.sqrt(0.6 * relative) / _SOFTNESS)
        pairs = np.zeros(self.correlated * len(relative) * (len(relative) - 1) // 2)
        return np.concatenate([loadings[self._triangle], pairs, np.log(0.4 * relative + 0.01), [0]])

    def away_from_zero(self, point: np.ndarray) -> np.ndarray:
        """The point with no Lₖₖ so near zero that the likelihood is flat, and a search stalls."""
        lifted, diagonal = point.copy(), np.flatnonzero(np.equal(*self._triangle))
        lifted[diagonal] = np.maximum(point[diagonal], 2.0)
        return lifted

    @property
    def log_nuggets(self) -> slice:
        """Where each log τₖ² lies in a point."""
        return slice(-len(self.units) - 1, -1)

    @property
    def _pairs(self) -> slice:
        count = len(self.units)
        return slice(count * (count + 1) // 2, -count - 1)

    def _shared(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The nuggets' correlations, and the products of their sds."""
        count = len(self.units)
        sds = np.exp(point[self.log_nuggets] / 2) * self.units
        below = point[self._pairs] if self.correlated else np.zeros(count * (count - 1) // 2)
        return nuggets.correlations(below, count), np.outer(sds, sds)

    @property
    def _triangle(self) -> tuple[np.ndarray, ...]:
        return np.tril_indices(len(self.units))

    def _unpack(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """L and log τ² in the species' `units`, and the working diagonal of L."""
        loadings = np.zeros((len(self.units),) * 2)
        loadings[self._triangle] = point[: self._pairs.start]
        diagonal = loadings.diagonal().copy()
        np.fill_diagonal(loadings, _SOFTNESS * np.logaddexp(0, diagonal))
        return loadings, point[self.log_nuggets], diagonal

    def admits(self, point: np.ndarray) -> bool:
        """Whether `point` is within bounds, beyond which there is next to no mass, and the
        arithmetic would overflow.
        """
        inside = np.all((point > -500) & (point < 1e6))
        return bool(inside and np.all(abs(point[self.log_nuggets]) < 40))

    def covariance(self, point: np.ndarray) -> CrossCovariance:
        """The covariance that `point` stands for, in the units of the readings."""
        loadings, log_nuggets, _ = self._unpack(point)
        loadings *= self.units[:, None] * self.spatial
        low, high = 3 / (_RANGE_SHARES * self.span_km)
        decay = low + (high - low) * expit(point[-1])
        variances, shared = np.exp(log_nuggets) * self.units**2, np.multiply(*self._shared(point))
        return CrossCovariance(loadings @ loadings.T, variances, 3 / decay, shared)

    def log_density(
        self, point: np.ndarray, d_cross: np.ndarray, d_nuggets: np.ndarray, d_decay: float
    ) -> tuple[float, np.ndarray]:
        """The prior's log density at `point`, and the log posterior's gradient, (parameters,).

        The log likelihood's derivatives are given: with respect to C and to the nuggets' covariance
        matrix, each (species, species), and with respect to φ. The density includes the Jacobian of
        the working coordinates.
        """
        loadings, log_nuggets, diagonal = self._unpack(point)
        below, logs = np.tril(loadings, -1), np.log(loadings.diagonal())
        jacobian, share = _SOFTNESS * expit(diagonal), expit(point[-1])
        density = (
            -(np.sum(below**2) + logs @ logs) / (2 * _LOADING_SD**2)
            + np.sum(log_expit(diagonal) - logs)
            - np.sum(NUGGET_SHAPE * log_nuggets + NUGGET_SCALE * np.exp(-log_nuggets))
            + log_expit(point[-1])
            + log_expit(-point[-1])
        )

        d_loadings = 2 * (d_cross * np.outer(self.units, self.units)) @ loadings
        d_prior = expit(-diagonal) - (1 + logs / _LOADING_SD**2) * jacobian / loadings.diagonal()
        np.fill_diagonal(d_loadings, d_loadings.diagonal() * jacobian + self.power * d_prior)
        d_loadings -= self.power * below / _LOADING_SD**2
        d_logs = d_nuggets.diagonal() * np.exp(log_nuggets) * self.units**2
        d_logs += self.power * (NUGGET_SCALE * np.exp(-log_nuggets) - NUGGET_SHAPE)
        d_logit = d_decay * np.ptp(3 / (_RANGE_SHARES * self.span_km)) * share * (1 - share)
        d_logit += self.power * (1 - 2 * share)
        d_pairs = np.empty(0)
        if self.correlated:
            correlations, sd_products = self._shared(point)
            d_correlations = d_nuggets * sd_products * (1 - np.eye(len(sd_products)))
            log_prior, d_pairs = nuggets.log_prior(point[self._pairs], d_correlations, self.power)
            density += log_prior
            d_logs += np.sum(d_correlations * correlations, axis=1)
        gradient = np.concatenate([d_loadings[self._triangle], d_pairs, d_logs, [d_logit]])
        return self.power * float(density), gradient
