"""A stationary covariance with a nugget, learnt from spatial samples by restricted likelihood.

The samples are taken to have covariance c (ν δ + (1 − ν) exp(−3 d / range)). The posterior of
(c, ν, range) is worked out on a grid, and its mean covariance is a mixture of exponentials. So a
range that the sites are too far apart to show is averaged over, and not guessed.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import helmert
from scipy.spatial.distance import cdist
from scipy.special import expit, softmax

from downscaler.stats.covariances.correlation import Exponential

# From a neighbourhood to a continent, equally likely beforehand.
_RANGES_KM = np.geomspace(5, 5000, 13)
# Close together near 0 and 1, since a small nugget matters beside a smooth field, and the reverse.
_NUGGET_FRACTIONS = expit(np.linspace(-7, 7, 29))
# c, as a multiple of the samples' variance.
_SCALES = np.geomspace(0.003, 3, 48)
# Compact blocks of sites are taken as independent, so that the cost is linear in the sites.
_BLOCK_SITES = 200
# A range with less of the posterior than this is left out, which saves evaluating it.
_LEAST_PROBABILITY = 0.01


@dataclass(frozen=True)
class ExponentialMixture:
    """C(d) = Σ sill exp(−3 d / range), and a `nugget` that two places never share."""

    nugget: float
    sills: np.ndarray
    ranges_km: np.ndarray

    @property
    def variance(self) -> float:
        """C(0) plus the nugget."""
        return self.nugget + float(self.sills.sum())

    def __call__(self, distance_km: np.ndarray) -> np.ndarray:
        """C(d), without the nugget, in the shape of the distances."""
        total = np.zeros(distance_km.shape)
        for sill, range_km in zip(self.sills, self.ranges_km, strict=True):
            total += sill * Exponential(range_km)(distance_km)
        return total

    def among(self, xyz: np.ndarray) -> np.ndarray:
        """The (sites, sites) covariance matrix, with the nugget, of positions (sites, 3) in km."""
        return self(cdist(xyz, xyz)) + self.nugget * np.eye(len(xyz))


@dataclass(frozen=True)
class SpatialSample:
    """`values` (sites,) at `xyz` (sites, 3), in km. They have an unknown constant mean, and a
    measurement error of covariance E Eᵀ, where E is `error_root` (sites, any)."""

    xyz: np.ndarray
    values: np.ndarray
    error_root: np.ndarray


def fit_mixture(samples: Sequence[SpatialSample]) -> ExponentialMixture:
    """The posterior mean covariance of independent samples, of which one has two sites or more.

    In the eigenvectors of a block's correlation matrix the values are independent, with variances
    c (ν + (1 − ν) λ) + e. There e is the measurement error's variance along each eigenvector; its
    covariances between them are ignored.
    """
    blocks = [block for sample in samples for block in _blocks(sample) if len(block.values) > 1]
    fractions, log_posterior, mean_eigenvalues = _NUGGET_FRACTIONS[:, None], [], []
    scales = _SCALES * max(np.mean([block.values.var(ddof=1) for block in blocks]), 1e-12)
    for range_km in _RANGES_KM:
        eigenvalues, squares, errors = np.hstack([_rotated(block, range_km) for block in blocks])
        # Scaled to a mean of 1, so that c is the variance that the sites can see at any range.
        mean_eigenvalues.append(max(eigenvalues.mean(), 1e-12))
        spectra = fractions + (1 - fractions) * eigenvalues / mean_eigenvalues[-1]
        variances = scales[:, None, None] * spectra + errors
        log_posterior.append(-(np.log(variances) + squares / variances).sum(axis=-1) / 2)
    jeffreys = np.log(_NUGGET_FRACTIONS * (1 - _NUGGET_FRACTIONS)) / 2
    posterior = softmax(np.array(log_posterior) + jeffreys)  # (ranges, scales, fractions)
    kept = posterior.sum(axis=(1, 2)) >= _LEAST_PROBABILITY
    by_fraction = np.einsum("rsf,s->rf", posterior[kept], scales) / posterior[kept].sum()
    sills = by_fraction @ (1 - _NUGGET_FRACTIONS) / np.array(mean_eigenvalues)[kept]
    nugget = float(by_fraction.sum(axis=0) @ _NUGGET_FRACTIONS)
    return ExponentialMixture(nugget, sills, _RANGES_KM[kept])


def _blocks(sample: SpatialSample) -> Iterator[SpatialSample]:
    """The sample, halved along its longest axis until the parts are small."""
    if len(sample.values) <= _BLOCK_SITES:
        yield sample
        return
    order = np.argsort(sample.xyz[:, np.ptp(sample.xyz, axis=0).argmax()], kind="stable")
    for rows in np.array_split(order, 2):
        half = SpatialSample(sample.xyz[rows], sample.values[rows], sample.error_root[rows])
        yield from _blocks(half)


def _rotated(block: SpatialSample, range_km: float) -> np.ndarray:
    """(3, sites − 1): λ, the squared values and e, among the contrasts that remove the mean."""
    contrasts = helmert(len(block.values))
    correlation = Exponential(range_km)(cdist(block.xyz, block.xyz))
    eigenvalues, vectors = np.linalg.eigh(contrasts @ correlation @ contrasts.T)
    rotation = vectors.T @ contrasts
    errors = ((rotation @ block.error_root) ** 2).sum(axis=1)
    return np.array([np.maximum(eigenvalues, 0.0), (rotation @ block.values) ** 2, errors])
