"""How the persistent part of prediction errors is correlated in space.

Readings hold a persistent (time-invariant) spatial effect u, which the days' fits krige along with
everything else. At a place x that leaves the persistent error

    U(x) = u(x) − λ(x)ᵀ u(sites)

where λ are the ordinary kriging weights, averaged over the days. The covariance of u is learnt
from the sites' mean residuals. It may be far broader or far more local than a day's, so an area's
errors need not persist in the same share as a point's. Only correlations are taken from here: the
size of U at a point comes from the leave-one-out residuals, in `distributions/temporal.py`.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import inv
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from downscaler.stats.covariances.exponential_mixture import (
    ExponentialMixture,
    SpatialSample,
    fit_mixture,
)
from downscaler.stats.distributions.temporal import FEWEST_SITES, FEWEST_STEPS, site_series
from downscaler.stats.joint.block_kriging import CLUSTER_RADII, JITTER
from downscaler.stats.joint.groups import Groups
from downscaler.stats.joint.vecchia_draws import in_turn
from downscaler.stats.kriging.neighbours import earlier, scattered

_TYPICAL_DAYS = 6  # whose covariance and kriging weights stand for the run's
_MOST_SITES = 3000  # for dense algebra; a larger network is thinned at random
_WINSOR_SDS = 4.0  # so that one faulty monitor doesn't pass for a nugget
_NEIGHBOURS = 30  # that a place is conditioned on, in a draw of u
_SURVEYED = 256  # places, that stand for all in a mean
_BLOCK = 2048  # places, whose covariances with the sites are held together


@dataclass(frozen=True, eq=False)
class PersistentError:
    """`sites` is (sites, 3), in km. `persistent` is the covariance of u, and `daily` that which
    the days are kriged with. The weights are λ(x) = `precision` daily(x, sites) + `mean_weights`.
    """

    sites: np.ndarray
    persistent: ExponentialMixture
    daily: ExponentialMixture
    precision: np.ndarray
    mean_weights: np.ndarray

    @classmethod
    def of(
        cls,
        sites: np.ndarray,
        persistent: ExponentialMixture,
        daily: ExponentialMixture,
        reporting: np.ndarray,
    ) -> "PersistentError":
        """`reporting` is (days, sites): which sites have a reading on each typical day."""
        precision, mean_weights = np.zeros((len(sites), len(sites))), np.zeros(len(sites))
        for present, days in zip(*np.unique(reporting, axis=0, return_counts=True), strict=True):
            rows, share = np.flatnonzero(present), days / len(reporting)
            inverse = inv(daily.among(sites[rows]))
            totals = inverse.sum(axis=1)
            weights = totals / totals.sum()  # of the generalised least squares mean
            precision[np.ix_(rows, rows)] += share * (inverse - np.outer(totals, weights))
            mean_weights[rows] += share * weights
        return cls(sites, persistent, daily, precision, mean_weights)

    @cached_property
    def _among_sites(self) -> np.ndarray:
        return self.persistent.among(self.sites)

    def _to_sites(self, xyz: np.ndarray) -> np.ndarray:
        """(2, places, sites): the daily covariances, and the persistent ones."""
        km = cdist(xyz, self.sites)
        return np.array([self.daily(km), self.persistent(km)])

    def _kriged(self, to_sites: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """λ and h = C λ / 2 − c, each (places, sites), for covariances C of u among the sites and
        c with them. Then Cov(U₁, U₂) = Cov(u₁, u₂) + λ₁·h₂ + λ₂·h₁."""
        weights = to_sites[0] @ self.precision + self.mean_weights
        return weights, weights @ self._among_sites / 2 - to_sites[1]

    def _variance(self, of_effect: float | np.ndarray, to_sites: np.ndarray) -> np.ndarray:
        """Var U from Var u, at places or for weighted means of places."""
        weights, halves = self._kriged(to_sites)
        variance = of_effect + 2 * np.einsum("is,is->i", weights, halves)
        return np.maximum(variance, JITTER * self.persistent.variance)

    def sd(self, xyz: np.ndarray) -> np.ndarray:
        """The sd of U at places (places, 3), in the units of u. Returns (places,)."""
        blocks = np.array_split(xyz, len(xyz) // _BLOCK + 1)
        variances = [self._variance(self.persistent.variance, self._to_sites(b)) for b in blocks]
        return np.sqrt(np.concatenate(variances))

    def correlation(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Of U, between each row of `first` and the same row of `second`: distinct places."""
        rho = self.persistent(np.linalg.norm(first - second, axis=1))
        for rows in np.array_split(np.arange(len(first)), len(first) // _BLOCK + 1):
            ends = (self._kriged(self._to_sites(xyz[rows])) for xyz in (first, second))
            weights, halves = zip(*ends, strict=True)
            products = np.einsum("ais,bis->abi", weights, halves)
            variances = self.persistent.variance + 2 * np.array([products[0, 0], products[1, 1]])
            sds = np.sqrt(np.maximum(variances, JITTER * self.persistent.variance))
            rho[rows] = (rho[rows] + products[0, 1] + products[1, 0]) / sds.prod(axis=0)
        return np.clip(rho, -1, 1)

    def coherence(self, groups: Groups) -> np.ndarray:
        """Var(Σ a U) / (Σ a sd U)² for each group, whose weights a sum to 1. It is 1 for errors
        that move together, and near 0 for errors that average away over the group."""
        clusters, centroids, persistent = groups.clusters, groups.centroids, self.persistent
        of_effect = persistent.nugget * groups.totals(groups.weights.data**2)
        for group, span in enumerate(map(slice, clusters.starts[:-1], clusters.starts[1:])):
            km = cdist(centroids[span], centroids[span])
            np.fill_diagonal(km, CLUSTER_RADII * clusters.radius_km[span])
            of_effect[group] += clusters.weight[span] @ persistent(km) @ clusters.weight[span]
        means = sparse.csr_array((clusters.weight, np.arange(len(centroids)), clusters.starts))
        to_sites = np.zeros((2, len(groups), len(self.sites)))
        for first in range(0, len(centroids), _BLOCK):
            block = means[:, first : first + _BLOCK]
            touched = np.flatnonzero(np.diff(block.indptr))
            for k, covariances in enumerate(self._to_sites(centroids[first : first + _BLOCK])):
                to_sites[k, touched] += block[touched] @ covariances
        entries, shares = groups.sample
        points, where = np.unique(groups.weights.indices[entries], return_inverse=True)
        mean_sd = (shares * self.sd(groups.xyz[points])[where]).sum(axis=1)
        return np.minimum(self._variance(of_effect, to_sites) / mean_sd**2, 1.0)


@dataclass(frozen=True, eq=False)
class PersistentDraws:
    """Draws of U / sd U at the places `xyz` (places, 3).

    u is drawn at the sites, and then at the places in a scattered order, each given its nearest
    earlier ones (Vecchia 1988).
    """

    error: PersistentError
    xyz: np.ndarray

    @cached_property
    def _sd(self) -> np.ndarray:
        return self.error.sd(self.xyz)

    @cached_property
    def local_share(self) -> float:
        """The share of Var U that is so local that a day's fit takes it for noise.

        It is how far U's correlation falls short of that of a day's error without its nugget,
        between places that are as far apart as they are from the nearest site.
        """
        error, first = self.error, self.xyz[np.argsort(scattered(self.xyz))[:_SURVEYED]]
        east = np.cross(first, [0.0, 0.0, 1.0]) + 1e-9
        apart_km = KDTree(error.sites).query(first)[0][:, None]
        second = first + apart_km * east / np.linalg.norm(east, axis=1, keepdims=True)
        of_a_day = replace(error, persistent=error.daily)
        sds = np.array([of_a_day.sd(first), of_a_day.sd(second)])
        smooth_sds = np.sqrt(np.maximum(sds**2 - error.daily.nugget, 1e-6 * sds**2))
        smooth = of_a_day.correlation(first, second) * (sds / smooth_sds).prod(axis=0)
        ratio = error.correlation(first, second).mean() / max(smooth.mean(), 1e-6)
        return float(np.clip(1 - ratio, 0.0, 1.0))

    @cached_property
    def _conditionals(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The order of the sites and places; and for each in turn, its neighbours' rows, their
        weights, and its conditional sd."""
        sites, covariance = self.error.sites, self.error.persistent
        order = np.argsort(np.append(scattered(sites), 1 + scattered(self.xyz)), kind="stable")
        xyz, sill = np.vstack([sites, self.xyz])[order], covariance.sills.sum()
        before = earlier(xyz, _NEIGHBOURS)
        weights, variances = np.empty(before.rows.shape), np.empty(len(xyz))
        for rows in np.array_split(np.arange(len(xyz)), len(xyz) // _BLOCK + 1):
            present, offsets = before.taper[rows], xyz[before.rows[rows]] - xyz[rows, None]
            squares = (offsets**2).sum(axis=-1)
            apart = squares[:, :, None] + squares[:, None] - 2 * offsets @ offsets.mT
            among = covariance(np.sqrt(np.maximum(apart, 0.0)))
            among *= present[:, :, None] * present[:, None]
            np.einsum("ikk->ik", among)[:] = sill * (1 + JITTER)
            to_place = covariance(np.sqrt(squares)) * present
            weights[rows] = np.linalg.solve(among, to_place[..., None])[..., 0]
            variances[rows] = sill * (1 + JITTER) - (weights[rows] * to_place).sum(axis=1)
        return order, before.rows, weights.astype(np.float32), np.sqrt(np.maximum(variances, 0.0))

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """(places, count), with a variance of 1 at each place."""
        error, (order, rows, weights, sds) = self.error, self._conditionals
        values = (sds[:, None] * rng.standard_normal((len(order), count))).astype(np.float32)
        in_turn(rows, weights, values)
        effect = np.sqrt(error.persistent.nugget) * rng.standard_normal(values.shape)
        effect[order] += values
        at_sites, errors = np.split(effect, [len(error.sites)])
        errors -= error.mean_weights @ at_sites
        dual = error.precision @ at_sites
        for first in range(0, len(errors), _BLOCK):
            block = slice(first, first + _BLOCK)
            errors[block] -= error.daily(cdist(self.xyz[block], error.sites)) @ dual
        return (errors / self._sd[:, None]).astype(np.float32)


def learn_persistent_error(
    xyz: np.ndarray, steps: np.ndarray, residuals: np.ndarray, inflation: float
) -> PersistentError:
    """From readings at `xyz` (readings, 3) on the days `steps`, less their regression trend. At
    least `FEWEST_SITES` sites must have `FEWEST_STEPS` days.

    A site's mean residual is u plus the mean of its days' own errors. That mean's variance is
    taken from their spread, times the `inflation` that their autocorrelation gives it.
    """
    sites, series, seen = site_series(xyz, steps, residuals)
    # Thinning leaves out the sites with too few days first.
    turn = np.lexsort((scattered(sites), seen.sum(axis=1) < FEWEST_STEPS))
    sites, series, seen = (array[turn[:_MOST_SITES]] for array in (sites, series, seen))
    counts = seen.sum(axis=1)
    enough = counts >= FEWEST_STEPS
    assert np.count_nonzero(enough) >= FEWEST_SITES

    days = counts[enough, None]
    means = series[enough].sum(axis=1, keepdims=True) / days
    anomalies = (series[enough] - means) * seen[enough] * np.sqrt(inflation / days / (days - 1))
    persistent = fit_mixture([SpatialSample(sites[enough], _winsorised(means[:, 0]), anomalies)])

    # Days at even quantiles of the network's size, since many monitors report one day in three.
    sizes = seen.sum(axis=0)
    by_size = np.argsort(sizes, kind="stable")[np.count_nonzero(sizes < min(sizes.max(), 2)) :]
    typical = by_size[((np.arange(_TYPICAL_DAYS) + 0.5) * len(by_size) / _TYPICAL_DAYS).astype(int)]
    samples = []
    for day in np.unique(typical):
        values = _winsorised(series[seen[:, day], day])
        scaled, exact = values / max(values.std(), 1e-12), np.empty((len(values), 0))
        samples.append(SpatialSample(sites[seen[:, day]], scaled, exact))
    daily = fit_mixture(samples) if sizes.max() > 1 else persistent
    return PersistentError.of(sites, persistent, daily, seen[:, typical].T)


def _winsorised(values: np.ndarray) -> np.ndarray:
    low, middle, high = np.quantile(values, [0.16, 0.5, 0.84])
    reach = _WINSOR_SDS * (high - low) / 2
    return np.clip(values, middle - reach, middle + reach)
