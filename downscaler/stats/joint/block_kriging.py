"""Block kriging: the error variance of a weighted sum of a field, with one solve for each group.

    Var = aᵀCa − (ka)ᵀK⁻¹(ka)

a has the weights of the group's points. C is the covariance among those points, K that among the
readings near them, with noise, and k that between the two.
"""

import numpy as np

from downscaler.compiled import compiled
from downscaler.stats.covariances.two_scale import AMPLITUDE, COORDINATES, FEATURE, KernelTerms
from downscaler.stats.joint.covariance import DistanceTable
from downscaler.stats.joint.errors import KrigedField
from downscaler.stats.joint.groups import Groups
from downscaler.stats.kriging.nearest_neighbour import decay

# A cluster stands at its centroid. Its covariance with itself, taken at this many radii, makes up
# for that exactly for a disc under a linear variogram.
CLUSTER_RADII = 0.6
JITTER = 1e-6  # of a variance, added so that coincident points can be factorised

Kernel = tuple[KernelTerms, DistanceTable]


def krige_sums(
    field: KrigedField, groups: Groups, factors: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For the field's error times `factors` (targets,): the variance of each group's weighted sum,
    (groups,); and the unweighted covariances in its sample, (groups, sampled, sampled)."""
    weights, two_scale, clusters = groups.weights, field.covariance.two_scale, groups.clusters
    factors, points = factors * field.scale, two_scale.coordinates(field.targets)
    entries, shares = groups.sample
    sampled = weights.indices[entries]
    sums, among = _solve(
        (two_scale.terms, field.covariance.table()),
        two_scale.coordinates(field.readings),
        field.covariance.signal(field.readings) * (1 + JITTER) + field.noise,
        *groups.readings_near(field.readings.xyz, field.noise),
        np.vstack([groups.centroids.T, *map(groups.cluster_means, points.T[FEATURE:])]),
        np.bincount(clusters.of, weights.data * factors[weights.indices]),
        CLUSTER_RADII * clusters.radius_km,
        clusters.starts,
        points[sampled],
        np.minimum(groups.sizes, groups.sampled),
    )
    # The model's own variances set the size: point by point, or else by the sample's ratio.
    floor = 10 * JITTER * (two_scale.broad + two_scale.fine)
    kriged, stated = np.maximum(np.einsum("gii->gi", among), 0.0) + floor, field.variance[sampled]
    sizes = factors[sampled] * np.sqrt(stated / kriged)
    among *= sizes[:, :, None] * sizes[:, None]
    np.einsum("gii->gi", among)[:] = factors[sampled] ** 2 * stated
    ratio = ((stated + floor) * shares).sum(axis=1) / (kriged * shares).sum(axis=1)
    whole = np.einsum("gi,gij,gj->g", shares, among, shares)
    return np.where(groups.sizes > groups.sampled, np.maximum(sums, 0.0) * ratio, whole), among


@compiled
def _row(kernel: Kernel, p: np.ndarray, q: np.ndarray, count: int, into: np.ndarray) -> None:
    """The covariance of the point p (5,) with the first `count` of the points q (5, points)."""
    terms, (scale, table) = kernel
    if len(table):
        for j in range(count):
            km2 = (p[0] - q[0, j]) ** 2 + (p[1] - q[1, j]) ** 2
            km = np.sqrt(km2 + (p[2] - q[2, j]) ** 2)
            at = min(np.sqrt(km * scale), len(table) - 2.0)
            into[j] = table[int(at)] + at % 1 * (table[int(at) + 1] - table[int(at)])
        return
    x, y, z, feature, fine = p[0], p[1], p[2], p[FEATURE], terms.fine * p[AMPLITUDE]
    for j in range(count):
        km2 = (x - q[0, j]) ** 2 + (y - q[1, j]) ** 2 + (z - q[2, j]) ** 2
        feature2 = (feature - q[FEATURE, j]) ** 2
        r2 = np.sqrt(km2 * terms.fine_per_km2 + feature2 * terms.fine_per_feature2)
        into[j] = fine * q[AMPLITUDE, j] * decay(r2)
    for j in range(count if terms.broad else 0):
        km2 = (x - q[0, j]) ** 2 + (y - q[1, j]) ** 2 + (z - q[2, j]) ** 2
        feature2 = (feature - q[FEATURE, j]) ** 2
        r1 = np.sqrt(km2 * terms.broad_per_km2 + feature2 * terms.broad_per_feature2)
        into[j] += terms.broad * (1 + r1) * decay(r1)


@compiled
def _dot(u: np.ndarray, v: np.ndarray, count: int) -> float:
    total = 0.0
    for k in range(count):
        total += u[k] * v[k]
    return total


@compiled
def _solve(
    kernel: Kernel,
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
        rows, sampled = near[near_starts[g] : near_starts[g + 1]], sample_sizes[g]
        if sampled < 2:
            continue
        n, first, count = len(rows), starts[g], starts[g + 1] - starts[g]
        sources, factor = np.ascontiguousarray(readings[rows].T), np.zeros((n + sampled + 1, n))
        for i in range(n + sampled):
            point = readings[rows[i]] if i < n else samples[g, i - n]
            _row(kernel, point, sources, min(i, n), factor[i])
        centres, load = centroids[:, first : first + count].copy(), loads[first : first + count]
        work = np.empty(max(n, count))
        place, beside = np.empty(COORDINATES), np.empty((COORDINATES, 1))
        for c in range(count if sampled == most else 0):
            for k in range(COORDINATES):
                place[k] = centres[k, c]
            _row(kernel, place, sources, n, work)
            for j in range(n):
                factor[n + sampled, j] += load[c] * work[j]
            _row(kernel, place, centres, c, work)
            sums[g] += 2 * load[c] * _dot(load, work, c)
            for k in range(COORDINATES):
                beside[k, 0] = place[k] + (k == 0) * widths_km[first + c]
            _row(kernel, place, beside, 1, work)
            sums[g] += load[c] ** 2 * work[0]
        for j in range(n):
            pivot = 1 / np.sqrt(abs(totals[rows[j]] - _dot(factor[j], factor[j], j)) + 1e-300)
            for i in range(j + 1, len(factor)):
                factor[i, j] = (factor[i, j] - _dot(factor[i], factor[j], j)) * pivot
        sums[g] -= _dot(factor[-1], factor[-1], n)
        sample = np.ascontiguousarray(samples[g].T)
        for i in range(sampled):
            _row(kernel, samples[g, i], sample, sampled, among[g, i])
            for j in range(sampled):
                among[g, i, j] -= _dot(factor[n + i], factor[n + j], n)
    return sums, among
