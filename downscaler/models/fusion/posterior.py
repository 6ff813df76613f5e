"""One day, given what the days share."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from downscaler.covariates.sites import Sites
from downscaler.models.base import Day, NeverBorrows, Residuals, Summary
from downscaler.models.fusion.record import Record
from downscaler.models.fusion.regressors import DayTerms, Terms
from downscaler.models.fusion.shared import Shared
from downscaler.stats.covariances.two_scale import FieldPoints, featureless
from downscaler.stats.distributions.predictive import Persistence
from downscaler.stats.distributions.scale_mixture import ScaleMixture, scale_mixture
from downscaler.stats.joint.covariance import FieldCovariance
from downscaler.stats.joint.errors import JointErrors, KrigedField, LowRankError
from downscaler.stats.vecchia.covariance import Places, Readings
from downscaler.stats.vecchia.field import Estimate, Field
from downscaler.stats.vecchia.spread import Parts

Part = tuple[Field | None, FieldPoints, Estimate, np.ndarray, np.ndarray]
"""A field at some places: its estimate, its loadings, and its variance once spread."""


@dataclass(frozen=True, eq=False)
class FusionPool(NeverBorrows):
    terms: Terms
    shared: Shared
    summary: Summary

    def fit(self, day: Day, others: Sequence[Day], rng: np.random.Generator) -> "FusionDay":
        terms = DayTerms(self.terms, day)
        readings, order = self.shared.reader.readings(record := Record.of(terms))
        level = self.shared.reader.scales.level(record.raw[order])
        summary = Summary(borrowed=not len(readings))
        return FusionDay(self.shared, terms, level, readings, self.shared.field(readings), summary)


@dataclass(frozen=True, eq=False)
class FusionDay:
    shared: Shared
    terms: DayTerms
    level: float | None
    readings: Readings
    field: Field
    summary: Summary

    def places(self, sites: Sites) -> Places:
        return self.shared.reader.scales.places(sites.xyz, self.terms.raw(sites), self.level)

    def predict(self, sites: Sites, threads: int = 1, moments_only: bool = False) -> ScaleMixture:
        return self._predict(sites, threads)[0]

    def joint(self, sites: Sites, threads: int = 1) -> JointErrors:
        z, parts = self._predict(sites, threads)
        layers, common, own = [], [], np.zeros((2, len(sites)))
        for lasts, (field, places, estimate, loadings, variance) in enumerate(parts):
            if field is None:
                continue
            # The spread widens each part of the field's own variance alike.
            scale, covariance = np.sqrt(variance / estimate.variance), field.covariance
            noise = covariance.noise_of(places) + covariance.site
            left = np.maximum(estimate.variance - noise - (loadings**2).sum(axis=1), 0.0)
            known = covariance.noise_of(field.readings) + covariance.site
            smooth, own[lasts] = FieldCovariance(replace(covariance, site=0.0)), scale**2 * noise
            layers.append(
                KrigedField(smooth, field.readings, known, places, left, scale, bool(lasts))
            )
            common.append(LowRankError.of(scale[:, None] * loadings, bool(lasts)))
        return JointErrors(z, layers, common, *own)

    def _predict(self, sites: Sites, threads: int) -> tuple[ScaleMixture, list[Part]]:
        shared, places = self.shared, self.places(sites)
        lasts, lasting_loadings, habit = self._lasting(sites, places, threads)
        day, loadings = self.field.with_loadings(places, threads)
        scales = shared.reader.scales
        daily, lasting = (scales.value_spread**2 * v for v in self._variances(day, lasts, habit))
        mean = scales.value_centre + scales.value_spread * (day.mean + lasts.mean)
        own = Persistence(lasting / (daily + lasting), 1.0)
        z = scale_mixture(mean, daily + lasting, shared.spread.shape, shared.reader.transform, own)
        return z, [
            (self.field, places, day, loadings, daily),
            (shared.lasting.field, featureless(sites.xyz), lasts, lasting_loadings, lasting),
        ]

    def _lasting(
        self, sites: Sites, places: Places, threads: int
    ) -> tuple[Estimate, np.ndarray, np.ndarray]:
        """With its loadings, and the habit. It is the same on each day at the same targets."""
        lasting = self.shared.lasting
        design, kept = places.design[:, lasting.columns], sites.cache.get("lasting")
        if not (kept and kept[0] is lasting and np.array_equal(kept[1], design)):
            habit = lasting.instruments.habit_near(places.xyz)
            found = *lasting.with_loadings(places, threads), habit
            kept = sites.cache["lasting"] = lasting, design, found
        return kept[2]

    def _variances(
        self, day: Estimate, lasts: Estimate, habit: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        shared = self.shared
        daily, lasting = shared.spread.variances(
            Parts.of(day, lasts, self.field.roughness, habit, shared.usual)
        )
        return daily * (1 + shared.unsure), lasting * (1 + shared.unsure)

    def residuals(self) -> Residuals:
        rows, lasting = self.readings.network == 0, self.shared.lasting
        own, left = self.readings.take(rows), self.field.left_out
        day = Estimate(left.mean[rows], left.variance[rows], left.roughness[rows])
        lasts = lasting.left_out(own)
        habit = lasting.instruments.habit_near(own.xyz, apart=True)
        daily, lasts_variance = self._variances(day, lasts, habit)
        total = daily + lasts_variance
        scores = (own.values - day.mean - lasts.mean) / np.sqrt(total)
        detrended = own.values - own.design @ self.field.coefficients.mean
        if lasting.field:
            detrended -= own.design[:, lasting.columns] @ lasting.field.coefficients.mean
        return Residuals(own.xyz, scores, None, lasts_variance / total, detrended)
