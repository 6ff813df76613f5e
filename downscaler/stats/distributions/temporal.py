"""How a place's errors hang together over time, learnt from the monitors' left-out scores.

A place's normal score at step t is

    z(t) = √(κ m) U + √(1 − κ m) (√s P(t) + √(1 − s) N(t))

N is new at each step. P has correlation Σ w ρ^lag, over a few time scales of which the first,
ρ = 1, lasts. Its share s is exp(γ x) times the network's, where x is the standardised log distance
to the nearest monitor. U lasts too: m is the share that the model itself puts down to a lasting
term, if it has one, and κ ≤ 1 is how much of that the scores bear out.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

FEWEST_SITES, FEWEST_STEPS = 10, 3
SAME_SITE_KM = 0.01
_TIME_SCALES = 2.0 ** np.arange(7)  # in steps
_REPLICATES = 32
_WILDEST = 4.0  # so that one bad reading doesn't set the share
_MOST = 0.99
_SLOPE_PRIOR_SD = 0.25
_X_LIMIT = 1.5


@dataclass(frozen=True)
class Scores:
    """A row for each reading. `own` is m."""

    xyz: np.ndarray
    steps: np.ndarray
    values: np.ndarray
    own: np.ndarray


class Shares(NamedTuple):
    """The two parts of s, each (places, draws of the weights): that with ρ = 1, and the rest."""

    persistent: np.ndarray
    fading: np.ndarray

    def take(self, rows: np.ndarray | slice) -> "Shares":
        return Shares(self.persistent[rows], self.fading[rows])

    def scaled(self, factors: np.ndarray) -> "Shares":
        """With the persistent share times `factors` (places,). The fading errors keep their share
        of what doesn't persist."""
        persistent = np.minimum(self.persistent * factors[:, None], _MOST)
        return Shares(persistent, self.fading * ((1 - persistent) / (1 - self.persistent)))


@dataclass(frozen=True)
class ByDistance:
    """The factor on s. It is level beyond the distances that most monitors are at."""

    sites: KDTree
    centre: float
    spread: float
    slope: float = 0.0
    scale: float = 1.0

    def x(self, km: np.ndarray) -> np.ndarray:
        logs = np.log(np.maximum(km, SAME_SITE_KM))
        return np.clip((logs - self.centre) / self.spread, -_X_LIMIT, _X_LIMIT)

    def factor(self, km: np.ndarray) -> np.ndarray:
        return self.scale * np.exp(self.slope * self.x(km))

    @property
    def ends_km(self) -> np.ndarray:
        return np.exp(self.centre + _X_LIMIT * self.spread * np.array([-1, 1]))


@dataclass(frozen=True)
class TemporalCorrelation:
    """`weights` has s w for each of `rhos`, and a row for each draw of them.

    `sites` counts those with enough steps. `trust` is κ, and `own` the monitors' mean m.
    """

    rhos: np.ndarray
    weights: np.ndarray
    sites: int
    learnt: bool = False
    trust: float = 1.0
    own: float = 0.0
    by_distance: ByDistance | None = None

    def shares(self, xyz: np.ndarray, held_out: bool = False) -> Shares:
        """At places (places, 3), in km. A `held_out` place is not its own neighbour."""
        factors = np.ones(len(xyz))
        if self.by_distance:
            nearest, second = self.by_distance.sites.query(xyz, 2)[0].T
            itself = held_out & (nearest <= SAME_SITE_KM)
            factors = self.by_distance.factor(np.where(itself, second, nearest))
        totals = self.weights.sum(axis=1)
        shares = np.minimum(np.outer(factors, totals), _MOST)
        persistent = shares * (self.weights[:, 0] / np.maximum(totals, 1e-300))
        return Shares(persistent, np.maximum(shares - persistent, 0.0))

    def inflation(self, steps: int) -> float:
        """How many times the variance of a mean of so many consecutive steps is raised by the
        autocorrelation of the errors that don't persist."""
        lags, (persistent, *fading) = np.arange(1, steps), self.weights.mean(axis=0)
        correlations = self.rhos[1:] ** lags[:, None] @ np.array(fading) / (1 - persistent)
        return float(1 + 2 * (1 - lags / steps) @ correlations)

    def correlation(self, lag: float) -> np.ndarray:
        """At a typical monitor, for each draw of the weights. An infinite lag gives what lasts."""
        own = self.trust * self.own
        return own + (1 - own) * (self.weights @ self.rhos**lag)


def assumed(lasting: float, rho: float, sites: int = 0) -> TemporalCorrelation:
    """With correlation `lasting` + (1 − `lasting`) `rho`^lag."""
    weights = np.array([[lasting, _MOST - lasting]])
    return TemporalCorrelation(np.array([1.0, rho]), weights, sites)


def learn(
    scores: Scores, default: tuple[float, float], rng: np.random.Generator
) -> TemporalCorrelation:
    """By non-negative least squares on the scores' products at each lag.

    The sites are weighted anew for each draw (a Bayesian bootstrap), so that a small network
    gives an uncertain share. Products are not divided by the scores' variance: it is their size
    beside the stated variance that a long mean's error depends on.
    """
    from scipy.optimize import nnls

    values = np.clip(np.nan_to_num(scores.values), -_WILDEST, _WILDEST)
    xyz, series, seen = site_series(scores.xyz, scores.steps, values)
    counts = seen.sum(axis=1)
    own = site_series(scores.xyz, scores.steps, scores.own)[1].sum(axis=1) / counts
    if (enough := int(np.count_nonzero(counts >= FEWEST_STEPS))) < FEWEST_SITES:
        return assumed(*default, enough)
    span = series.shape[1]
    # A slower time scale can't be told from what lasts, which is the cautious reading of it.
    rhos = np.exp(-1 / np.array([np.inf, *_TIME_SCALES[span >= 3 * _TIME_SCALES]]))
    products, pairs, basis = _binned_lags(series, seen, rhos)
    # Once its own mean is known well, further days of a site add little.
    worth = 1 / (1 + counts / 5) ** 2

    def fit(by_site: np.ndarray) -> np.ndarray:
        root = np.sqrt(by_site @ pairs)
        return nnls(basis * root[:, None], by_site @ products / root)[0]

    typical_own, middle = float(np.average(own, weights=counts > 1)), fit(worth)
    trust = min(middle[0] / typical_own, 1.0) if typical_own else 0.0
    weights = np.array([fit(worth * rng.exponential(size=len(worth))) for _ in range(_REPLICATES)])
    weights[:, 0] = np.maximum(weights[:, 0] - trust * typical_own, 0.0)
    weights /= max(1 - trust * typical_own, 1 - _MOST)
    weights *= _MOST / np.maximum(weights.sum(axis=1, keepdims=True), _MOST)

    carried = np.maximum(pairs @ basis @ weights.mean(axis=0), 0.0) * (1 - trust * own)
    fixed = (series**2).sum(axis=1) + 2 * pairs.sum(axis=1) * trust * own
    by_distance = _by_distance(xyz, series.sum(axis=1), fixed, 2 * carried)
    return TemporalCorrelation(rhos, weights, enough, True, trust, typical_own, by_distance)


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
    xyz: np.ndarray, sums: np.ndarray, fixed: np.ndarray, carried: np.ndarray
) -> ByDistance:
    """γ is its posterior mean, where a site's sum of scores has the variance `fixed` plus the
    factor times `carried`."""
    tree = KDTree(xyz)
    km = np.maximum(tree.query(xyz, 2)[0][:, 1], SAME_SITE_KM)
    low, centre, high = np.quantile(np.log(km), [0.16, 0.5, 0.84])
    level = ByDistance(tree, centre, max((high - low) / 2, 0.1))
    slopes = _SLOPE_PRIOR_SD * np.linspace(-4, 4, 81)
    factors = np.exp(np.outer(slopes, level.x(km)))
    variances = fixed + carried * factors / factors.mean(axis=1, keepdims=True) + 1e-9
    deviance = (np.log(variances) + sums**2 / variances).sum(axis=1)
    deviance += (slopes / _SLOPE_PRIOR_SD) ** 2
    slope = float(np.average(slopes, weights=np.exp((deviance.min() - deviance) / 2)))
    return ByDistance(tree, centre, level.spread, slope, 1 / np.exp(slope * level.x(km)).mean())
