"""The fitted model, and one day's predictions from it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from downscaler.covariates.proxy import Columns
from downscaler.covariates.sites import Sites
from downscaler.models.base import Day, Domain, NeverBorrows, Residuals, Summary, bias_columns
from downscaler.models.regressors import Regressors
from downscaler.stats.covariances.correlation import Exponential
from downscaler.stats.covariances.two_scale import featureless
from downscaler.stats.distributions.copula import PERSISTENT_RHO
from downscaler.stats.distributions.predictive import NormalMixture, Persistence, mixture_of
from downscaler.stats.distributions.transforms import Identity
from downscaler.stats.joint.covariance import stationary
from downscaler.stats.joint.errors import JointErrors, KrigedField, LowRankError
from downscaler.stats.space_time.day_fields import SITE_RANGE_KM, DayFields, day_fields
from downscaler.stats.space_time.lines import Lines, krige_lines
from downscaler.stats.space_time.panel import Panel
from downscaler.stats.space_time.parameters import Local
from downscaler.stats.space_time.sampler import State
from downscaler.stats.space_time.site_errors import site_errors


@dataclass(frozen=True)
class Standardisation:
    """The fit works on standardised values, so its priors are the same in any units."""

    x_mean: float
    x_sd: float
    y_mean: float
    y_sd: float

    @property
    def to_coefficients(self) -> np.ndarray:
        """The (2, 2) matrix that takes a standardised (intercept, slope) to the transformed data's
        units. `y_mean` must then be added to the intercept.
        """
        return self.y_sd * np.array([[1, -self.x_mean / self.x_sd], [0, 1 / self.x_sd]])


@dataclass(frozen=True)
class SpaceTimePool(NeverBorrows):
    """The `states` of the chain that predictions use. `first` is the `Domain.step` of the panel's
    first day.
    """

    regressors: Regressors
    domain: Domain
    scales: Standardisation
    first: int
    panel: Panel
    local: Local
    states: list[State]
    summary: Summary

    def fit(self, day: Day, lenders: Sequence[Day], rng: np.random.Generator) -> "SpaceTimeDay":
        """Take the day's βₜ and local terms from each state, drawing those that it lacks."""
        self.regressors.response(day)  # fails the day if the pool had to leave it out
        number = self.domain.step(day.date) - self.first
        fields = [day_fields(self.panel, self.local, state, number, rng) for state in self.states]
        return SpaceTimeDay(self, day, fields, Summary(borrowed=not len(day.values)))


@dataclass(frozen=True)
class SpaceTimeDay:
    """One day's posterior. `fields` has its terms for each state of the chain."""

    pool: SpaceTimePool
    day: Day
    fields: list[DayFields]
    summary: Summary

    def predict(self, sites: Sites, threads: int = 1, moments_only: bool = False) -> NormalMixture:
        """(3.7) at the sites, as a mixture of normals over the draws."""
        return self._predict(sites, threads)[0]

    def joint(self, sites: Sites, threads: int = 1) -> JointErrors:
        """The errors as a kriged field for each process, plus the spread of the draws' means, plus
        the nugget. A process that is each site's own is independent between sites.
        """
        z, lines, design = self._predict(sites, threads)
        unit, targets = self.pool.scales.y_sd, featureless(sites.xyz)
        site, layers = np.zeros(len(sites)), []
        for component in lines.components(design):
            if np.isclose(component.range_km, SITE_RANGE_KM):
                site += (unit * component.scale) ** 2 * component.kriging_variance
                continue
            places = featureless(self.pool.panel.xyz[: None if component.observed else 0])
            covariance, exact = (
                stationary(Exponential(component.range_km), 1.0),
                np.zeros(len(places)),
            )
            variance, scale = component.kriging_variance, unit * component.scale
            persists = component.rho >= PERSISTENT_RHO
            layer = KrigedField(covariance, places, exact, targets, variance, scale, persists)
            layers.append(layer)
        noise = np.full(len(sites), unit**2 * lines.nuggets.mean())
        return JointErrors(z, layers, [LowRankError.between_draws(z)], noise, site)

    def _predict(self, sites: Sites, threads: int) -> tuple[NormalMixture, Lines, np.ndarray]:
        regressors, scales = self.pool.regressors, self.pool.scales
        design = regressors.design(self.day, regressors.field(self.day), sites)
        design[:, 1] = (design[:, 1] - scales.x_mean) / scales.x_sd
        lines = krige_lines(self.pool.panel, self.fields, sites, threads)

        def components(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            m, v = lines.combination(rows, design[rows])
            return scales.y_mean + scales.y_sd * m, scales.y_sd**2 * (v + lines.nuggets)

        z = mixture_of(components, len(sites), len(lines.nuggets), regressors.response_transform)
        persistent, rho = lines.persistent_variance(design)
        share = np.minimum(scales.y_sd**2 * persistent / z.cumulants.variance, 1.0)
        return replace(z, persistence=Persistence(share, rho) if rho else None), lines, design

    def residuals(self) -> Residuals:
        """Leave-one-site-out residuals, from the chain's last state."""
        pool = self.pool
        observed = pool.panel.days[pool.domain.step(self.day.date) - pool.first]
        errors, variances, persistent = site_errors(pool.panel, observed, self.fields[-1])
        xyz = pool.panel.xyz[observed.places]
        detrended = observed.y - observed.columns[:, :2] @ self.fields[-1].overall.mean(axis=0)
        return Residuals(xyz, errors / np.sqrt(variances), None, persistent / variances, detrended)

    def bias(self, sites: Sites, threads: int = 1) -> Columns:
        """The mean and sd of β₀ₜ + β₀(s, t) and of β₁ₜ + β₁(s, t), each (sites,), on the
        transformed scale.
        """
        lines, scales = krige_lines(self.pool.panel, self.fields, sites, threads), self.pool.scales

        def moments(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            def components(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
                return lines.combination(rows, np.tile(weights, (len(rows), 1)))

            z = mixture_of(components, len(sites), len(lines.nuggets), Identity()).cumulants
            return z.mean, z.variance

        (intercept, variance), slope = map(moments, scales.to_coefficients)
        return bias_columns((intercept + scales.y_mean, variance), slope)
