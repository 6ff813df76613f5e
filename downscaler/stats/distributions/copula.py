"""Joint draws of many days at a target, from each day's own distribution.

A day's distribution is kept as a sketch: its quantiles on the transformed scale at normal scores
-3 to 3, and the share of its variance that the model holds to last. The scores of a target's days
are then drawn together, as `temporal.py` describes.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr, ndtri

from downscaler.compiled import compiled
from downscaler.stats.distributions.interleaved import Interleaved
from downscaler.stats.distributions.predictive import NormalMixture, Predictive
from downscaler.stats.distributions.temporal import Shares, TemporalCorrelation
from downscaler.stats.distributions.transforms import (
    Identity,
    Log,
    OffsetLog,
    SquareRoot,
    Transform,
)

_KNOTS = 7
SHARE, SKETCH_WIDTH = _KNOTS, _KNOTS + 1
_FEW_DAYS = 32
PERSISTENT_RHO = 0.99


def sketch(predictive: Predictive, transform: Transform) -> np.ndarray:
    """A row a target. A mixture's is on its own scale."""
    if isinstance(predictive, Interleaved):
        return predictive.joined([sketch(one, transform) for one in predictive.parts])
    if isinstance(predictive, NormalMixture):
        transform = predictive.transform
    if isinstance(predictive, NormalMixture) and isinstance(transform, OffsetLog):
        transform = Log()  # so that it goes on below zero
        predictive = replace(predictive, transform=transform)
    quantiles = predictive.quantiles(ndtr(np.arange(_KNOTS) - 3.0).tolist())
    rows = np.zeros((len(quantiles), SKETCH_WIDTH), np.float32)
    rows[:, :_KNOTS] = transform.forward(quantiles.ravel()).reshape(quantiles.shape)
    if isinstance(predictive, NormalMixture):
        rows[:, SHARE] = lasting_share(predictive)
    return rows


def spread(sketches: np.ndarray) -> np.ndarray:
    """Half the distance between the quantiles at normal scores -1 and 1: the sd of a normal."""
    return (sketches[..., _KNOTS // 2 + 1] - sketches[..., _KNOTS // 2 - 1]) / 2


def lasting_share(z: NormalMixture) -> np.ndarray:
    own = z.persistence
    return own.share if own and own.rho >= PERSISTENT_RHO else np.zeros(len(z.mean_spread))


@dataclass(frozen=True)
class Shocks:
    """U and the persistent part of P by draws; the fading part of P, and N, as days by draws.

    All targets share them, so that maps are smooth. Draw d goes with row d of the weights, which
    repeat.
    """

    errors: TemporalCorrelation
    own: np.ndarray
    persistent: np.ndarray
    carried: np.ndarray
    new: np.ndarray

    def on(self, days: np.ndarray) -> "Shocks":
        return replace(self, carried=self.carried[days], new=self.new[days])


def shocks(steps: np.ndarray, errors: TemporalCorrelation, rng: np.random.Generator) -> Shocks:
    """`steps` numbers the days in the calendar."""
    from scipy.stats import qmc

    days, fading = len(steps), errors.rhos[1:]
    size = 2 + (1 + len(fading)) * days
    if days <= _FEW_DAYS:
        uniform = qmc.Sobol(size, rng=rng).random(2048)
    else:
        uniform = qmc.LatinHypercube(size, rng=rng).random(1024)
    # Shuffled, since every 32nd of Sobol's points lie close together.
    normal = ndtri(np.clip(rng.permutation(uniform), 1e-9, 1 - 1e-9)).T
    lasting, own, (new, *series) = normal[0], normal[1], normal[2:].reshape(-1, days, len(uniform))
    weights = np.resize(errors.weights[:, 1:] + 1e-12, (len(uniform), len(fading)))
    roots = np.sqrt(weights / weights.sum(axis=1, keepdims=True)).T
    carried = np.zeros(new.shape)
    for root, rho, one in zip(roots, fading, series, strict=True):
        for t, kept in enumerate(rho ** np.diff(steps), 1):
            one[t] = kept * one[t - 1] + np.sqrt(1 - kept**2) * one[t]
        carried += root * one
    parts = own, lasting, carried, new
    return Shocks(errors, *(np.ascontiguousarray(part, np.float32) for part in parts))


def at_scores(sketches: np.ndarray, scores: np.ndarray, transform: Transform) -> np.ndarray:
    """Targets by draws, on the original scale, as `joint_draws` reads a sketch."""
    piece = np.clip(np.floor(scores) + 3, 0, _KNOTS - 2)
    low, high = (np.take_along_axis(sketches, piece.astype(np.intp) + k, 1) for k in (0, 1))
    values = low + (high - low) * (scores + 3 - piece)
    return transform.inverse(np.maximum(values, 0) if isinstance(transform, SquareRoot) else values)


def joint_draws(
    sketches: np.ndarray, shares: Shares, shocks: Shocks, transform: Transform
) -> np.ndarray:
    """From days by targets by a sketch, to days by targets by draws on the original scale."""
    variances = np.maximum([*shares, 1 - shares.persistent - shares.fading], 0.0)
    sds = np.tile(np.sqrt(variances).astype(np.float32), len(shocks.own) // variances.shape[2])
    sds[0] *= shocks.persistent
    squared = isinstance(transform, SquareRoot)
    draws = np.empty((*sketches.shape[:2], len(shocks.own)), np.float32)
    scores = shocks.own, shocks.carried, shocks.new
    trust = np.float32(shocks.errors.trust)
    _scale(np.ascontiguousarray(sketches), sds, trust, *scores, squared, draws)
    return draws if squared or isinstance(transform, Identity) else transform.inverse(draws)


@compiled
def _scale(
    sketches: np.ndarray,
    sds: np.ndarray,
    trust: np.float32,
    own: np.ndarray,
    carried: np.ndarray,
    new: np.ndarray,
    squared: bool,
    result: np.ndarray,
) -> None:
    """Straight between the quantiles and beyond them. The sketch has unfolded a square already."""
    zero, one, two = np.float32(0), np.float32(1), np.float32(2)
    for t in range(sketches.shape[0]):
        p, n = carried[t], new[t]
        for i in range(sketches.shape[1]):
            q, row = sketches[t, i], result[t, i]
            persistent, a, b = sds[0, i], sds[1, i], sds[2, i]
            lasts, rest = np.sqrt(trust * q[SHARE]), np.sqrt(one - trust * q[SHARE])
            # As a sum of hinges: c + s z + Σ bend max(z, knot).
            b1, b2, b3 = (
                q[2] - two * q[1] + q[0],
                q[3] - two * q[2] + q[1],
                q[4] - two * q[3] + q[2],
            )
            b4, b5, slope = q[5] - two * q[4] + q[3], q[6] - two * q[5] + q[4], q[1] - q[0]
            level = q[1] + two * slope + two * b1 + b2 - b4 - two * b5
            for d in range(len(row)):
                z = lasts * own[d] + rest * (persistent[d] + a[d] * p[d] + b[d] * n[d])
                value = level + slope * z + b1 * max(z, -two) + b2 * max(z, -one)
                value += b3 * max(z, zero) + b4 * max(z, one) + b5 * max(z, two)
                row[d] = value * max(value, zero) if squared else value
