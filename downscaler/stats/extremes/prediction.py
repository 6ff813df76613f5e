"""The distribution of a new k-th highest at any targets, in one year."""

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtri

from downscaler.stats.distributions.tabulated import Tabulated
from downscaler.stats.distributions.transforms import Transform
from downscaler.stats.extremes.distribution import KthHighest
from downscaler.stats.extremes.sampler import YearChain
from downscaler.stats.kriging.from_chain import Perturbations
from downscaler.stats.kriging.latent_field import krige_draws, spectrum_of
from downscaler.stats.kriging.tiles import Points

_POINTS = 4096


def predict_year(
    chain: YearChain,
    noise: KthHighest,
    targets: Points,
    design: np.ndarray,
    perturbations: Perturbations | None,
    transform: Transform,
    threads: int = 1,
) -> Tabulated:
    """Given a draw, the location is normal and the noise is added to it. One Sobol sequence
    picks the draw, the location and the noise, for every target alike."""
    from scipy.stats import qmc

    beta, spatial, spread, ranges_km = (
        one[:: chain.stride]
        for one in (chain.coefficients, chain.spatial, chain.spread, chain.range_km)
    )
    means = design.astype(np.float32) @ beta.T.astype(np.float32)
    for perturbation in perturbations(np.arange(len(targets))) if perturbations else ():
        means[perturbation.rows] += perturbation.dense() * beta[:, 1]
    distinct, classes = np.unique(ranges_km, return_inverse=True)
    unknown = np.ones((len(targets), len(distinct)), np.float32)
    for number, range_km in enumerate(distinct) if len(chain.xyz) else ():

        def store(rows: np.ndarray, w: np.ndarray, explained: np.ndarray, k: int = number) -> None:
            means[np.ix_(rows, classes == k)] += w
            unknown[rows, k] = np.sqrt(np.maximum(1 - explained[:, 0], 0.0))

        spectrum = spectrum_of(cdist(chain.xyz, chain.xyz), range_km)
        effects = chain.effects[classes == number]
        krige_draws(chain.xyz, spectrum, range_km, effects, targets, store, threads)

    points = qmc.Sobol(3, scramble=False).random(_POINTS).T + 0.5 / _POINTS
    draw = (points[0] * len(beta)).astype(int)
    local = (np.sqrt(spatial[draw]) * ndtri(points[1])).astype(np.float32)
    own = spread[draw] * (noise.quantile(points[2]) - noise.median) / noise.spread

    def sample(rows: slice) -> np.ndarray:
        values = unknown[rows].take(classes[draw], axis=1) * local
        values += means[rows].take(draw, axis=1)
        return transform.inverse(values + own.astype(np.float32))

    return Tabulated.of(sample, len(targets))
