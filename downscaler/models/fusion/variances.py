"""Equation (5): the variance of a prediction, as sites that are left out bear it out."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from downscaler.models.fusion.design import DayReadings, Design
from downscaler.models.fusion.persistent import seasons
from downscaler.models.fusion.priors import DAILY_POWERS
from downscaler.models.fusion.record import Record
from downscaler.stats.vecchia.field import Estimate
from downscaler.stats.vecchia.variance_model import VarianceModel

PLUME_LOG_SCALE = 1.0  # a local log scale has a power of its own beyond this
_KRIGING_LOG_RATIO = 1.0  # beyond it, held-out sites say little of how the variance should grow
_LEVELS = -3.0, 4.0  # the standardised predictions between which the variance may follow them


class Persistent(NamedTuple):
    """u at some points on one day. Each array is (points,). `term` is its part that has no season.
    `trend` is `SiteTerm.trend`, and `site_log_scale` is `Instruments.log_scale_near`."""

    term: Estimate
    mean: np.ndarray
    seasonal_variance: np.ndarray
    trend: np.ndarray
    site_log_scale: np.ndarray

    @classmethod
    def of(
        cls,
        estimates: Sequence[Estimate],
        season: np.ndarray,
        trend: np.ndarray,
        site_log_scale: np.ndarray,
    ) -> "Persistent":
        """From each `SiteTerm`'s estimate, of which there may be none, and the day's `seasons`."""
        zeros = np.zeros(len(site_log_scale))
        pairs = list(zip(estimates, season, strict=True))
        mean = sum((f * estimate.mean for estimate, f in pairs), zeros)
        seasonal = sum((f**2 * estimate.variance for estimate, f in pairs[1:]), zeros)
        return cls(
            estimates[0] if pairs else Estimate(*[zeros] * 4), mean, seasonal, trend, site_log_scale
        )

    def take(self, rows: np.ndarray) -> "Persistent":
        """At these of the points."""
        return Persistent(self.term.take(rows), *(array[rows] for array in self[1:]))


@dataclass(frozen=True)
class Variances:
    """The models of the day's variance and of u's. `usual` is a typical kriging variance."""

    daily: VarianceModel
    persistent: VarianceModel
    usual: float

    def of(self, day: Estimate, u: Persistent) -> tuple[np.ndarray, np.ndarray]:
        """The variance that is new each day, and that which persists, each (points,). `day` is the
        estimate of the day's field."""
        daily = day.variance * self.daily.factor(daily_features(day, u, self.usual))
        seasonal, persistent = persistent_variances(self.persistent, u)
        return daily + day.local_variance + seasonal, persistent


def left_out_persistent(design: Design, record: Record, day: DayReadings) -> Persistent:
    """u at the day's reference readings, from the other places."""
    reference = record.network == 0
    record, numbers, trend = record.only(reference), day.instrument[reference], day.trend[reference]
    estimates = [term.left_out.take(numbers) for term in design.site_terms]
    if len(new := np.flatnonzero(numbers < 0)):
        columns = design.encoding.columns(design.terms, record.covariates[new])
        for term, estimate in zip(design.site_terms, estimates, strict=True):
            kriged = term.at(record.xyz[new], columns[:, design.encoding.fixed]).estimate
            for array, values in zip(estimate, kriged, strict=True):
                array[new] = values
    scale = design.instruments.log_scale_near(record.xyz, apart=True)
    return Persistent.of(estimates, seasons([record.date], len(estimates))[0], trend, scale)


def persistent_variances(model: VarianceModel, u: Persistent) -> tuple[np.ndarray, np.ndarray]:
    """The variances of u's seasonal part and of the rest."""
    factor = model.factor(persistent_features(u.term))
    return factor * u.seasonal_variance, factor * u.term.variance + u.term.local_variance


def persistent_features(estimate: Estimate) -> np.ndarray:
    """(points, len(`PERSISTENT_POWERS`))."""
    ones = np.ones(len(estimate.mean))
    return np.column_stack([ones, estimate.log_scale, np.clip(estimate.mean, *_LEVELS)])


def daily_features(day: Estimate, u: Persistent, usual: float) -> np.ndarray:
    """(points, len(`DAILY_POWERS`))."""
    features = {
        "constant": np.ones(len(day.mean)),
        "nearby": day.log_scale,
        "plume": np.maximum(day.log_scale - PLUME_LOG_SCALE, 0),
        "sites": u.site_log_scale,
        "level": np.clip(day.mean + u.mean, *_LEVELS),
        "kriging": np.clip(np.log(day.variance / usual), -_KRIGING_LOG_RATIO, _KRIGING_LOG_RATIO),
        "land_use": np.clip(u.trend, *_LEVELS),
    }
    return np.column_stack([features[name] for name in DAILY_POWERS])
