"""Simple kriging of each target from its own neighbours, as in a Vecchia approximation."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from downscaler.compiled import compiled
from downscaler.stats.covariances.two_scale import (
    AMPLITUDE,
    COORDINATES,
    FEATURE,
    FieldPoints,
    KernelTerms,
    TwoScale,
)
from downscaler.stats.distributions.temporal import SAME_SITE_KM
from downscaler.stats.kriging.neighbours import Neighbours

_LANES = 32  # targets that are solved side by side
_A_THREADS_WORTH = 512  # targets
_JITTER = 1e-9  # of a reading's variance, so that two at one place can be factorised
_TAPER = COORDINATES  # the row that follows a point's coordinates


@dataclass(frozen=True)
class Kriged:
    """`weights` is (targets, readings). `variance` (targets,) is the error's, without any noise at
    the target."""

    weights: sparse.csr_array
    variance: np.ndarray


def krige(
    covariance: TwoScale,
    readings: FieldPoints,
    noise: np.ndarray,
    targets: FieldPoints,
    near: Neighbours,
    threads: int = 1,
) -> Kriged:
    """The weights K⁻¹k and the variance C(0) − kᵀK⁻¹k at each target.

    K is the covariance among the readings `near` it, with their `noise` variances (readings,), and
    k is their covariance with it. A taper t acts as noise that takes a reading's variance from v to
    v / t².
    """
    totals = (covariance.signal(readings) + noise) * (1 + _JITTER)
    weights, explained = np.empty(near.rows.shape), np.empty(count := len(targets))
    shared = covariance.terms, (sources := covariance.coordinates(readings)), totals
    points = sources if targets is readings else covariance.coordinates(targets)
    by_target = points, near.rows, near.taper, weights, explained
    # Whole lanes each, so that the threads change no digit.
    step = _LANES * max(-(-count // (threads * _LANES)), _A_THREADS_WORTH // _LANES)
    first, *rest = ([a[row : row + step] for a in by_target] for row in range(0, count or 1, step))
    if rest:
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(lambda block: _solve(*shared, *block), [first, *rest]))
    else:
        _solve(*shared, *first)
    starts = near.rows.shape[1] * np.arange(count + 1)
    matrix = sparse.csr_array((weights.ravel(), near.rows.ravel(), starts), (count, len(readings)))
    return Kriged(matrix, np.maximum(covariance.signal(targets) - explained, 0.0))


@compiled
def decay(x: float) -> float:
    """exp(-x) to nine digits, by sums and products alone, which go side by side."""
    y = (x if x < 36.0 else 36.0) * (-1 / 256)
    y = 1 + y * (1 + y * (1 / 2 + y * (1 / 6 + y * (1 / 24 + y * (1 / 120 + y * (1 / 720))))))
    for _ in range(8):
        y *= y
    return y


@compiled
def _between(terms: KernelTerms, p: np.ndarray, q: np.ndarray, into: np.ndarray) -> None:
    """The tapered covariance of points p and q, each (6, lanes): its coordinates and its taper."""
    broad, fine, site, broad_per_km2, fine_per_km2, broad_per_feature2, fine_per_feature2 = terms
    for b in range(len(into)):
        km2 = (p[0, b] - q[0, b]) ** 2 + (p[1, b] - q[1, b]) ** 2
        km2 += (p[2, b] - q[2, b]) ** 2
        feature2 = (p[FEATURE, b] - q[FEATURE, b]) ** 2
        r1 = np.sqrt(km2 * broad_per_km2 + feature2 * broad_per_feature2)
        r2 = np.sqrt(km2 * fine_per_km2 + feature2 * fine_per_feature2)
        c = broad * (1 + r1) * decay(r1) + fine * p[AMPLITUDE, b] * q[AMPLITUDE, b] * decay(r2)
        into[b] = (c + (site if km2 <= SAME_SITE_KM**2 else 0.0)) * p[_TAPER, b] * q[_TAPER, b]


@compiled
def _solve(
    terms: KernelTerms,
    sources: np.ndarray,
    totals: np.ndarray,
    points: np.ndarray,
    rows: np.ndarray,
    taper: np.ndarray,
    weights: np.ndarray,
    explained: np.ndarray,
) -> None:
    """A Cholesky factor with the point as its last row, and then back substitution."""
    size, count = rows.shape
    local, factor = (
        np.ones((count + 1, _TAPER + 1, _LANES)),
        np.empty((count + 1, count + 1, _LANES)),
    )
    inverse, total = np.empty((count + 1, _LANES)), np.empty(_LANES)
    for first in range(0, size, _LANES):
        for b in range(_LANES):
            point = min(first + b, size - 1)
            for i in range(count):
                for k in range(COORDINATES):
                    local[i, k, b] = sources[rows[point, i], k]
                local[i, _TAPER, b], factor[i, i, b] = taper[point, i], totals[rows[point, i]]
            for k in range(COORDINATES):
                local[count, k, b] = points[point, k]
            factor[count, count, b] = 0.0
        for i in range(count + 1):
            row = factor[i]
            for j in range(i):
                _between(terms, local[i], local[j], total)
                above = factor[j]
                for k in range(0, j - 1, 2):
                    for b in range(_LANES):
                        total[b] -= row[k, b] * above[k, b] + row[k + 1, b] * above[k + 1, b]
                if j % 2:
                    for b in range(_LANES):
                        total[b] -= row[j - 1, b] * above[j - 1, b]
                for b in range(_LANES):
                    total[b] *= inverse[j, b]
                for b in range(_LANES):
                    row[j, b] = total[b]
                for b in range(_LANES):
                    row[i, b] -= total[b] * total[b]
            for b in range(_LANES):
                inverse[i, b] = 1 / np.sqrt(abs(row[i, b]) + 1e-300)
        last = factor[count]
        for i in range(count - 1, -1, -1):
            for b in range(_LANES):
                total[b] = last[i, b] * inverse[i, b]
            for j in range(i):
                for b in range(_LANES):
                    last[j, b] -= factor[i, j, b] * total[b]
            for b in range(min(_LANES, size - first)):
                weights[first + b, i] = total[b] * local[i, _TAPER, b]
        for b in range(min(_LANES, size - first)):
            explained[first + b] = -last[count, b]
