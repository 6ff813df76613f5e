"""The distribution of a weighted mean of a day's targets, on the original scale.

A target's value is its mean, plus b z for its standardised error z, plus a remainder r that is
uncorrelated with z. Two targets whose errors have correlation ρ then have covariance
b b' ρ + r r' ρ², exactly so under a square root. The first term is summed by block kriging, and the
second, which is small, is scaled from a sample of each group's points.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from downscaler.stats.distributions.predictive import NormalMixture, Persistence
from downscaler.stats.distributions.transforms import Cumulants, Log, Moments
from downscaler.stats.joint.block_kriging import krige_sums
from downscaler.stats.joint.errors import JointErrors
from downscaler.stats.joint.groups import Groups

_LOG_VARIANCES = 1e-3, 20  # between which exp(v) − 1 − v neither cancels nor overflows
_LEAST_SHARE = 1e-3  # of the variance for independent points, so that a sum's stays positive


@dataclass(frozen=True)
class CrossTerms:
    """`total` (groups,) is Σ wᵢ wⱼ fᵢ fⱼ ρᵢⱼ over the ordered pairs of different points in each
    group, for weights w, factors f and the errors' correlations ρ. `persistent` is the part of
    it that the model holds to persist. `sampled` (groups, sampled, sampled) has ρ within each
    group's sample."""

    total: np.ndarray
    persistent: np.ndarray
    sampled: np.ndarray


def cross_terms(joint: JointErrors, groups: Groups, factors: np.ndarray) -> CrossTerms:
    """What pairs of points add to the variance of each group's Σ w f z, for standardised errors
    z and `factors` f (targets,)."""
    weights, per_sd = groups.weights, factors / joint.sd
    loads, sample = weights.data * per_sd[weights.indices], weights.indices[groups.sample[0]]
    by_kind = np.zeros((2, len(groups)))  # of the errors that don't persist, and of those that do
    among = np.zeros((len(groups), groups.sampled, groups.sampled))

    def add(whole: np.ndarray, variance: np.ndarray, persistent: bool) -> np.ndarray:
        cross = (whole - groups.totals(loads**2 * variance[weights.indices])) * (groups.sizes > 1)
        by_kind[int(persistent)] += cross
        return cross

    for field in joint.fields:
        whole, covariances = krige_sums(field, groups, per_sd)
        add(whole, field.scale**2 * field.variance, field.persistent)
        among += covariances
    among /= np.maximum(factors[sample][:, :, None] * factors[sample][:, None], 1e-300)
    scaled = weights.data * factors[weights.indices]
    pairs = np.maximum(groups.totals(scaled) ** 2 - groups.totals(scaled**2), 1e-300)
    loaded = sparse.csr_array((loads, weights.indices, weights.indptr), weights.shape)
    for error in joint.low_rank:
        cross = add((error.sums(loaded) ** 2).sum(axis=1), error.variance, error.persistent)
        among += np.clip(cross, -pairs, pairs)[:, None, None] / pairs[:, None, None]
    return CrossTerms(by_kind.sum(axis=0), by_kind[1], np.clip(among, -1, 1))


def slopes(z: NormalMixture, moments: Moments) -> np.ndarray:
    """b = sd(Z) |E dY/dZ|, and at most sd(Y), from the targets' means and sds of Y. It has shape
    (targets,), and the units of Y."""
    mean, sd = moments
    return np.minimum(z.transform.slope(z.cumulants, mean) * np.sqrt(z.cumulants.variance), sd)


def mean_moments(
    joint: JointErrors, groups: Groups, moments: Moments
) -> tuple[Moments, np.ndarray]:
    """Each group's mean and sd, from its targets' `moments`; and the share of its variance that
    the model holds to persist. Each has shape (groups,)."""
    (mean, sd), z, weights = moments, joint.predictive, groups.weights
    b = slopes(z, moments)
    cross, squares = cross_terms(joint, groups, b), weights.power(2)
    entries, shares = groups.sample
    rows, apart = weights.indices[entries], entries[:, :, None] != entries[:, None]
    rho, curved = abs(cross.sampled) * apart, cross.sampled**2 * apart
    if isinstance(z.transform, Log):  # whose higher powers of ρ count too
        v = np.clip(z.cumulants.variance[rows].mean(axis=1), *_LOG_VARIANCES)[:, None, None]
        curved = (np.expm1(v * rho) - v * rho) / (np.expm1(v) - v)

    def summed(factors: np.ndarray, matrices: np.ndarray) -> np.ndarray:
        return np.einsum("gi,gij,gj->g", shares * factors, matrices, shares * factors)

    rest = np.sqrt(np.maximum(sd[rows] ** 2 - b[rows] ** 2, 0.0))
    second = abs(cross.total) * summed(rest, curved) / np.maximum(summed(b[rows], rho), 1e-300)
    alone = squares @ sd**2
    variance = np.clip(alone + cross.total + second, _LEAST_SHARE * alone, (weights @ sd) ** 2)
    persistent = squares @ (b**2 * joint.persistent_share) + cross.persistent
    share = persistent / np.maximum(squares @ b**2 + cross.total, 1e-300)
    return (weights @ mean, np.sqrt(variance)), np.clip(share, 0.0, 1.0)


def shaped_like(
    z: NormalMixture, rows: np.ndarray, of_targets: Moments, of_groups: Moments, share: np.ndarray
) -> NormalMixture:
    """A distribution for each group, with the means and sds `of_groups` and the persistent
    `share` of its variance, each (groups,).

    On the transformed scale it is the distribution of the target in `rows` (groups,), shifted
    and stretched. `of_targets` are those targets' means and sds. So a group of one point has
    that point's distribution.
    """
    (m, v), (like_m, like_v) = (z.transform.to_normal(a, b**2) for a, b in (of_groups, of_targets))
    old = Cumulants(*(cumulant[rows] for cumulant in vars(z.cumulants).values()))
    # A square root's mean may have either sign.
    sign = np.where(old.mean * like_m < 0, -1.0, 1.0) if z.folded else np.ones(len(rows))
    ratio = v / like_v
    mean, stretch = m + (sign * old.mean - like_m) * ratio, sign * np.sqrt(ratio)

    def components(block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        means, variances = z.components(rows[block])
        off = stretch[block, None] * (means - old.mean[block, None])
        return mean[block, None] + off, ratio[block, None] * variances

    third, fourth = old.third * stretch**3, old.fourth * ratio**2
    return replace(
        z,
        cumulants=Cumulants(mean, old.variance * ratio, third, fourth),
        mean_spread=z.mean_spread[rows] * ratio,
        components=components,
        persistence=Persistence(share, 1.0),
        quick_sums=None,
    )
