"""The empirical variogram of replicated fields, and an exponential curve through it."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

_RANGES = 400  # tried, evenly in their logarithm
_FEWEST_BINS = 5  # for a curve of three parameters
_NEAREST = 0.02  # of the last distance: no bin is weighted as if nearer


@dataclass(frozen=True)
class Variogram:
    """For each bin that holds any pair: the mean distance, and half the mean squared difference."""

    distances: np.ndarray
    pairs: np.ndarray
    semivariances: np.ndarray


@dataclass(frozen=True)
class FittedVariogram:
    """At `range_km` the correlation is 5%. It is NaN where the bins can't place it."""

    nugget: float
    partial_sill: float
    range_km: float
    curve: np.ndarray


def empirical(fields: Iterable[tuple[np.ndarray, np.ndarray]], edges: np.ndarray) -> Variogram:
    """γ = the mean of (yᵢ - yⱼ)² / 2 over the pairs in each bin of distance, between `edges` km.

    Each field is positions (sites, 3), in km, and values (sites,). Pairs are made within a field,
    never between two.
    """
    from scipy.spatial.distance import pdist

    sums = np.zeros((3, len(edges) - 1))
    for xyz, values in fields:
        apart, halves = pdist(xyz), pdist(values[:, None], "sqeuclidean") / 2
        sums += [np.histogram(apart, edges, weights=terms)[0] for terms in (apart, None, halves)]
    distances, pairs, halves = sums[:, sums[1] > 0]
    return Variogram(distances / pairs, pairs.astype(int), halves / pairs)


def exponential(variogram: Variogram) -> FittedVariogram:
    """Fit γ(d) = nugget + partial sill × (1 - exp(-3 d / range)) by least squares.

    Bins are weighted by pairs over squared distance, so that near ones count most.
    """
    from scipy.optimize import nnls

    distances = variogram.distances
    if len(distances) < _FEWEST_BINS:
        return FittedVariogram(np.nan, np.nan, np.nan, np.full(len(distances), np.nan))
    root = np.sqrt(variogram.pairs) / np.maximum(distances / distances.max(), _NEAREST)
    ranges = np.geomspace(distances[distances > 0].min(), 3 * distances.max(), _RANGES)
    designs = [np.column_stack([root**0, -np.expm1(-3 * distances / trial)]) for trial in ranges]
    fits = [nnls(root[:, None] * design, root * variogram.semivariances) for design in designs]
    best = int(np.argmin([misfit for _, misfit in fits]))
    nugget, sill = variances = fits[best][0]
    if best in (0, _RANGES - 1) or sill <= 1e-9 * nugget:
        return FittedVariogram(np.nan, np.nan, np.nan, designs[best] @ variances)
    return FittedVariogram(
        float(nugget), float(sill), float(ranges[best]), designs[best] @ variances
    )
