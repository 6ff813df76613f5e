"""`fusion`: monitors, sensors, a grid and other proxies in one field, in linear time.

On the transformed scale, a reading of network n at place s on day t is

    Yt(s) = xt(s) · βt + u(s) + wt(s) + ε,    βt ~ N(β, Λ)                        (1)
    Cov wt = broad Matérn(3/2) + fine exponential, of distance and of the grid    (2)
    Cov u  = broad Matérn(3/2) + fine exponential + a part of each site's own     (3)
    reading = bias(n) + slope(n) × what the reference would read                  (4)
    Var Yt(s) = exp(c · local variance scales) × the kriging variance             (5)

    xt: the grid at three scales, covariates, proxies   `models.fusion.regressors.DayTerms.raw`
    A proxy across its gaps                       `covariates.gaps.filled`
    (1) likelihood, with βt integrated out        `stats.vecchia.likelihood.Stack`
    (1) β and Λ                                   `stats.vecchia.likelihood.learn_coefficients`
    (2), (3)                                      `stats.covariances.two_scale.TwoScale`
    Those with the variance of ε                  `stats.vecchia.covariance.Covariance`
    Their priors, and the order of the steps      `models.fusion.pooling.fit_pool`
    Their draws                                   `stats.vecchia.sampler.CovariancePosterior.sample`
    u at the instruments                          `stats.vecchia.site_means.SiteMeans`
    (4)                                           `models.fusion.networks.calibrate`
    Outliers, and kriging                         `stats.vecchia.field.Field`
    (5), and the tails                            `stats.vecchia.spread.Spread`
    Prediction                                    `models.fusion.posterior.FusionDay.predict`

docs/fusion.md gives the priors, and what each part buys.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from downscaler.covariates.proxy import Proxy
from downscaler.models.base import Day, Domain, FitError, NeverBorrows, Summary
from downscaler.models.fusion.findings import summarise
from downscaler.models.fusion.pooling import fit_pool
from downscaler.models.fusion.posterior import FusionPool
from downscaler.models.fusion.record import Record
from downscaler.models.fusion.regressors import DayTerms, Terms
from downscaler.models.fusion.storing import from_arrays, to_arrays
from downscaler.models.gaussian.keys import ManyColumnNames
from downscaler.models.regressors import Regressors
from downscaler.models.settings import MOST_SHRUNK, ModelSettings, Use
from downscaler.models.stored import Arrays, StoredArrays
from downscaler.stats.samplers.chain_length import ChainLength

_FEWEST_READINGS, _FEWEST_PLACES = 10, 4


class FusionSettings(ModelSettings):
    """The keys of `fusion`."""

    needs = "any"
    tables = ("coefficients", "networks", "instruments", "spread")
    fuses = can_hold = has_joint = takes_categories = True
    most_covariates = MOST_SHRUNK
    most_monitors = 200_000

    covariates: ManyColumnNames = ()
    categories: ManyColumnNames = ()

    @property
    def sampled(self) -> Literal["pooled"]:
        return "pooled"

    @property
    def covariate_names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((*self.covariates, *self.categories)))

    @property
    def category_names(self) -> tuple[str, ...]:
        return self.categories

    @property
    def parameter_count(self) -> int:
        return 16

    def check(self, use: Use) -> None:
        if (count := len(self.covariate_names)) > self.most_covariates:
            raise ValueError(
                f"model.covariates and model.categories name {count} columns. Give at most "
                f"{self.most_covariates} in all"
            )

    def build(self, domain: Domain, length: ChainLength) -> "Fusion":
        proxy = Proxy() if domain.lattice or domain.paired else None
        regressors = Regressors(self.transform, proxy, self.covariate_names)
        return Fusion(Terms(regressors, domain), length)


@dataclass(frozen=True)
class Fusion(NeverBorrows):
    """The model before it is fitted."""

    terms: Terms
    length: ChainLength

    def observe(self, day: Day) -> Record:
        """The day's readings of all the networks, with their raw regressors."""
        return Record.of(DayTerms(self.terms, day))

    def check_pool(self, days: Sequence[Record], rng: np.random.Generator) -> None:
        """Refuse too few reference readings, or a network that shares no day with them."""
        xyz = np.vstack([np.empty((0, 3)), *(day.xyz[day.network == 0] for day in days)])
        places = len(np.unique(xyz[:100_000].round(), axis=0))
        if len(xyz) < _FEWEST_READINGS or places < _FEWEST_PLACES:
            raise FitError(
                f"it needs {_FEWEST_READINGS} readings at {_FEWEST_PLACES} places, and has "
                f"{len(xyz)} at {places}"
            )
        for number, name in enumerate(self.terms.domain.networks, 1):
            present = [day for day in days if (day.network == number).any()]
            if present and not any((day.network == 0).any() for day in present):
                raise FitError(f"networks.{name} has no day in common with the fitted stations")

    def pool(
        self, days: Sequence[Record], rng: np.random.Generator, threads: int = 1
    ) -> FusionPool:
        """Fit all that the days share: the covariances, β and Λ, u, (4) and (5)."""
        self.check_pool(days, rng)
        fit = fit_pool(self.terms, [day.sorted() for day in days], self.length, rng, threads)
        return FusionPool(self.terms, fit.shared, summarise(self.terms, fit))

    def stored(self, pool: FusionPool) -> Arrays:
        """The arrays of `models.fusion.storing`."""
        return to_arrays(pool.shared)

    def restored(self, stored: StoredArrays, summary: Summary) -> FusionPool:
        """The inverse of `stored`."""
        shared = from_arrays(stored, self.terms.regressors.response_transform)
        return FusionPool(self.terms, shared, summary)
