"""The fit of equation (5), to the errors at sites that are left out."""

from collections.abc import Iterator, Sequence

import numpy as np

from downscaler.models.fusion.design import Design
from downscaler.models.fusion.priors import DAILY_POWERS, PERSISTENT_POWERS
from downscaler.models.fusion.record import Record
from downscaler.models.fusion.variances import (
    Persistent,
    Variances,
    daily_features,
    left_out_persistent,
    persistent_features,
    persistent_variances,
)
from downscaler.stats.kriging.neighbours import scattered
from downscaler.stats.vecchia.coefficients import Coefficients
from downscaler.stats.vecchia.conditioning import condition
from downscaler.stats.vecchia.covariance import Covariance
from downscaler.stats.vecchia.field import Estimate
from downscaler.stats.vecchia.variance_model import VarianceModel

FOLDS = 6
_MOST_READINGS, _MOST_FITS = 120_000, 900  # that are conditioned on, over all the days and folds
_BATCH_READINGS = 30_000
_FITTED_PARAMETERS = 4  # of u's covariance, in effect: its sites' errors are too small by so many


def learn_variances(
    records: Sequence[Record], design: Design, covariance: Covariance, coefficients: Coefficients
) -> Variances:
    """u's model is fitted to the sites' leave-one-out errors. The day's is fitted to the errors of
    predicting each sixth of the reference sites from the rest, just as new places would be."""
    persistent = _learn_persistent(design)
    held_out = list(_held_out(records, design, covariance, coefficients))
    variance = np.concatenate([day.variance for day, _, _ in held_out])
    usual, further, features = float(np.median(variance)), [], []
    for day, u, _ in held_out:
        parts = persistent_variances(persistent, u)
        further.append(day.local_variance + sum(parts))
        features.append(daily_features(day, u, usual))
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
        features = persistent_features(estimate)
    model = VarianceModel.learn(errors, variance, known, features, PERSISTENT_POWERS)
    model.powers[0] += np.log1p(_FITTED_PARAMETERS / max(len(errors), 1))
    return model


def _held_out(
    records: Sequence[Record], design: Design, covariance: Covariance, coefficients: Coefficients
) -> Iterator[tuple[Estimate, Persistent, np.ndarray]]:
    """For each day and fold: the two estimates at the held-out sites, and the errors."""
    size = np.mean([len(record.values) for record in records])
    fits = int(np.clip(_MOST_READINGS / size, FOLDS, _MOST_FITS))
    each = int(np.clip(round(fits / len(records)), 1, FOLDS))
    pairs = []
    for number, record in enumerate(records):
        day = design.readings(record)
        folds = np.where(record.network, -1, (scattered(record.xyz) * FOLDS).astype(int))
        reference = record.network == 0
        u = left_out_persistent(design, record, day)
        for fold in np.roll(np.unique(folds[reference]), number * each)[:each]:
            pairs.append((day, folds == fold, u.take(folds[reference] == fold)))
    step = max(int(_BATCH_READINGS / size), 1)
    for batch in (pairs[first : first + step] for first in range(0, len(pairs), step)):
        given = [day.readings.take(~held) for day, held, _ in batch]
        fields = condition(covariance, coefficients, given)
        for field, (day, held, u) in zip(fields, batch, strict=True):
            estimate = field.at(at := day.readings.take(held))
            yield estimate, u, at.values + day.persistent[held] - estimate.mean - u.mean
