"""Simple kriging of each point from its own neighbours."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from downscaler.compiled import compiled
from downscaler.stats.distributions.temporal import SAME_SITE_KM
from downscaler.stats.vecchia.covariance import Covariance, Places, Readings
from downscaler.stats.vecchia.neighbours import Neighbours

_LANES = 32  # points that are solved side by side
_A_THREADS_WORTH = 512  # points


@dataclass(frozen=True)
class Kriged:
    """`weights` is points by readings. `variance` is the error's, without the point's own noise."""

    weights: sparse.csr_array
    variance: np.ndarray


def krige(
    covariance: Covariance, readings: Readings, at: Places, near: Neighbours, threads: int = 1
) -> Kriged:
    """A taper t acts as noise that takes a reading's variance from v to v / t²."""
    totals = covariance.signal(readings) + covariance.noise_of(readings)
    weights, explained = np.empty(near.rows.shape), np.empty(len(at))
    shared = covariance.terms, packed(covariance, readings), totals * (1 + 1e-9)
    own = packed(covariance, at), near.rows, near.taper, weights, explained
    # Whole lanes each, so that the threads change no digit.
    step = _LANES * max(-(-len(at) // (threads * _LANES)), _A_THREADS_WORTH // _LANES)
    first, *rest = ([one[row : row + step] for one in own] for row in range(0, len(at) or 1, step))
    with ThreadPoolExecutor(threads) as pool:
        others = [pool.submit(_solve, *shared, *part) for part in rest]
        _solve(*shared, *first)
    for one in others:
        one.result()
    starts = near.rows.shape[1] * np.arange(len(at) + 1)
    matrix = sparse.csr_array(
        (weights.ravel(), near.rows.ravel(), starts), (len(at), len(readings))
    )
    return Kriged(matrix, np.maximum(covariance.signal(at) - explained, 0.0))


def packed(covariance: Covariance, places: Places) -> np.ndarray:
    return np.column_stack([places.xyz, places.feature, covariance.amplitude(places)])


@compiled
def _decay(x: float) -> float:
    """exp(-x) to nine digits, by sums and products alone, which go side by side."""
    y = (x if x < 36.0 else 36.0) * (-1 / 256)
    y = 1 + y * (1 + y * (1 / 2 + y * (1 / 6 + y * (1 / 24 + y * (1 / 120 + y * (1 / 720))))))
    for _ in range(8):
        y *= y
    return y


@compiled
def _between(terms: np.ndarray, one: np.ndarray, other: np.ndarray, into: np.ndarray) -> None:
    """Each is six by lanes: position, feature, amplitude and taper."""
    broad, fine, site = terms[0], terms[1], terms[2]
    broad_km, fine_km, broad_feature, fine_feature = terms[3], terms[4], terms[5], terms[6]
    for b in range(len(into)):
        km = (one[0, b] - other[0, b]) ** 2 + (one[1, b] - other[1, b]) ** 2
        km += (one[2, b] - other[2, b]) ** 2
        unlike = (one[3, b] - other[3, b]) ** 2
        wide = np.sqrt(km * broad_km + unlike * broad_feature)
        near = np.sqrt(km * fine_km + unlike * fine_feature)
        value = broad * (1 + wide) * _decay(wide) + fine * one[4, b] * other[4, b] * _decay(near)
        into[b] = (value + (site if km <= SAME_SITE_KM**2 else 0.0)) * one[5, b] * other[5, b]


@compiled
def _solve(
    terms: np.ndarray,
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
    own, factor = np.ones((count + 1, 6, _LANES)), np.empty((count + 1, count + 1, _LANES))
    inverse, total = np.empty((count + 1, _LANES)), np.empty(_LANES)
    for first in range(0, size, _LANES):
        for b in range(_LANES):
            point = min(first + b, size - 1)
            for i in range(count):
                for k in range(5):
                    own[i, k, b] = sources[rows[point, i], k]
                own[i, 5, b], factor[i, i, b] = taper[point, i], totals[rows[point, i]]
            for k in range(5):
                own[count, k, b] = points[point, k]
            factor[count, count, b] = 0.0
        for i in range(count + 1):
            row = factor[i]
            for j in range(i):
                _between(terms, own[i], own[j], total)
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
                weights[first + b, i] = total[b] * own[i, 5, b]
        for b in range(min(_LANES, size - first)):
            explained[first + b] = -last[count, b]
