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


@dataclass(frozen=True)
class Between:
    """Over the pairs of different points of each group: the sum of their weights times their
    factors times their correlation, and the part of that which lasts. `sampled` has the
    correlations within its sample."""

    total: np.ndarray
    lasting: np.ndarray
    sampled: np.ndarray


def between_points(joint: JointErrors, groups: Groups, factors: np.ndarray) -> Between:
    weights, per_sd = groups.weights, factors / joint.sd
    loads, sample = weights.data * per_sd[weights.indices], weights.indices[groups.sample[0]]
    parts, among = (
        np.zeros((2, len(groups))),
        np.zeros((len(groups), groups.sampled, groups.sampled)),
    )

    def add(whole: np.ndarray, variance: np.ndarray, lasts: bool) -> np.ndarray:
        cross = (whole - groups.totals(loads**2 * variance[weights.indices])) * (groups.sizes > 1)
        parts[int(lasts)] += cross
        return cross

    for layer in joint.layers:
        whole, covariances = krige_sums(layer, groups, per_sd)
        add(whole, layer.scale**2 * layer.variance, layer.lasts)
        among += covariances
    among /= np.maximum(factors[sample][:, :, None] * factors[sample][:, None], 1e-300)
    scaled = weights.data * factors[weights.indices]
    pairs = np.maximum(groups.totals(scaled) ** 2 - groups.totals(scaled**2), 1e-300)
    for common in joint.common:
        loadings = common.sums(
            sparse.csr_array((loads, weights.indices, weights.indptr), weights.shape)
        )
        cross = add((loadings**2).sum(axis=1), common.variance, common.lasts)
        among += np.clip(cross, -pairs, pairs)[:, None, None] / pairs[:, None, None]
    return Between(parts.sum(axis=0), parts[1], np.clip(among, -1, 1))


def slopes(z: NormalMixture, moments: Moments) -> np.ndarray:
    """b, from the targets' means and sds."""
    mean, sd = moments
    return np.minimum(z.transform.slope(z.cumulants, mean) * np.sqrt(z.cumulants.variance), sd)


def mean_moments(
    joint: JointErrors, groups: Groups, moments: Moments
) -> tuple[Moments, np.ndarray]:
    """Each group's mean and sd, from its points'; and the share of its variance that lasts."""
    (mean, sd), z, weights = moments, joint.predictive, groups.weights
    b = slopes(z, moments)
    cross, squares = between_points(joint, groups, b), weights.power(2)
    entries, shares = groups.sample
    rows, apart = weights.indices[entries], entries[:, :, None] != entries[:, None]
    rho, curved = abs(cross.sampled) * apart, cross.sampled**2 * apart
    if isinstance(z.transform, Log):  # whose higher powers of ρ count too
        v = np.clip(z.cumulants.variance[rows].mean(axis=1), 1e-3, 20)[:, None, None]
        curved = (np.expm1(v * rho) - v * rho) / (np.expm1(v) - v)

    def summed(factors: np.ndarray, matrices: np.ndarray) -> np.ndarray:
        return np.einsum("gi,gij,gj->g", shares * factors, matrices, shares * factors)

    rest = np.sqrt(np.maximum(sd[rows] ** 2 - b[rows] ** 2, 0.0))
    second = abs(cross.total) * summed(rest, curved) / np.maximum(summed(b[rows], rho), 1e-300)
    alone = squares @ sd**2
    variance = np.clip(alone + cross.total + second, 1e-3 * alone, (weights @ sd) ** 2)
    lasting = squares @ (b**2 * joint.lasting_share) + cross.lasting
    share = lasting / np.maximum(squares @ b**2 + cross.total, 1e-300)
    return (weights @ mean, np.sqrt(variance)), np.clip(share, 0.0, 1.0)


def shaped_like(
    z: NormalMixture, rows: np.ndarray, theirs: Moments, ours: Moments, lasting: np.ndarray
) -> NormalMixture:
    """With our means and sds, and on the transformed scale the shapes of some targets, whose own
    are `theirs`. So a group of one point has that point's distribution."""
    (m, v), (like_m, like_v) = (z.transform.to_normal(a, b**2) for a, b in (ours, theirs))
    old = Cumulants(*(one[rows] for one in vars(z.cumulants).values()))
    # A square root's mean may have either sign.
    sign = np.where(old.mean * like_m < 0, -1.0, 1.0) if z.folded else np.ones(len(rows))
    ratio = v / like_v
    mean, stretch = m + (sign * old.mean - like_m) * ratio, sign * np.sqrt(ratio)

    def components(some: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        means, variances = z.components(rows[some])
        off = stretch[some, None] * (means - old.mean[some, None])
        return mean[some, None] + off, ratio[some, None] * variances

    return replace(
        z,
        cumulants=Cumulants(
            mean, old.variance * ratio, old.third * stretch**3, old.fourth * ratio**2
        ),
        mean_spread=z.mean_spread[rows] * ratio,
        components=components,
        persistence=Persistence(lasting, 1.0),
        quick_sums=None,
    )
