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

_FieldAtSites = tuple[Field | None, FieldPoints, Estimate, np.ndarray, np.ndarray]
"""A field at some places: its estimate, its loadings, and its variance once spread."""


@dataclass(frozen=True, eq=False)
class FusionPool(NeverBorrows):
    """The fitted model, which can be conditioned on any day."""

    terms: Terms
    shared: Shared
    summary: Summary

    def fit(self, day: Day, lenders: Sequence[Day], rng: np.random.Generator) -> "FusionDay":
        """Condition βt and wt on the day's readings, calibrated and less u."""
        terms = DayTerms(self.terms, day)
        readings, order = self.shared.reader.readings(record := Record.of(terms))
        level = self.shared.reader.scales.level(record.raw[order])
        summary = Summary(borrowed=not len(readings))
        return FusionDay(self.shared, terms, level, readings, self.shared.field(readings), summary)


@dataclass(frozen=True, eq=False)
class FusionDay:
    """One day's posterior. `level` is `Scales.level` at its readings, and `field` is xt · βt + wt
    given them.
    """

    shared: Shared
    terms: DayTerms
    level: float | None
    readings: Readings
    field: Field
    summary: Summary

    def places(self, sites: Sites) -> Places:
        """The sites with the day's standardised regressors."""
        return self.shared.reader.scales.places(sites.xyz, self.terms.raw(sites), self.level)

    def predict(self, sites: Sites, threads: int = 1, moments_only: bool = False) -> ScaleMixture:
        """Equation (1) for a new reference reading at each site, with the spread of (5)."""
        return self._predict(sites, threads)[0]

    def joint(self, sites: Sites, threads: int = 1) -> JointErrors:
        """The errors of the day's field and of u. Each has a kriged field, a low-rank term from its
        coefficients, and a term that is independent between sites.
        """
        z, fields = self._predict(sites, threads)
        layers, common, independent = [], [], np.zeros((2, len(sites)))
        for persistent, (field, places, estimate, loadings, variance) in enumerate(fields):
            if field is None:
                continue
            # The spread widens each part of the field's own variance alike.
            scale, covariance = np.sqrt(variance / estimate.variance), field.covariance
            noise = covariance.noise_of(places) + covariance.site
            left = np.maximum(estimate.variance - noise - (loadings**2).sum(axis=1), 0.0)
            known = covariance.noise_of(field.readings) + covariance.site
            smooth = FieldCovariance(replace(covariance, site=0.0))
            independent[persistent] = scale**2 * noise
            layers.append(
                KrigedField(smooth, field.readings, known, places, left, scale, bool(persistent))
            )
            common.append(LowRankError.of(scale[:, None] * loadings, bool(persistent)))
        return JointErrors(z, layers, common, *independent)

    def _predict(self, sites: Sites, threads: int) -> tuple[ScaleMixture, list[_FieldAtSites]]:
        shared, places = self.shared, self.places(sites)
        persistent, lasting_loadings, habit = self._lasting(sites, places, threads)
        day, loadings = self.field.with_loadings(places, threads)
        scales = shared.reader.scales
        variances = self._variances(day, persistent, habit)
        daily, lasting = (scales.value_spread**2 * variance for variance in variances)
        mean = scales.value_centre + scales.value_spread * (day.mean + persistent.mean)
        total = daily + lasting
        share = Persistence(lasting / total, 1.0)
        z = scale_mixture(mean, total, shared.spread.shape, shared.reader.transform, share)
        return z, [
            (self.field, places, day, loadings, daily),
            (shared.lasting.field, featureless(sites.xyz), persistent, lasting_loadings, lasting),
        ]

    def _lasting(
        self, sites: Sites, places: Places, threads: int
    ) -> tuple[Estimate, np.ndarray, np.ndarray]:
        """With its loadings, and the habit. It is the same on each day at the same targets."""
        lasting = self.shared.lasting
        design, kept = places.design[:, lasting.columns], sites.cache.get("lasting")
        if not (kept and kept[0] is lasting and np.array_equal(kept[1], design)):
            habit = lasting.instruments.habit_near(places.xyz)
            estimates = *lasting.with_loadings(places, threads), habit
            kept = sites.cache["lasting"] = lasting, design, estimates
        return kept[2]

    def _variances(
        self, day: Estimate, persistent: Estimate, habit: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        shared = self.shared
        daily, lasting = shared.spread.variances(
            Parts.of(day, persistent, self.field.roughness, habit, shared.usual)
        )
        return daily * (1 + shared.unsure), lasting * (1 + shared.unsure)

    def residuals(self) -> Residuals:
        """Leave-one-site-out residuals of the reference network's readings."""
        rows, lasting = self.readings.network == 0, self.shared.lasting
        reference, left = self.readings.take(rows), self.field.left_out
        day = Estimate(left.mean[rows], left.variance[rows], left.roughness[rows])
        persistent = lasting.left_out(reference)
        habit = lasting.instruments.habit_near(reference.xyz, apart=True)
        daily, persistent_variance = self._variances(day, persistent, habit)
        total = daily + persistent_variance
        scores = (reference.values - day.mean - persistent.mean) / np.sqrt(total)
        detrended = reference.values - reference.design @ self.field.coefficients.mean
        if lasting.field:
            detrended -= reference.design[:, lasting.columns] @ lasting.field.coefficients.mean
        return Residuals(reference.xyz, scores, None, persistent_variance / total, detrended)
