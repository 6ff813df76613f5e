"""Whether each further network is sound on a day, as the reference network judges it.

Each reference reading is predicted from the other places twice: with the network, and without. A
sound network makes those predictions better. One that makes them worse, or whose bias that day is
far beyond its usual, has probably failed.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import expit

from downscaler.stats.vecchia.coefficients import Coefficients
from downscaler.stats.vecchia.conditioning import condition
from downscaler.stats.vecchia.covariance import Covariance, Readings
from downscaler.stats.vecchia.field import Field

RADIUS_KM = 30.0  # of a day's local effects, such as a plume
PRIOR_LOG_ODDS = 4.0  # that a network is sound: about one day in fifty is not
TEMPERING = 0.5  # neighbouring monitors' errors are alike, so each is worth less than one
_DEGREES = 4.0  # of the t by which errors are scored, so that no one reading decides
_LEAST_TRUST = 1e-5


def trusted_fields(
    covariance: Covariance, prior: Coefficients, days: Sequence[Readings], first_bias: int
) -> list[Field]:
    """Each day's field, with each further network given its `trust`.

    `first_bias` is the position of the first such network's bias among the coefficients.
    """
    fields = condition(covariance, prior, days, RADIUS_KM)
    numbers = np.unique(np.concatenate([day.network for day in days]))
    if not numbers.any():
        return fields

    def given_only(number: int) -> list[Field]:
        chosen = [day.take(np.isin(day.network, (0, number))) for day in days]
        return condition(covariance, prior, chosen, RADIUS_KM)

    alone, further = given_only(0), numbers[numbers > 0]
    trusts = np.ones((len(days), numbers.max() + 1))
    for number in further:
        beside = fields if len(further) == 1 else given_only(number)
        for at, pair in enumerate(zip(alone, beside, strict=True)):
            if number in days[at].network:
                trusts[at, number] = _trust(*pair, prior, first_bias + number - 1)
    doubted = np.flatnonzero((trusts < 1).any(axis=1))
    if len(doubted):
        again = [replace(days[at], trust=trusts[at, days[at].network]) for at in doubted]
        for at, field in zip(doubted, condition(covariance, prior, again, RADIUS_KM), strict=True):
            fields[at] = field
    return fields


def _trust(alone: Field, beside: Field, prior: Coefficients, bias: int) -> float:
    """The posterior chance that the network is sound, over the prior chance, and at most 1."""
    values, count = alone.readings.values, len(alone.readings)
    variance = alone.left_out.variance * np.exp(np.maximum(alone.left_out.log_scale, 0.0))
    without = (values - alone.left_out.mean) ** 2 / variance
    with_it = (values - beside.left_out.mean[:count]) ** 2 / variance
    departure = beside.coefficients.mean[bias] - prior.mean[bias]
    unusual = departure**2 / prior.covariance[bias, bias] / np.exp(max(alone.log_scale, 0.0))
    evidence = TEMPERING * (_log_t(with_it) - _log_t(without)) + _log_t(unusual) - _log_t(1.0)
    return float(np.clip(expit(PRIOR_LOG_ODDS + evidence) / expit(PRIOR_LOG_ODDS), _LEAST_TRUST, 1))


def _log_t(squared_scores: np.ndarray | float) -> float:
    """The sum of their log densities under Student's t, up to a constant."""
    return float(-(_DEGREES + 1) / 2 * np.log1p(squared_scores / _DEGREES).sum())
