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

_POINTS = 4096  # a power of two, at which a Sobol sequence is balanced


def predict_year(
    chain: YearChain,
    noise: KthHighest,
    targets: Points,
    design: np.ndarray,
    perturbations: Perturbations | None,
    transform: Transform,
    threads: int = 1,
) -> Tabulated:
    """The posterior predictive distribution at each target, in the readings' units.

    `design` is (targets, regressors), at Qₜ = 0, and `perturbations` gives each draw's change to
    x̃ₜ. Given a draw, the median of equation (1) is normal, with the mean xᵀβ + rᵀR⁻¹w and the
    variance τ² (1 − rᵀR⁻¹r), and the noise is added to it. R is the monitors' correlation, and r is
    their correlation with the target. One Sobol sequence picks the draw, the median and the noise,
    for every target alike.
    """
    from scipy.stats import qmc

    kept = slice(None, None, chain.stride)
    beta, spread = chain.coefficients[kept], chain.spread[kept]
    means = design.astype(np.float32) @ beta.T.astype(np.float32)
    for perturbation in perturbations(np.arange(len(targets))) if perturbations else ():
        means[perturbation.rows] += perturbation.dense() * beta[:, 1]
    ranges_km, range_of = np.unique(chain.range_km[kept], return_inverse=True)
    kriging_sds = np.ones((len(targets), len(ranges_km)), np.float32)
    for number, range_km in enumerate(ranges_km) if len(chain.xyz) else ():

        def store(rows: np.ndarray, w: np.ndarray, explained: np.ndarray, k: int = number) -> None:
            means[np.ix_(rows, range_of == k)] += w
            kriging_sds[rows, k] = np.sqrt(np.maximum(1 - explained[:, 0], 0.0))

        spectrum = spectrum_of(cdist(chain.xyz, chain.xyz), range_km)
        effects = chain.effects[range_of == number]
        krige_draws(chain.xyz, spectrum, range_km, effects, targets, store, threads)

    points = qmc.Sobol(3, scramble=False).random(_POINTS).T + 0.5 / _POINTS
    draw = (points[0] * len(beta)).astype(int)
    shocks = (np.sqrt(chain.spatial_variance[kept][draw]) * ndtri(points[1])).astype(np.float32)
    errors = spread[draw] * (noise.quantile(points[2]) - noise.median) / noise.spread

    def sample(rows: slice) -> np.ndarray:
        values = kriging_sds[rows].take(range_of[draw], axis=1) * shocks
        values += means[rows].take(draw, axis=1)
        return transform.inverse(values + errors.astype(np.float32))

    return Tabulated.of(sample, len(targets))
