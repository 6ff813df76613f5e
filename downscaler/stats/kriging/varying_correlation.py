"""Kriging from a chain in which the correlation changes from draw to draw.

The draws are sorted into a few classes by range and smoothness, and each class is kriged with
one correlation. A draw's σ² is rescaled to keep its variogram at the monitors' spacing, which is
what the data determine and what predictions between monitors depend on. Far below the spacing of
the monitors that were fitted, Matérn draws' variograms differ by orders of magnitude, and keeping
them there would inflate σ²; so the caller gives a least spacing.
"""

from collections.abc import Iterator

import numpy as np
from scipy.spatial.distance import cdist

from downscaler.stats.covariances.tridiagonal import Tridiagonal
from downscaler.stats.kriging.from_chain import Kriging
from downscaler.stats.regression import hyperprior
from downscaler.stats.regression.hyperprior import RANGE, RATIO, SMOOTHNESS, SPATIAL
from downscaler.stats.regression.pooled_sampler import PooledChain
from downscaler.stats.regression.replicates import spacing
from downscaler.stats.regression.sampler import Chain

# A class for each this much sd of the log range, and of log ν; and the most classes of each.
_RANGE_SD, _RANGE_CLASSES = 0.15, 4
_SMOOTHNESS_SD, _SMOOTHNESS_CLASSES = 0.1, 3


def krigings(
    xyz: np.ndarray,
    residuals: np.ndarray,
    knots: np.ndarray,
    chain: PooledChain,
    prior: hyperprior.Hyperprior,
    least_spacing_km: float,
) -> list[Kriging]:
    """A `Kriging` for each class of the chain's strided draws, for monitors at `xyz` (n, 3) km.

    `residuals` is y - Xβ, (strided draws, n), and `knots` is Q, (strided draws, knots).
    """
    beta, points = chain.coefficients[:: chain.stride], chain.points[:: chain.stride]
    distances_km, result = cdist(xyz, xyz), []
    spacing_km = np.array([max(spacing(distances_km), least_spacing_km)])
    for draws in _classes(points):
        spatial = np.exp(points[draws, SPATIAL])
        nugget = spatial * np.exp(points[draws, RATIO])
        shapes = points[draws][:, [RANGE, SMOOTHNESS]]
        # With the mean of 1 / range, weighted by σ², the class keeps its variogram far out too.
        decay, smoothness = np.average([np.exp(-shapes[:, 0]), shapes[:, 1]], 1, weights=spatial)
        correlation = prior.correlation(-np.log(decay), smoothness)
        at_spacing = np.array([prior.correlation(*shape)(spacing_km)[0] for shape in shapes])
        sill = 1 + hyperprior.VARIOGRAM_FLOOR
        spatial *= (sill - at_spacing) / (sill - correlation(spacing_km))
        spectrum = Tridiagonal.of(correlation(distances_km)).spectrum()
        dual = residuals[draws] @ spectrum.vectors / (spectrum.values + (nugget / spatial)[:, None])
        class_chain = Chain(beta[draws], spatial, nugget, knots[draws], 1)
        result.append(Kriging(xyz, correlation, spectrum, class_chain, dual.astype(np.float32)))
    return result


def _classes(points: np.ndarray) -> Iterator[np.ndarray]:
    log_smoothness = np.log(0.5 + np.exp(points[:, SMOOTHNESS]))
    everything = np.arange(len(points))
    for draws in _split(everything, log_smoothness, _SMOOTHNESS_SD, _SMOOTHNESS_CLASSES):
        yield from _split(draws, points[:, RANGE], _RANGE_SD, _RANGE_CLASSES)


def _split(draws: np.ndarray, values: np.ndarray, sd: float, most: int) -> list[np.ndarray]:
    count = int(np.clip(round(values[draws].std() / sd), 1, min(most, len(draws) // 10 + 1)))
    return np.array_split(draws[np.argsort(values[draws], kind="stable")], count)
