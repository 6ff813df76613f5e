"""Equation (5): the variance of a prediction, as sites that are left out bear it out."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from downscaler.models.fusion.design import Design
from downscaler.models.fusion.persistent import seasons
from downscaler.models.fusion.priors import DAILY_POWERS, PERSISTENT_POWERS
from downscaler.models.fusion.record import Record
from downscaler.models.fusion.trust import RADIUS_KM
from downscaler.stats.kriging.neighbours import scattered
from downscaler.stats.vecchia.coefficients import Coefficients
from downscaler.stats.vecchia.conditioning import condition
from downscaler.stats.vecchia.covariance import Covariance
from downscaler.stats.vecchia.field import Estimate, Field
from downscaler.stats.vecchia.variance_model import VarianceModel

FOLDS = 6
_MOST_READINGS, _MOST_FITS = 120_000, 900  # that are conditioned on, over all the days and folds
_BATCH_READINGS = 30_000
_FITTED_PARAMETERS = 4  # of u's covariance, in effect: its sites' errors are too small by so many
PLUME_LOG_SCALE = 1.0  # a local log scale has a power of its own beyond this
_LEVELS = -3.0, 4.0  # the standardised predictions between which the variance may follow them


class Persistent(NamedTuple):
    """u at some points on one day. Each array is (points,). `term` is its part that has no season.
    `site_log_scale` is `Instruments.log_scale_near`."""

    term: Estimate
    mean: np.ndarray
    seasonal_variance: np.ndarray
    site_log_scale: np.ndarray

    @classmethod
    def of(
        cls, estimates: Sequence[Estimate], season: np.ndarray, site_log_scale: np.ndarray
    ) -> "Persistent":
        """From each `SiteTerm`'s estimate, of which there may be none, and the day's `seasons`."""
        zeros = np.zeros(len(site_log_scale))
        pairs = list(zip(estimates, season, strict=True))
        mean = sum((f * estimate.mean for estimate, f in pairs), zeros)
        seasonal = sum((f**2 * estimate.variance for estimate, f in pairs[1:]), zeros)
        return cls(estimates[0] if pairs else Estimate(*[zeros] * 4), mean, seasonal, site_log_scale)

    def take(self, rows: np.ndarray) -> "Persistent":
        """At these of the points."""
        return Persistent(self.term.take(rows), *(array[rows] for array in self[1:]))


@dataclass(frozen=True)
class Variances:
    """The models of the day's variance and of u's. `usual` is a typical kriging variance."""

    daily: VarianceModel
    persistent: VarianceModel
    usual: float

    def of(
        self, field: Field, day: Estimate, u: Persistent, amplification: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The variance that is new each day, and that which persists, each (points,). `day` is the
        `field`'s estimate, and `amplification` is how many times its usual size u is that day."""
        daily = day.variance * self.daily.factor(_daily_features(field, day, u, self.usual))
        seasonal, persistent = _of_persistent(self.persistent, u, amplification)
        return daily + day.local_variance + seasonal, persistent


def amplification(design: Design, field: Field) -> float:
    """How many times its usual size u is on the field's day."""
    return 1 + float(field.coefficients.mean[-1]) * design.amplified


def left_out_persistent(design: Design, record: Record, numbers: np.ndarray) -> Persistent:
    """u at some readings, from the other places. `numbers` are their instruments', or -1."""
    estimates = [term.left_out.take(numbers) for term in design.site_terms]
    if len(new := np.flatnonzero(numbers < 0)):
        columns = design.encoding.columns(design.terms, record.covariates[new])
        for term, estimate in zip(design.site_terms, estimates, strict=True):
            kriged = term.at(record.xyz[new], columns[:, design.encoding.fixed])[0]
            for array, values in zip(estimate, kriged, strict=True):
                array[new] = values
    scale = design.instruments.log_scale_near(record.xyz, apart=True)
    return Persistent.of(estimates, seasons([record.date], len(estimates))[0], scale)


def learn_variances(
    records: Sequence[Record], design: Design, covariance: Covariance, coefficients: Coefficients
) -> Variances:
    """u's model is fitted to the sites' leave-one-out errors. The day's is fitted to the errors of
    predicting each sixth of the reference sites from the rest, just as new places would be."""
    persistent = _learn_persistent(design)
    held_out = list(_held_out(records, design, covariance, coefficients))
    variance = np.concatenate([day.variance for _, day, _, _ in held_out])
    usual, further, features = float(np.median(variance)), [], []
    for field, day, u, _ in held_out:
        parts = _of_persistent(persistent, u, amplification(design, field))
        further.append(day.local_variance + sum(parts))
        features.append(_daily_features(field, day, u, usual))
    errors = np.concatenate([errors for *_, errors in held_out])
    known = errors, variance, np.concatenate(further), np.vstack(features)
    return Variances(VarianceModel.learn(*known, DAILY_POWERS), persistent, usual)


def _learn_persistent(design: Design) -> VarianceModel:
    errors, variance, known = np.empty((3, 0))
    features = np.empty((0, len(PERSISTENT_POWERS)))
    for term in design.site_terms[:1]:
        rows, readings = design.instruments.network == 0, term.field.readings
        estimate, known = term.left_out.take(rows), readings.extra_variance[rows]
        errors, variance = readings.values[rows] - estimate.mean, estimate.variance
        features = _persistent_features(estimate)
    model = VarianceModel.learn(errors, variance, known, features, PERSISTENT_POWERS)
    model.powers[0] += np.log1p(_FITTED_PARAMETERS / max(len(errors), 1))
    return model


def _held_out(
    records: Sequence[Record], design: Design, covariance: Covariance, coefficients: Coefficients
) -> Any:
    """For each day and fold: its field, the two estimates at the held-out sites, and the errors."""
    size = np.mean([len(record.values) for record in records])
    fits = int(np.clip(_MOST_READINGS / size, FOLDS, _MOST_FITS))
    each = int(np.clip(round(fits / len(records)), 1, FOLDS))
    pairs = []
    for number, record in enumerate(records):
        day = design.readings(record)
        folds = np.where(record.network, -1, (scattered(record.xyz) * FOLDS).astype(int))
        reference = record.network == 0
        u = left_out_persistent(design, record.only(reference), day.instrument[reference])
        for fold in np.roll(np.unique(folds[reference]), number * each)[:each]:
            pairs.append((day, folds == fold, u.take(folds[reference] == fold)))
    step = max(int(_BATCH_READINGS / size), 1)
    for batch in (pairs[first : first + step] for first in range(0, len(pairs), step)):
        given = [day.readings.take(~held) for day, held, _ in batch]
        fields = condition(covariance, coefficients, given, RADIUS_KM)
        for field, (day, held, u) in zip(fields, batch, strict=True):
            at = day.readings.take(held)
            if design.amplified:
                at.design[:, -1] = u.mean
            estimate = field.at(at)
            yield field, estimate, u, at.values + day.persistent[held] - estimate.mean - u.mean


def _of_persistent(
    model: VarianceModel, u: Persistent, amplification: float
) -> tuple[np.ndarray, np.ndarray]:
    """The variances of u's seasonal part and of the rest."""
    factor = amplification**2 * model.factor(_persistent_features(u.term))
    return factor * u.seasonal_variance, factor * u.term.variance + u.term.local_variance


def _persistent_features(estimate: Estimate) -> np.ndarray:
    """(points, len(`PERSISTENT_POWERS`))."""
    ones = np.ones(len(estimate.mean))
    return np.column_stack([ones, estimate.log_scale, np.clip(estimate.mean, *_LEVELS)])


def _daily_features(field: Field, day: Estimate, u: Persistent, usual: float) -> np.ndarray:
    """(points, len(`DAILY_POWERS`))."""
    features = np.ones((len(day.mean), len(DAILY_POWERS)))
    features[:, 1], features[:, 2] = day.log_scale, np.maximum(day.log_scale - PLUME_LOG_SCALE, 0)
    features[:, 3], features[:, 4] = field.log_scale, u.site_log_scale
    features[:, 5] = np.clip(day.mean + u.mean, *_LEVELS)
    features[:, 6] = np.clip(np.log(day.variance / usual), -1, 1)
    return features
