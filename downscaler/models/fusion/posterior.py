"""One day, given what the days share."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from downscaler.covariates.sites import Sites
from downscaler.models.base import Day, Discount, NeverBorrows, Residuals, Summary
from downscaler.models.fusion.design import DayReadings, Design
from downscaler.models.fusion.discounts import discounts
from downscaler.models.fusion.persistent import MOST_LOADINGS, AtPlaces, seasons
from downscaler.models.fusion.record import Record
from downscaler.models.fusion.regressors import DayTerms
from downscaler.models.fusion.trust import trusted_field
from downscaler.models.fusion.variances import (
    Persistent,
    Variances,
    left_out_persistent,
)
from downscaler.stats.covariances.two_scale import FieldPoints, featureless
from downscaler.stats.distributions.predictive import Persistence
from downscaler.stats.distributions.scale_mixture import ScaleMixture, scale_mixture
from downscaler.stats.joint.covariance import FieldCovariance
from downscaler.stats.joint.errors import JointErrors, KrigedField, LowRankError
from downscaler.stats.vecchia.coefficients import Coefficients
from downscaler.stats.vecchia.covariance import Covariance
from downscaler.stats.vecchia.field import Estimate, Field


@dataclass(frozen=True, eq=False)
class Shared:
    """What the days share: all that is needed to condition on a day, and to predict it."""

    design: Design
    covariance: Covariance
    coefficients: Coefficients
    variances: Variances


class _Layer(NamedTuple):
    """The day's field or u's, at some places. `variance` is its part of equation (5), on the
    transformed scale."""

    field: Field
    places: FieldPoints
    estimate: Estimate
    loadings: np.ndarray
    variance: np.ndarray


@dataclass(frozen=True, eq=False)
class FusionPool(NeverBorrows):
    """The fitted model, which can be conditioned on any day."""

    shared: Shared
    summary: Summary

    def fit(self, day: Day, lenders: Sequence[Day], rng: np.random.Generator) -> "FusionDay":
        """Condition βt, wt and the local effects on the day's readings."""
        shared, design = self.shared, self.shared.design
        record = Record.of(terms := DayTerms(design.terms, day))
        order = record.order
        given = design.readings(record := record.only(order))
        field = trusted_field(design, shared.covariance, shared.coefficients, given.readings)
        return FusionDay(
            shared, terms, record, order, given, field, Summary(borrowed=not len(order))
        )


@dataclass(frozen=True, eq=False)
class FusionDay:
    """One day's posterior. The `record` has the day's rows in this `order`. `field` is all of
    equation (1) but u, given its readings."""

    shared: Shared
    terms: DayTerms
    record: Record
    order: np.ndarray
    given: DayReadings
    field: Field
    summary: Summary

    def predict(self, sites: Sites, threads: int = 1, moments_only: bool = False) -> ScaleMixture:
        """Equation (1) for a new reference reading at each site, with the variance of (5)."""
        return self._predict(sites, threads)[0]

    def joint(self, sites: Sites, threads: int = 1) -> JointErrors:
        """The errors of the day's field and of u. Each has a kriged field, a low-rank term from its
        coefficients, and a term that is independent between sites.
        """
        z, layers = self._predict(sites, threads)
        fields, common, independent = [], [], np.zeros((2, len(sites)))
        for persistent, (field, places, estimate, loadings, variance) in enumerate(layers):
            # Equation (5) widens each part of the field's own variance alike.
            scale, covariance = np.sqrt(variance / estimate.variance), field.covariance
            noise = covariance.new_noise(places) + covariance.site
            left = np.maximum(estimate.variance - noise - (loadings**2).sum(axis=1), 0.0)
            # Between the errors, correlation is taken to be alike in all directions.
            isotropic = replace(covariance, site=0.0, stretch_east=1.0, stretch_northeast=1.0)
            smooth = FieldCovariance(isotropic)
            given = field.readings, field.noise + covariance.site
            independent[persistent] = scale**2 * noise
            fields.append(KrigedField(smooth, *given, places, left, scale, bool(persistent)))
            common.append(LowRankError.of(scale[:, None] * loadings, bool(persistent)))
        return JointErrors(z, fields, common, *independent)

    def _predict(self, sites: Sites, threads: int) -> tuple[ScaleMixture, list[_Layer]]:
        design, variances = self.shared.design, self.shared.variances
        scales = design.calibration.scales
        columns = design.encoding.columns(design.terms, self.terms.covariates(sites))
        site_terms, log_scale = self._site_terms(sites, columns[:, design.encoding.fixed], threads)
        season = seasons([self.record.date], len(site_terms))[0]
        trend = site_terms[0].trend if site_terms else np.zeros(len(sites))
        u = Persistent.of([term.estimate for term in site_terms], season, trend, log_scale)

        gridded = scales.places(sites.xyz, self.terms.gridded(sites), self.given.level)
        places, omitted = design.places(gridded, columns, trend, np.zeros(len(sites)))
        day, loadings = self.field.with_loadings(places, MOST_LOADINGS, threads)
        day = day._replace(variance=day.variance + omitted)

        parts = variances.of(day, u)
        daily, persistent = (scales.value_sd**2 * variance for variance in parts)
        mean, total = (
            scales.value_centre + scales.value_sd * (day.mean + u.mean),
            daily + persistent,
        )
        share, transform = Persistence(persistent / total, 1.0), design.calibration.transform
        layers = [_Layer(self.field, places, day, loadings, daily)]
        if site_terms:
            field = design.site_terms[0].field
            layers.append(
                _Layer(
                    field,
                    featureless(sites.xyz),
                    site_terms[0].estimate,
                    site_terms[0].loadings,
                    persistent,
                )
            )
        return scale_mixture(mean, total, variances.daily.shape, transform, share), layers

    def _site_terms(
        self, sites: Sites, covariates: np.ndarray, threads: int
    ) -> tuple[list[AtPlaces], np.ndarray]:
        """Each `SiteTerm.at` the sites, and the instruments' variance scale near them. They are the
        same on each day, and so are kept with the sites."""
        design, kept = self.shared.design, sites.cache.get("site terms")
        if not (kept and kept[0] is design and np.array_equal(kept[1], covariates)):
            estimates = [term.at(sites.xyz, covariates, threads) for term in design.site_terms]
            scale = design.instruments.log_scale_near(sites.xyz)
            kept = sites.cache["site terms"] = design, covariates, (estimates, scale)
        return kept[2]

    def residuals(self) -> Residuals:
        """Leave-one-site-out residuals of the reference network's readings."""
        design, given, rows = self.shared.design, self.given, self.record.network == 0
        readings, day = given.readings.take(rows), self.field.left_out.take(rows)
        u, values = left_out_persistent(design, self.record, given), readings.values
        daily, persistent = self.shared.variances.of(day, u)
        errors = values + given.persistent[rows] - day.mean - u.mean
        # The fields' pattern is what is left without the trends and the local effects.
        detrended = values - readings.design @ self.field.coefficients.mean
        detrended += (given.persistent - given.trend - self.field.amplitudes)[rows]
        for term in design.site_terms[:1]:
            detrended -= term.field.coefficients.mean[0]
        total = daily + persistent
        return Residuals(readings.xyz, errors / np.sqrt(total), None, persistent / total, detrended)

    def discounts(self) -> list[Discount]:
        """The readings, instruments and networks that count for much less than usual today."""
        return discounts(self.shared.design, self.record, self.order, self.given, self.field)
