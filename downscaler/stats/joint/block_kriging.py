"""What readings leave unknown of a field's weighted sum: aᵀKa − (ka)ᵀK⁻¹(ka), a solve a group."""

import numpy as np

from downscaler.compiled import compiled
from downscaler.stats.joint.errors import KrigedField
from downscaler.stats.joint.groups import Groups
from downscaler.stats.vecchia.kriging import packed

# A cluster stands at its centroid. Its covariance with itself, taken at this many radii, makes up
# for that exactly for a disc under a linear variogram.
CLUSTER_RADII = 0.6
JITTER = 1e-6
_STEPS = 20_000  # of a table, which is read along straight lines


def krige_sums(
    layer: KrigedField, groups: Groups, factors: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For the layer's error times each point's factor: the variance of each group's weighted sum,
    and the covariances among its sample, unweighted."""
    weights, covariance, clusters = groups.weights, layer.covariance, groups.clusters
    factors, points = factors * layer.scale, packed(covariance, layer.targets)
    entries, shares = groups.sample
    sampled = weights.indices[entries]
    signal, terms = covariance.signal(layer.readings), covariance.terms
    if layer.matern:
        matern, variance = layer.matern
        table = variance * matern(matern.range_km * np.linspace(0, 2.5, _STEPS) ** 2)
        terms = np.concatenate([terms, [((_STEPS - 1) / 2.5) ** 2 / matern.range_km], table])
        signal = np.full(len(signal), variance)
    sums, among = _solve(
        terms,
        packed(covariance, layer.readings),
        signal * (1 + JITTER) + layer.noise,
        *groups.readings_near(layer.readings.xyz, layer.noise),
        np.vstack([groups.centroids.T, *map(groups.cluster_means, points.T[3:])]),
        np.bincount(clusters.of, weights.data * factors[weights.indices]),
        CLUSTER_RADII * clusters.radius_km,
        clusters.starts,
        points[sampled],
        np.minimum(groups.sizes, groups.sampled),
    )
    # The model's own variances set the size: point by point, or else by the sample's ratio.
    floor = 10 * JITTER * (covariance.broad + covariance.fine)
    ours, theirs = np.maximum(np.einsum("gii->gi", among), 0.0) + floor, layer.variance[sampled]
    sizes = factors[sampled] * np.sqrt(theirs / ours)
    among *= sizes[:, :, None] * sizes[:, None]
    np.einsum("gii->gi", among)[:] = factors[sampled] ** 2 * theirs
    ratio = ((theirs + floor) * shares).sum(axis=1) / (ours * shares).sum(axis=1)
    whole = np.einsum("gi,gij,gj->g", shares, among, shares)
    return np.where(groups.sizes > groups.sampled, np.maximum(sums, 0.0) * ratio, whole), among


@compiled
def _fade(x: float) -> float:
    """exp(-x), in a form that vectorises."""
    y = min(x, 36.0) / -64
    y = 1 + y * (1 + y / 2 * (1 + y / 3 * (1 + y / 4 * (1 + y / 5 * (1 + y / 6 * (1 + y / 7))))))
    y = (y * y) * (y * y)
    y = (y * y) * (y * y)
    return (y * y) * (y * y)


@compiled
def _row(
    terms: np.ndarray, one: np.ndarray, others: np.ndarray, count: int, into: np.ndarray
) -> None:
    """`stats.vecchia.covariance`, between a place and the first `count` columns of `others`.

    After its seven `terms` there may be a scale, and a table by root distance to use instead.
    """
    if len(terms) > 7:
        for j in range(count):
            km = (one[0] - others[0, j]) ** 2 + (one[1] - others[1, j]) ** 2
            km = np.sqrt(km + (one[2] - others[2, j]) ** 2)
            at = 8 + min(np.sqrt(km * terms[7]), len(terms) - 10.0)
            into[j] = terms[int(at)] + at % 1 * (terms[int(at) + 1] - terms[int(at)])
        return
    x, y, z, feature, fine = one[0], one[1], one[2], one[3], terms[1] * one[4]
    broad, broad_km, fine_km, broad_unlike, fine_unlike = (
        terms[0], terms[3], terms[4], terms[5], terms[6]
    )  # fmt: skip
    for j in range(count):
        km = (x - others[0, j]) ** 2 + (y - others[1, j]) ** 2 + (z - others[2, j]) ** 2
        unlike = (feature - others[3, j]) ** 2
        into[j] = fine * others[4, j] * _fade(np.sqrt(km * fine_km + unlike * fine_unlike))
    for j in range(count if broad else 0):
        km = (x - others[0, j]) ** 2 + (y - others[1, j]) ** 2 + (z - others[2, j]) ** 2
        wide = np.sqrt(km * broad_km + (feature - others[3, j]) ** 2 * broad_unlike)
        into[j] += broad * (1 + wide) * _fade(wide)


@compiled
def _dot(one: np.ndarray, other: np.ndarray, count: int) -> float:
    total = 0.0
    for k in range(count):
        total += one[k] * other[k]
    return total


@compiled
def _solve(
    terms: np.ndarray,
    readings: np.ndarray,
    totals: np.ndarray,
    near: np.ndarray,
    near_starts: np.ndarray,
    centroids: np.ndarray,
    loads: np.ndarray,
    widths_km: np.ndarray,
    starts: np.ndarray,
    samples: np.ndarray,
    sample_sizes: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """A Cholesky factor, with the sample's points and then the sum as further rows."""
    size, most = samples.shape[:2]
    sums, among = np.zeros(size), np.zeros((size, most, most))
    for g in range(size):
        rows, few = near[near_starts[g] : near_starts[g + 1]], sample_sizes[g]
        if few < 2:
            continue
        n, first, count = len(rows), starts[g], starts[g + 1] - starts[g]
        sources, factor = np.ascontiguousarray(readings[rows].T), np.zeros((n + few + 1, n))
        for i in range(n + few):
            _row(
                terms,
                readings[rows[i]] if i < n else samples[g, i - n],
                sources,
                min(i, n),
                factor[i],
            )
        own, load = centroids[:, first : first + count].copy(), loads[first : first + count]
        work, place, beside = np.empty(max(n, count)), np.empty(5), np.empty((5, 1))
        for c in range(count if few == most else 0):
            for k in range(5):
                place[k] = own[k, c]
            _row(terms, place, sources, n, work)
            for j in range(n):
                factor[n + few, j] += load[c] * work[j]
            _row(terms, place, own, c, work)
            sums[g] += 2 * load[c] * _dot(load, work, c)
            for k in range(5):
                beside[k, 0] = place[k] + (k == 0) * widths_km[first + c]
            _row(terms, place, beside, 1, work)
            sums[g] += load[c] ** 2 * work[0]
        for j in range(n):
            pivot = 1 / np.sqrt(abs(totals[rows[j]] - _dot(factor[j], factor[j], j)) + 1e-300)
            for i in range(j + 1, len(factor)):
                factor[i, j] = (factor[i, j] - _dot(factor[i], factor[j], j)) * pivot
        sums[g] -= _dot(factor[-1], factor[-1], n)
        own = np.ascontiguousarray(samples[g].T)
        for i in range(few):
            _row(terms, samples[g, i], own, few, among[g, i])
            for j in range(few):
                among[g, i, j] -= _dot(factor[n + i], factor[n + j], n)
    return sums, among
