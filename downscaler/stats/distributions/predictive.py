"""The predictive distribution at a set of targets, on the original scale."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from scipy import sparse
from scipy.special import ndtr, ndtri

from downscaler.stats.distributions.transforms import Cumulants, Transform

# Elements of a targets-by-draws block: small enough to stay in the processor's cache.
_BLOCK = 2**18
# The largest estimated relative error of an sd at which four cumulants stand for the mixture.
_SHAPE_TOLERANCE = 4e-4
_FEWEST_DRAWS = 200  # for a score such as the CRPS


class Predictive(Protocol):
    """What every model returns, and all that validation and the writers know of it."""

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the standard deviation, each of shape (targets,)."""

    def cdf(self, limits: np.ndarray) -> np.ndarray:
        """P(Y ≤ limit), for one limit a target."""

    def quantiles(self, levels: Sequence[float]) -> np.ndarray:
        """Shape (targets, levels)."""

    def draws(self, rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Shape (rows, draws), for some of the targets."""


@dataclass(frozen=True)
class Persistence:
    """At each target, the `share` of the variance that has correlation `rho` with the next day."""

    share: np.ndarray
    rho: float


@dataclass(frozen=True)
class NormalMixture:
    """An even mixture over `size` posterior draws. Given a draw, Z is normal with mean m and
    variance v on the transformed scale, and Y = g⁻¹(Z).

    `cumulants` has the exact mean and variance of Z, and the parts of the next two that come
    from v. `mean_spread` (targets,) is Var m. `components(rows)` gives m and v, each (rows,
    size).
    """

    cumulants: Cumulants
    mean_spread: np.ndarray
    components: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
    size: int
    transform: Transform
    persistence: Persistence | None = None
    quick_sums: Callable[[sparse.csr_array], np.ndarray] | None = field(default=None, kw_only=True)

    @property
    def folded(self) -> bool:
        """Whether Z and -Z give the same Y."""
        return self.transform.preimage(np.zeros(1))[0] is not None

    def sums(self, weights: sparse.csr_array) -> np.ndarray:
        """W m, of shape (sums, size), for `weights` W (sums, targets), up to a constant in each
        row."""
        if self.quick_sums:
            return self.quick_sums(weights)
        totals, by_target = np.zeros((weights.shape[0], self.size)), weights.T.tocsr()
        for rows, m, _ in self._blocks(np.unique(weights.indices)):
            add_sums(totals, by_target[rows], m)
        return totals

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and sd of Y, each (targets,): from the cumulants where Z is nearly normal, and
        draw by draw elsewhere."""
        with np.errstate(over="ignore", invalid="ignore"):  # such targets are redone below
            mean, variance = map(np.array, self.transform.from_cumulants(self.cumulants))
        for rows, m, v in self._blocks(np.flatnonzero(self._shape_error() > _SHAPE_TOLERANCE)):
            means, variances = self.transform.from_normal(m, v)
            mean[rows] = means.mean(axis=1)
            variance[rows] = variances.mean(axis=1) + means.var(axis=1)
        return mean, np.sqrt(variance)

    def _shape_error(self) -> np.ndarray:
        """The size of the terms that the cumulants leave out of the sd of Y."""
        z = self.cumulants
        curvature = self.transform.curvature(z)
        share = self.mean_spread / z.variance
        unsteadiness = np.sqrt(np.maximum(z.fourth, 0.0) / 3) / z.variance
        return (
            curvature * share**1.5
            + 2 * curvature**2 * share * unsteadiness
            + 4 * curvature**4 * unsteadiness**3
        )

    def _blocks(self, rows: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        step = max(_BLOCK // self.size, 1)
        for first in range(0, len(rows), step):
            block = rows[first : first + step]
            yield block, *self.components(block)

    def _unlike_normal(self) -> np.ndarray:
        """The targets at which a Cornish-Fisher expansion could be off by 0.01 sd."""
        z = self.cumulants
        skew, kurtosis = _shape(z)
        folded = self.folded and z.mean < 5 * np.sqrt(z.variance)
        unlike = (self.mean_spread > 0.07 * z.variance) | (abs(skew) > 0.1) | (kurtosis > 0.15)
        return np.flatnonzero(unlike | folded)

    def cdf(self, limits: np.ndarray) -> np.ndarray:
        """P(Y ≤ limit), of shape (targets,): by a Cornish-Fisher expansion where Z is nearly
        normal, and as the mean over the draws elsewhere."""
        z, (skew, kurtosis) = self.cumulants, _shape(self.cumulants)
        w = (self.transform.preimage(limits)[1] - z.mean) / np.sqrt(z.variance)
        result = ndtr(w - _correction(np.clip(w, -4, 4), skew, kurtosis))
        for rows, m, v in self._blocks(self._unlike_normal()):
            result[rows] = self._block_cdf(m, np.sqrt(v), limits[rows])
        return result

    def _block_cdf(self, m: np.ndarray, sd: np.ndarray, limits: np.ndarray) -> np.ndarray:
        low, high = self.transform.preimage(limits[:, None])
        below = ndtr((high - m) / sd).mean(axis=1)
        if low is not None and np.max((low - m) / sd) > -7:
            below -= ndtr((low - m) / sd).mean(axis=1)
        return below

    def quantiles(self, levels: Sequence[float]) -> np.ndarray:
        """(targets, levels): by a Cornish-Fisher expansion where Z is nearly normal, and by
        inverting the cdf elsewhere."""
        z, w = self.cumulants, ndtri(np.array(levels))[:, None]
        with np.errstate(over="ignore"):  # such targets are redone below
            scores = w + _correction(w, *_shape(z))
            result = self.transform.inverse(z.mean + np.sqrt(z.variance) * scores).T
        return self._refined(result, self._unlike_normal(), levels)

    def _refined(self, result: np.ndarray, redo: np.ndarray, levels: Sequence[float]) -> np.ndarray:
        """With the rows `redo` of these quantiles solved for from the mixture's own cdf."""
        for rows, m, v in self._blocks(redo):
            for column, level in enumerate(levels):
                result[rows, column] = self._block_quantile(m, np.sqrt(v), level)
        return result

    def _block_quantile(self, m: np.ndarray, sd: np.ndarray, level: float) -> np.ndarray:
        """Secant steps on the probit of the cdf, which is nearly a straight line in Z."""
        centre, scale = m.mean(axis=1), np.sqrt(m.var(axis=1) + (sd**2).mean(axis=1))
        low, high = (m - 9 * sd).min(axis=1), (m + 9 * sd).max(axis=1)
        if self.folded:  # search the positive half
            centre, low, high = abs(centre), np.zeros(len(m)), np.maximum(high, -low)
        target = ndtri(level)
        z, slope = np.maximum(centre + scale * target, low), 1 / scale
        last_z = last_miss = None
        for _ in range(60):
            if self.folded:
                below = self._block_cdf(m, sd, self.transform.inverse(z))
            else:
                below = ndtr((z[:, None] - m) / sd).mean(axis=1)
            miss = ndtri(np.clip(below, 1e-15, 1 - 1e-15)) - target
            if np.max(abs(miss)) < 1e-6:
                break
            low, high = np.where(miss < 0, z, low), np.where(miss > 0, z, high)
            with np.errstate(divide="ignore", invalid="ignore"):
                if last_z is not None:
                    slope = (miss - last_miss) / (z - last_z)
                step = z - miss / slope
            step = np.where((step > low) & (step < high), step, (low + high) / 2)
            last_z, last_miss, z = z, miss, np.where(abs(miss) < 1e-6, z, step)
        return self.transform.inverse(z)

    def draws(self, rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """(rows, draws) of Y, with as many from each component. The normal scores are stratified,
        to cut the error."""
        m, v = (np.tile(array, -(-_FEWEST_DRAWS // self.size)) for array in self.components(rows))
        scores = ndtri((np.arange(m.shape[1]) + 0.5) / m.shape[1])
        shuffled = rng.permuted(np.broadcast_to(scores, m.shape), axis=1)
        return self.transform.inverse(m + np.sqrt(v) * shuffled)


def add_sums(totals: np.ndarray, weights: sparse.csr_array, values: np.ndarray) -> None:
    """Add `weights.T @ values` to `totals` (sums, draws), of which few rows are touched.
    `weights` is (targets, sums), and `values` is (targets, draws)."""
    touched, columns = np.unique(weights.indices, return_inverse=True)
    few = sparse.csr_array((weights.data, columns, weights.indptr), (len(values), len(touched)))
    totals[touched] += few.T @ values


def _shape(z: Cumulants) -> tuple[np.ndarray, np.ndarray]:
    """Skewness and excess kurtosis."""
    return z.third / z.variance**1.5, z.fourth / z.variance**2


def _correction(w: np.ndarray, skew: np.ndarray, kurtosis: np.ndarray) -> np.ndarray:
    """How far a standardised quantile lies from the normal's, `w`, to first order."""
    return skew * (w**2 - 1) / 6 + kurtosis * (w**3 - 3 * w) / 24


def blend(mixtures: Sequence[NormalMixture]) -> NormalMixture:
    """The mixture of all the components of several mixtures at the same targets."""
    if len(mixtures) == 1:
        return mixtures[0]
    sizes = np.array([z.size for z in mixtures])
    weights = sizes / sizes.sum()
    means, spreads = np.array([(z.cumulants.mean, z.mean_spread) for z in mixtures]).swapaxes(0, 1)
    v = np.array([z.cumulants.variance for z in mixtures]) - spreads
    m_off, v_off = means - weights @ means, v - weights @ v
    spread = weights @ (spreads + m_off**2)
    cumulants = Cumulants(
        mean=weights @ means,
        variance=spread + weights @ v,
        third=weights @ ([z.cumulants.third for z in mixtures] + 3 * m_off * v_off),
        fourth=weights @ ([z.cumulants.fourth for z in mixtures] + 3 * v_off**2),
    )

    def components(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        m, v = zip(*(z.components(rows) for z in mixtures), strict=True)
        return np.hstack(m), np.hstack(v)

    def sums(weights: sparse.csr_array) -> np.ndarray:
        totals = (mixture.sums(weights) for mixture in mixtures)
        centred = (total - total.mean(axis=1, keepdims=True) for total in totals)
        return np.hstack([c + (weights @ d)[:, None] for c, d in zip(centred, m_off, strict=True)])

    size, transform = int(sizes.sum()), mixtures[0].transform
    return NormalMixture(cumulants, spread, components, size, transform, quick_sums=sums)


def mixture_of(
    components: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]],
    targets: int,
    size: int,
    transform: Transform,
) -> NormalMixture:
    """The mixture whose `components(rows)` are the means m and variances v, each (rows, size).

    Its cumulants are E m, Var m + E v, 3 Cov(m, v) and 3 Var v, from one pass over the
    components.
    """
    moments = np.empty((5, targets))
    for rows in np.array_split(np.arange(targets), targets * size // _BLOCK + 1):
        m, v = components(rows)
        m_off, v_off = (x - x.mean(axis=1, keepdims=True) for x in (m, v))
        moments[:, rows] = [x.mean(axis=1) for x in (m, m_off**2, v, m_off * v_off, v_off**2)]
    mean, spread, within, cross, unsteadiness = moments
    cumulants = Cumulants(mean, spread + within, 3 * cross, 3 * unsteadiness)
    return NormalMixture(cumulants, spread, components, size, transform)
