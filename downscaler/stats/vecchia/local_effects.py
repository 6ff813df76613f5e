"""Heavy-tailed effects that reach only a short way from their monitor, such as a plume of smoke.

Each reading has an amplitude a with Student's t distribution. Its leave-one-out residual is a plus
a normal error. For an ordinary residual, E a is nearly 0. For an extreme one it is nearly the whole
residual, so that the reading is kept at its own place and hardly moves the field elsewhere.
"""

from functools import cache

import numpy as np
from scipy.special import softmax

from downscaler.stats.kriging.neighbours import Neighbours

RADIUS_KM = 30.0  # about as far as a plume reaches that only one monitor sees
DEGREES = 2.0  # of freedom: so few that no reading is too high to be believed
SCALE = 0.1  # of the t, in sds of the normal error. Half of a residual of 4 sds is then local.
_SHAPE_VARIANCE = 0.16  # an sd of a fifth of the amplitude, where the bump is at half its height
# How far short of 1 a bump is at its own centre. Within 1 km or so of a reference reading, that
# reading outweighs the sensors.
_REFERENCE_SLACK, _SENSOR_SLACK = 1e-6, 0.05


def local_odds(squared_scores: np.ndarray) -> np.ndarray:
    """E a / (r − E a) for residuals r whose squares, in variances of the normal error, are given.

    A normal amplitude would have the same posterior mean if its variance were these odds times the
    error's. The odds rise smoothly with the score, so no result jumps.
    """
    return np.exp(np.interp(np.log1p(squared_scores), *_odds_table(DEGREES, SCALE)))


@cache
def _odds_table(degrees: float, scale: float) -> tuple[np.ndarray, np.ndarray]:
    """log(1 + score²), and the log odds there. The t is a normal whose variance is inverse gamma,
    and that variance is integrated out on a grid of its logarithm."""
    knots, variances = np.linspace(0, 40, 801), np.exp(np.linspace(-12, 55, 400))
    log_prior = -degrees / 2 * (np.log(variances) + scale**2 / variances)
    log_likelihood = -(np.expm1(knots)[:, None] / (1 + variances) + np.log1p(variances)) / 2
    posterior = softmax(log_prior + log_likelihood, axis=1)
    local, rest = posterior @ (variances / (1 + variances)), posterior @ (1 / (1 + variances))
    return knots, np.log(local / rest)


def wendland(q: np.ndarray) -> np.ndarray:
    """Wendland's bump b(q) = (1 − q)⁴ (1 + 4q), which is 1 at q = 0, and 0 from q = 1."""
    q = np.minimum(q, 1.0)
    return (1 - q) ** 4 * (1 + 4 * q)


def bumps(
    near: Neighbours, amplitudes: np.ndarray, network: np.ndarray, radius_km: float
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and variance of the local effects at some points, each (points,).

    `amplitudes` and `network` are (readings,). A reading alone gives its amplitude times b, which
    is `wendland` at so many radii. Several are averaged with weights b / (1 − b), beside a weight
    of 1 for zero. So neighbours that agree make a plateau, and an ordinary reading confines its
    neighbour's bump.
    """
    points, columns = np.nonzero(near.km < radius_km)
    rows, q = near.rows[points, columns], near.km[points, columns] / radius_km
    height = near.taper[points, columns] * wendland(q)
    weights = height / (1 - height + np.where(network[rows], _SENSOR_SLACK, _REFERENCE_SLACK))
    total, first, second = (
        np.bincount(points, weights * amplitudes[rows] ** power, len(near.km)) for power in range(3)
    )
    mean = first / (1 + total)
    return mean, _SHAPE_VARIANCE * np.maximum(second / (1 + total) - mean**2, 0.0)
