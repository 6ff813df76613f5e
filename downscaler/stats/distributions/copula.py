"""Joint draws of many days at a target, by a Gaussian copula on each day's marginal distribution.

A marginal is kept as a row of eight numbers: its quantiles on the transformed scale at the normal
scores -3 to 3, and the share m of its variance that the model holds to persist. The scores of a
target's days are the z(t) of `temporal.py`.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr, ndtri

from downscaler.compiled import compiled
from downscaler.stats.distributions.interleaved import Interleaved
from downscaler.stats.distributions.predictive import NormalMixture, Predictive
from downscaler.stats.distributions.temporal import Shares, TemporalCorrelation, time_scale_mix
from downscaler.stats.distributions.transforms import (
    Identity,
    Log,
    OffsetLog,
    SquareRoot,
    Transform,
)

_KNOTS = 7
MODEL_SHARE, MARGINAL_WIDTH = _KNOTS, _KNOTS + 1
_FEW_DAYS = 32  # up to which Sobol's points are more even than a Latin hypercube's
_SOBOL_DRAWS, _HYPERCUBE_DRAWS = 2048, 1024
PERSISTENT_RHO = 0.99  # from which a model's correlation between days counts as persistent


def marginal_quantiles(predictive: Predictive, transform: Transform) -> np.ndarray:
    """The marginals, (targets, 8), on the scale of `transform`. A mixture's are on its own
    scale."""
    if isinstance(predictive, Interleaved):
        return predictive.joined([marginal_quantiles(z, transform) for z in predictive.parts])
    if isinstance(predictive, NormalMixture):
        transform = predictive.transform
    if isinstance(predictive, NormalMixture) and isinstance(transform, OffsetLog):
        transform = Log()  # so that it goes on below zero
        predictive = replace(predictive, transform=transform)
    quantiles = predictive.quantiles(ndtr(np.arange(_KNOTS) - 3.0).tolist())
    rows = np.zeros((len(quantiles), MARGINAL_WIDTH), np.float32)
    rows[:, :_KNOTS] = transform.forward(quantiles.ravel()).reshape(quantiles.shape)
    if isinstance(predictive, NormalMixture):
        rows[:, MODEL_SHARE] = model_share(predictive)
    return rows


def spread(marginals: np.ndarray) -> np.ndarray:
    """Half the distance between the quantiles at normal scores -1 and 1: the sd of a normal."""
    return (marginals[..., _KNOTS // 2 + 1] - marginals[..., _KNOTS // 2 - 1]) / 2


def model_share(z: NormalMixture) -> np.ndarray:
    """m at each target: the share of its variance that the model itself holds to persist."""
    term = z.persistence
    return term.share if term and term.rho >= PERSISTENT_RHO else np.zeros(len(z.mean_spread))


@dataclass(frozen=True)
class Shocks:
    """Standard normal draws of the terms of z(t). `u` is U and `persistent` is the part of P with ρ
    = 1, each (draws,). `fading` is the rest of P and `white` is N, each (days, draws).

    All targets share them, so that maps are smooth. Draw d goes with row d of the weights, which
    repeat.
    """

    errors: TemporalCorrelation
    u: np.ndarray
    persistent: np.ndarray
    fading: np.ndarray
    white: np.ndarray

    def on(self, days: np.ndarray) -> "Shocks":
        """On these rows of the days."""
        return replace(self, fading=self.fading[days], white=self.white[days])


def draw_shocks(steps: np.ndarray, errors: TemporalCorrelation, rng: np.random.Generator) -> Shocks:
    """Quasi-random `Shocks`, with one autoregression for each time scale. `steps` (days,)
    numbers the days in the calendar."""
    from scipy.stats import qmc

    days, rhos = len(steps), errors.rhos[1:]
    size = 2 + (1 + len(rhos)) * days
    if days <= _FEW_DAYS:
        uniform = qmc.Sobol(size, rng=rng).random(_SOBOL_DRAWS)
    else:
        uniform = qmc.LatinHypercube(size, rng=rng).random(_HYPERCUBE_DRAWS)
    # Shuffled, since every 32nd of Sobol's points lie close together.
    normal = ndtri(np.clip(rng.permutation(uniform), 1e-9, 1 - 1e-9)).T
    (persistent, u), (white, *series) = normal[:2], normal[2:].reshape(-1, days, len(uniform))
    weights = np.resize(errors.weights[:, 1:] + 1e-12, (len(uniform), len(rhos)))
    roots = np.sqrt(time_scale_mix(weights)).T
    fading = np.zeros(white.shape)
    for root, rho, ar1 in zip(roots, rhos, series, strict=True):
        for t, decay in enumerate(rho ** np.diff(steps), 1):
            ar1[t] = decay * ar1[t - 1] + np.sqrt(1 - decay**2) * ar1[t]
        fading += root * ar1
    terms = u, persistent, fading, white
    return Shocks(errors, *(np.ascontiguousarray(term, np.float32) for term in terms))


def at_scores(marginals: np.ndarray, scores: np.ndarray, transform: Transform) -> np.ndarray:
    """The quantiles of `marginals` (targets, 8) at normal `scores` (targets, draws), on the
    original scale. They are linear in the score between the stored quantiles, and beyond them."""
    piece = np.clip(np.floor(scores) + 3, 0, _KNOTS - 2)
    low, high = (np.take_along_axis(marginals, piece.astype(np.intp) + k, 1) for k in (0, 1))
    values = low + (high - low) * (scores + 3 - piece)
    return transform.inverse(np.maximum(values, 0) if isinstance(transform, SquareRoot) else values)


def joint_draws(
    marginals: np.ndarray, shares: Shares, shocks: Shocks, transform: Transform
) -> np.ndarray:
    """Draws (days, targets, draws) on the original scale, from `marginals` (days, targets, 8).
    Each is its marginal's quantile at the score z(t), as in `at_scores`."""
    variances = np.maximum([*shares, 1 - shares.persistent - shares.fading], 0.0)
    sds = np.tile(np.sqrt(variances).astype(np.float32), len(shocks.u) // variances.shape[2])
    sds[0] *= shocks.persistent
    squared = isinstance(transform, SquareRoot)
    draws = np.empty((*marginals.shape[:2], len(shocks.u)), np.float32)
    scores = shocks.u, shocks.fading, shocks.white
    trust = np.float32(shocks.errors.trust)
    _scale(np.ascontiguousarray(marginals), sds, trust, *scores, squared, draws)
    return draws if squared or isinstance(transform, Identity) else transform.inverse(draws)


@compiled
def _scale(
    marginals: np.ndarray,
    sds: np.ndarray,
    trust: np.float32,
    u: np.ndarray,
    fading: np.ndarray,
    white: np.ndarray,
    squared: bool,
    result: np.ndarray,
) -> None:
    """Form z(t) and read the quantile there. A marginal has unfolded a square already."""
    zero, unit, two = np.float32(0), np.float32(1), np.float32(2)
    for t in range(marginals.shape[0]):
        p, n = fading[t], white[t]
        for i in range(marginals.shape[1]):
            q, row = marginals[t, i], result[t, i]
            persistent, a, b = sds[0, i], sds[1, i], sds[2, i]
            u_sd, rest_sd = np.sqrt(trust * q[MODEL_SHARE]), np.sqrt(unit - trust * q[MODEL_SHARE])
            # As a sum of hinges: c + s z + Σ bend max(z, knot).
            b1, b2 = q[2] - two * q[1] + q[0], q[3] - two * q[2] + q[1]
            b3, b4 = q[4] - two * q[3] + q[2], q[5] - two * q[4] + q[3]
            b5, slope = q[6] - two * q[5] + q[4], q[1] - q[0]
            level = q[1] + two * slope + two * b1 + b2 - b4 - two * b5
            for d in range(len(row)):
                z = u_sd * u[d] + rest_sd * (persistent[d] + a[d] * p[d] + b[d] * n[d])
                value = level + slope * z + b1 * max(z, -two) + b2 * max(z, -unit)
                value += b3 * max(z, zero) + b4 * max(z, unit) + b5 * max(z, two)
                row[d] = value * max(value, zero) if squared else value
