"""Whether each further network is sound on a day, as the reference network judges it.

Each reference reading is predicted from the other places twice: with the network, and without. A
sound network makes those predictions better. One that makes them worse, or whose bias that day is
far beyond its usual, has probably failed.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import expit

from downscaler.models.fusion.design import Design
from downscaler.stats.vecchia.coefficients import Coefficients
from downscaler.stats.vecchia.conditioning import condition
from downscaler.stats.vecchia.covariance import Covariance, Readings
from downscaler.stats.vecchia.field import Field

PRIOR_LOG_ODDS = 5.0  # that a network is sound: about one day in 150 is not
TEMPERING = 0.25  # of the errors' evidence, since neighbouring monitors err alike
RECORD_DAYS = 10  # how many days' worth of evidence a network's whole record can be against it
_DEGREES = 4.0  # of the t by which errors are scored, so that no one reading decides
_LEAST_TRUST = 1e-5


def trusted_field(
    design: Design, covariance: Covariance, prior: Coefficients, day: Readings
) -> Field:
    """The day's field, with each further network's readings given its `trust`."""
    (field,), (log_ratios,) = evidence(design, covariance, prior, [day])
    trusts = trust(log_ratios + design.poor_record)[day.network]
    if (trusts == 1).all():
        return field
    return condition(covariance, prior, [replace(day, trust=trusts)])[0]


def trust(log_ratios: np.ndarray) -> np.ndarray:
    """The posterior chance that a network is sound, over the prior chance, and at most 1."""
    return np.clip(expit(PRIOR_LOG_ODDS + log_ratios) / expit(PRIOR_LOG_ODDS), _LEAST_TRUST, 1.0)


def poor_record(log_ratios: np.ndarray) -> np.ndarray:
    """What is added to each day's evidence, (networks,), from all the days', (days, networks). It
    is 0 but for a network that does harm on most days, as one does that has stuck."""
    days = [column[column != 0] for column in log_ratios.T]
    medians = np.array([np.median(column) if len(column) else 0.0 for column in days])
    return np.minimum(medians, 0.0) * np.minimum(list(map(len, days)), RECORD_DAYS)


def evidence(
    design: Design, covariance: Covariance, prior: Coefficients, days: Sequence[Readings]
) -> tuple[list[Field], np.ndarray]:
    """Each day's field if all its networks are trusted; and the log likelihood ratios that they
    are sound, (days, networks). These are 0 for the reference, and for a network that is absent."""
    fields = condition(covariance, prior, days)
    log_ratios = np.zeros((len(days), len(design.calibration.slope)))
    further = np.setdiff1d(np.concatenate([day.network for day in days]), 0)

    def given_only(number: int) -> list[Field]:
        chosen = [day.take(np.isin(day.network, (0, number))) for day in days]
        return condition(covariance, prior, chosen)

    alone = given_only(0) if len(further) else []
    for number in further:
        beside = fields if len(further) == 1 else given_only(number)
        for at, pair in enumerate(zip(alone, beside, strict=True)):
            if number in days[at].network:
                log_ratios[at, number] = _log_ratio(*pair, prior, design.first_bias + number - 1)
    return fields, log_ratios


def _log_ratio(alone: Field, beside: Field, prior: Coefficients, bias: int) -> float:
    """`bias` is the position of the network's bias among the coefficients."""
    values, count = alone.readings.values, len(alone.readings)
    variance = alone.left_out.variance * np.exp(np.maximum(alone.left_out.log_scale, 0.0))
    without = (values - alone.left_out.mean) ** 2 / variance
    with_it = (values - beside.left_out.mean[:count]) ** 2 / variance
    departure = beside.coefficients.mean[bias] - prior.mean[bias]
    unusual = departure**2 / prior.covariance[bias, bias] / np.exp(max(alone.log_scale, 0.0))
    return TEMPERING * (_log_t(with_it) - _log_t(without)) + _log_t(unusual) - _log_t(1.0)


def _log_t(squared_scores: np.ndarray | float) -> float:
    """The sum of their log densities under Student's t, up to a constant."""
    return float(-(_DEGREES + 1) / 2 * np.log1p(squared_scores / _DEGREES).sum())
