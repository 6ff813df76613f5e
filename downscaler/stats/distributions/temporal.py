"""The one model of how a place's errors are correlated in time, learnt from leave-one-out scores.

A place's normal score at step t is

    z(t) = √(κ m) U + √(1 − κ m) (√s P(t) + √(1 − s) N(t))

N is white noise. P has correlation Σ w ρ^lag, over a few time scales of which the first, ρ = 1, is
persistent. Its share s is exp(γ x) times the network's, where x is the standardised log distance to
the nearest monitor. U is persistent too: m is the share that the model itself puts down to a
persistent term, if it has one, and κ ≤ 1 is how much of that the scores bear out.

Three things compute with this z, each in the way that suits its size:

| For | Where | How |
|---|---|---|
| A period's statistic | `copula.draw_shocks` | Draws all days at once, which every place shares |
| Joint draws of all places | `joint.simulation.CorrelatedNormals` | Draws a day at a time |
| A person's mean | `joint.windows.StaySums` | Sums the covariances, with no draws |
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

FEWEST_SITES, FEWEST_STEPS = 10, 3
SAME_SITE_KM = 0.01
_TIME_SCALES = 2.0 ** np.arange(7)  # in steps
_REPLICATES = 32  # of the bootstrap
_SCORE_LIMIT = 4.0  # so that one outlier doesn't set the share
_MOST_SHARE = 0.99  # so that some of the variance is always new
_SLOPE_PRIOR_SD = 0.25  # of γ
_X_LIMIT = 1.5  # beyond which few monitors inform γ


@dataclass(frozen=True)
class Scores:
    """A row for each reading: its position (readings, 3) in km, its step in the calendar, its
    leave-one-out normal score, and its m."""

    xyz: np.ndarray
    steps: np.ndarray
    values: np.ndarray
    model_share: np.ndarray


class Shares(NamedTuple):
    """The two parts of s, each (places, draws of the weights): that with ρ = 1, and the rest."""

    persistent: np.ndarray
    fading: np.ndarray

    def take(self, rows: np.ndarray | slice) -> "Shares":
        """At these rows of the places."""
        return Shares(self.persistent[rows], self.fading[rows])

    def scaled(self, factors: np.ndarray) -> "Shares":
        """With the persistent share times `factors` (places,). The fading errors keep their share
        of what doesn't persist."""
        persistent = np.minimum(self.persistent * factors[:, None], _MOST_SHARE)
        return Shares(persistent, self.fading * ((1 - persistent) / (1 - self.persistent)))


@dataclass(frozen=True)
class ByDistance:
    """The factor `scale` exp(γ x) on s, where γ is `slope`. `centre` and `spread` standardise
    the log of the distance in km to the nearest of the `sites`."""

    sites: KDTree
    centre: float
    spread: float
    slope: float = 0.0
    scale: float = 1.0

    def x(self, km: np.ndarray) -> np.ndarray:
        """The standardised log distance. It is level beyond the distances that most monitors are
        at."""
        logs = np.log(np.maximum(km, SAME_SITE_KM))
        return np.clip((logs - self.centre) / self.spread, -_X_LIMIT, _X_LIMIT)

    def factor(self, km: np.ndarray) -> np.ndarray:
        """The factor on s at these distances from the nearest site."""
        return self.scale * np.exp(self.slope * self.x(km))

    @property
    def ends_km(self) -> np.ndarray:
        """The two distances beyond which the factor is level."""
        return np.exp(self.centre + _X_LIMIT * self.spread * np.array([-1, 1]))


@dataclass(frozen=True)
class TemporalCorrelation:
    """The parameters of z(t). `weights` (draws, time scales) has s w for each of `rhos`.

    `sites` counts those with enough steps. `trust` is κ, and `model_share` is the monitors' mean
    m.
    """

    rhos: np.ndarray
    weights: np.ndarray
    sites: int
    learnt: bool = False
    trust: float = 1.0
    model_share: float = 0.0
    by_distance: ByDistance | None = None

    def shares(self, xyz: np.ndarray, held_out: bool = False) -> Shares:
        """s at the places `xyz` (places, 3), in km. A `held_out` place is not its own neighbour."""
        factors = np.ones(len(xyz))
        if self.by_distance:
            nearest, second = self.by_distance.sites.query(xyz, 2)[0].T
            itself = held_out & (nearest <= SAME_SITE_KM)
            factors = self.by_distance.factor(np.where(itself, second, nearest))
        shares = np.minimum(np.outer(factors, self.weights.sum(axis=1)), _MOST_SHARE)
        persistent = shares * time_scale_mix(self.weights)[:, 0]
        return Shares(persistent, np.maximum(shares - persistent, 0.0))

    def inflation(self, steps: int) -> float:
        """How many times the variance of a mean of so many consecutive steps is raised by the
        autocorrelation of the errors that don't persist."""
        lags, (persistent, *fading) = np.arange(1, steps), self.weights.mean(axis=0)
        correlations = self.rhos[1:] ** lags[:, None] @ np.array(fading) / (1 - persistent)
        return float(1 + 2 * (1 - lags / steps) @ correlations)

    def correlation(self, lag: float) -> np.ndarray:
        """κ m + (1 − κ m) s Σ w ρ^lag at a typical monitor, for each draw of the weights. An
        infinite lag gives the persistent share."""
        of_u = self.trust * self.model_share
        return of_u + (1 - of_u) * (self.weights @ self.rhos**lag)


def time_scale_mix(weights: np.ndarray) -> np.ndarray:
    """w from s w: the `weights` (..., time scales), scaled to sum to 1 along their last axis."""
    return weights / np.maximum(weights.sum(axis=-1, keepdims=True), 1e-300)


def assumed(persistent: float, rho: float, sites: int = 0) -> TemporalCorrelation:
    """A default, with correlation p + (0.99 − p) `rho`^lag for the `persistent` share p."""
    weights = np.array([[persistent, _MOST_SHARE - persistent]])
    return TemporalCorrelation(np.array([1.0, rho]), weights, sites)


def learn(
    scores: Scores, default: tuple[float, float], rng: np.random.Generator
) -> TemporalCorrelation:
    """Fit s w by non-negative least squares on the scores' products at each lag. With too few
    sites, `default` gives the arguments of `assumed`.

    The sites are weighted anew for each draw (a Bayesian bootstrap), so that a small network
    gives an uncertain share. Products are not divided by the scores' variance: it is their size
    beside the stated variance that a long mean's error depends on.
    """
    from scipy.optimize import nnls

    values = np.clip(np.nan_to_num(scores.values), -_SCORE_LIMIT, _SCORE_LIMIT)
    xyz, series, seen = site_series(scores.xyz, scores.steps, values)
    counts = seen.sum(axis=1)
    model_share = site_series(scores.xyz, scores.steps, scores.model_share)[1].sum(axis=1) / counts
    if (enough := int(np.count_nonzero(counts >= FEWEST_STEPS))) < FEWEST_SITES:
        return assumed(*default, enough)
    span = series.shape[1]
    # A slower time scale can't be told from a persistent one, which is the cautious reading of it.
    rhos = np.exp(-1 / np.array([np.inf, *_TIME_SCALES[span >= 3 * _TIME_SCALES]]))
    products, pairs, basis = _binned_lags(series, seen, rhos)
    # Once its own mean is known well, further days of a site add little.
    worth = 1 / (1 + counts / 5) ** 2

    def fit(by_site: np.ndarray) -> np.ndarray:
        root = np.sqrt(by_site @ pairs)
        return nnls(basis * root[:, None], by_site @ products / root)[0]

    mean_share, middle = float(np.average(model_share, weights=counts > 1)), fit(worth)
    trust = min(middle[0] / mean_share, 1.0) if mean_share else 0.0
    weights = np.array([fit(worth * rng.exponential(size=len(worth))) for _ in range(_REPLICATES)])
    weights[:, 0] = np.maximum(weights[:, 0] - trust * mean_share, 0.0)
    weights /= max(1 - trust * mean_share, 1 - _MOST_SHARE)
    weights *= _MOST_SHARE / np.maximum(weights.sum(axis=1, keepdims=True), _MOST_SHARE)

    correlated = np.maximum(pairs @ basis @ weights.mean(axis=0), 0.0) * (1 - trust * model_share)
    fixed = (series**2).sum(axis=1) + 2 * pairs.sum(axis=1) * trust * model_share
    by_distance = _by_distance(xyz, series.sum(axis=1), fixed, 2 * correlated)
    return TemporalCorrelation(rhos, weights, enough, True, trust, mean_share, by_distance)


def site_series(
    xyz: np.ndarray, steps: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """From a row a reading, the sites with more than one: their positions (sites, 3); their mean
    value at each step (sites, steps), or 0; and whether they have one there."""
    cells = np.round(xyz / SAME_SITE_KM).astype(np.int64)
    keys = np.ascontiguousarray(cells).view("V24").ravel()
    _, first, site, rows = np.unique(keys, True, True, True)
    kept, numbers = rows[site] > 1, np.cumsum(rows > 1) - 1
    steps = steps - (steps.min() if len(keys) else 0)
    shape = np.count_nonzero(rows > 1), steps.max(initial=0) + 1
    at = numbers[site[kept]] * shape[1] + steps[kept]
    totals, counts = (
        np.bincount(at, w, shape[0] * shape[1]).reshape(shape) for w in (values[kept], None)
    )
    return xyz[first[rows > 1]], totals / np.maximum(counts, 1), counts > 0


def _binned_lags(
    series: np.ndarray, seen: np.ndarray, rhos: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each site's sum of products and count of pairs in widening bins of lags, and each bin's
    mean ρ^lag."""
    from scipy import fft

    span = series.shape[1]
    starts = np.unique(np.geomspace(1, span, 30)[:-1].astype(int)) - 1

    def lagged(rows: np.ndarray) -> np.ndarray:
        size = fft.next_fast_len(2 * span, real=True)
        return fft.irfft(abs(fft.rfft(rows, size)) ** 2, size)[:, 1:span]

    products, pairs, at_lag = [], [], np.zeros(span - 1)
    for block in np.array_split(np.arange(len(series)), len(series) // 1024 + 1):
        counts = lagged(seen[block].astype(float)).round()
        products.append(np.add.reduceat(lagged(series[block]), starts, axis=1))
        pairs.append(np.add.reduceat(counts, starts, axis=1))
        at_lag += counts.sum(axis=0)
    totals = np.add.reduceat(at_lag, starts)
    basis = np.add.reduceat(at_lag[:, None] * rhos ** np.arange(1, span)[:, None], starts)
    used = totals > 0
    return np.vstack(products)[:, used], np.vstack(pairs)[:, used], basis[used] / totals[used, None]


def _by_distance(
    xyz: np.ndarray, sums: np.ndarray, fixed: np.ndarray, correlated: np.ndarray
) -> ByDistance:
    """γ is its posterior mean, where a site's sum of scores has the variance `fixed` plus the
    factor times `carried`."""
    tree = KDTree(xyz)
    km = np.maximum(tree.query(xyz, 2)[0][:, 1], SAME_SITE_KM)
    low, centre, high = np.quantile(np.log(km), [0.16, 0.5, 0.84])
    level = ByDistance(tree, centre, max((high - low) / 2, 0.1))
    slopes = _SLOPE_PRIOR_SD * np.linspace(-4, 4, 81)
    factors = np.exp(np.outer(slopes, level.x(km)))
    variances = fixed + correlated * factors / factors.mean(axis=1, keepdims=True) + 1e-9
    deviance = (np.log(variances) + sums**2 / variances).sum(axis=1)
    deviance += (slopes / _SLOPE_PRIOR_SD) ** 2
    slope = float(np.average(slopes, weights=np.exp((deviance.min() - deviance) / 2)))
    return ByDistance(tree, centre, level.spread, slope, 1 / np.exp(slope * level.x(km)).mean())
