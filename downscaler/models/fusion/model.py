"""`fusion`: monitors, sensors, a grid, proxies and land use in one field, in linear time.

On the transformed scale, a reading of network n at place s on day t is

    Yt(s) = xt(s) · βt + ut(s) + γt g(s) + wt(s) + at(s) + δnt + ε                      (1)
    Cov wt = broad Matérn(3/2) + fine exponential, of distance and of the grid          (2)
    ut(s) = u₀(s) + u₁(s) cos θt + u₂(s) sin θt, where θt is the time of year, and
    Cov uₖ = the same two scales + each site's own part + a kernel on the covariates    (3)
    reading = bias(n) + slope(n) × what the reference would read                        (4)
    Var Yt(s) = exp(c · local variance scales) × the kriging variance                   (5)

βt, γt and δnt are normal about means that the days share. g is the part of u₀ that the covariates
give. at is a sum of compact bumps, one at each reference monitor, whose amplitudes have Student's t
distribution.

    The grid and the proxies at a place          `models.fusion.regressors.DayTerms`
    xt                                           `models.fusion.design.Design`
    The covariates that change                   `stats.regression.additive.Additive`
    (1) likelihood, with βt integrated out       `stats.vecchia.likelihood.Stack`
    (1) the distribution of βt, γt and δnt       `stats.vecchia.coefficients.learn_coefficients`
    (1) given a day's readings                   `stats.vecchia.conditioning.condition`
    at                                           `stats.vecchia.local_effects`
    (2), with the variance of ε                  `stats.vecchia.covariance.Covariance`
    (3)                                          `models.fusion.persistent.SiteTerm`
    (3) the kernel on the covariates             `stats.regression.covariate_kernel`
    (4)                                          `models.fusion.pooled.networks.calibrated`
    Whether a network is sound that day          `models.fusion.trust.trusted_field`
    (5), and the tails                           `models.fusion.variances.Variances`
    The priors                                   `models.fusion.priors`
    The order of the steps                       `models.fusion.pooled.pooling.fit_pool`
    Prediction                                   `models.fusion.posterior.FusionDay.predict`

docs/fusion.md gives every constant, and what each part buys.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from downscaler.corrections import Correction
from downscaler.covariates.proxy import Proxy
from downscaler.models.base import Day, Domain, FitError, NeverBorrows, Summary
from downscaler.models.fusion.pooled.findings import TABLES, summarise
from downscaler.models.fusion.pooled.pooling import fit_pool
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
_LOCAL_EFFECTS = Correction(
    "fusion_local_effects",
    "fusion erased lone high readings, trusted failed sensors, and showed the grid's cells",
)


class FusionSettings(ModelSettings):
    """The keys of `fusion`."""

    needs = "any"
    tables = TABLES
    fuses = discounts = can_hold = has_joint = takes_categories = True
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
        return 18

    @property
    def corrections(self) -> tuple[Correction, ...]:
        return (_LOCAL_EFFECTS,)

    def check(self, use: Use) -> None:
        if (count := len(self.covariate_names)) > self.most_covariates:
            raise ValueError(
                f"model.covariates and model.categories name {count} columns. Give at most "
                f"{self.most_covariates} in all"
            )

    def build(self, domain: Domain, length: ChainLength) -> "Fusion":
        proxy = Proxy() if domain.lattice or domain.paired else None
        return Fusion(
            Terms(Regressors(self.transform, proxy), self.covariate_names, domain), length
        )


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

    def pool(
        self, days: Sequence[Record], rng: np.random.Generator, threads: int = 1
    ) -> FusionPool:
        """Fit all that the days share: the distribution of βt, and (2) to (5)."""
        self.check_pool(days, rng)
        records = [day.only(day.order) for day in days]
        fit = fit_pool(self.terms, records, self.length, rng, threads)
        return FusionPool(fit.shared, summarise(fit))

    def stored(self, pool: FusionPool) -> Arrays:
        """The arrays of `models.fusion.storing`."""
        return to_arrays(pool.shared)

    def restored(self, stored: StoredArrays, summary: Summary) -> FusionPool:
        """The inverse of `stored`."""
        return FusionPool(from_arrays(stored, self.terms), summary)
