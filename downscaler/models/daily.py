"""The manual's equation 1, fitted to each day alone, for any proxy x̃:

    Y(s) = β₀ + β₀(s) + β₁ x̃(s) + ε(s),

where β₀(s) is a Gaussian process with exponential covariance (equation 2) and ε is white noise.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from pydantic import Field, PositiveFloat
from scipy.spatial.distance import cdist

from downscaler.covariates.proxy import Proxy
from downscaler.covariates.sites import Sites
from downscaler.models.base import Day, Domain, ModelSettings
from downscaler.models.borrowing import borrowed_prior
from downscaler.models.prior_settings import PriorSettings
from downscaler.models.regressors import Regressors
from downscaler.stats.kriging import Kriging
from downscaler.stats.predictive import Predictive
from downscaler.stats.priors import vague_prior
from downscaler.stats.range_search import candidate_ranges, choose_range
from downscaler.stats.sampler import ChainLength, sample

_FEWEST_CELLS = 4  # monitors in fewer cells can't fix a slope, however many they are


class DailySettings(ModelSettings):
    min_monitors: int = Field(15, ge=4)
    range_km: PositiveFloat | None = None
    priors: PriorSettings = PriorSettings()

    def proxy(self, domain: Domain) -> Proxy | None:
        raise NotImplementedError

    def build(self, domain: Domain, length: ChainLength) -> "DailyModel":
        return DailyModel(self, Regressors(self.transform, self.proxy(domain)), domain, length)


@dataclass(frozen=True)
class DailyPosterior:
    regressors: Regressors
    field: np.ndarray
    kriging: Kriging
    fixed: dict[str, float]
    borrowed: bool

    @property
    def draws(self) -> dict[str, np.ndarray]:
        chain = self.kriging.chain
        betas = {f"beta{index}": beta for index, beta in enumerate(chain.coefficients.T)}
        return betas | {"sigma2_beta0": chain.spatial, "tau2": chain.nugget}

    def predict(self, sites: Sites, threads: int = 1, moments_only: bool = False) -> Predictive:
        proxy = self.regressors.proxy
        return self.kriging.predict(
            sites,
            self.regressors.design(self.field, sites),
            proxy.wobbles(self.field, sites, self.kriging.chain.knots) if proxy else None,
            self.regressors.response_transform,
            threads,
            moments_only,
        )


@dataclass(frozen=True)
class DailyModel:
    settings: DailySettings
    regressors: Regressors
    domain: Domain
    length: ChainLength

    def borrows(self, day: Day) -> bool:
        cells = len(np.unique(day.monitors.cells))
        few_cells = self.domain.lattice is not None and cells < _FEWEST_CELLS
        return few_cells or day.places < self.settings.min_monitors

    def fit(self, day: Day, others: Sequence[Day], rng: np.random.Generator) -> DailyPosterior:
        # Monitors are put in one order, so that the order of the file's rows doesn't matter.
        day, *others = (
            one.take(np.lexsort((one.values, *one.monitors.xyz.T))) for one in (day, *others)
        )
        monitors, proxy = day.monitors, self.regressors.proxy
        field, values = self.regressors.field(day), self.regressors.response(day)
        design, distances_km = self.regressors.design(field, monitors), cdist(*[monitors.xyz] * 2)

        prior = None if self.borrows(day) else vague_prior(design, values)
        borrowed = prior is None
        if prior is None:
            prior, range_km = borrowed_prior(day, others, self.regressors, rng)
            ranges_km = [range_km] if range_km else candidate_ranges(self.domain.diameter_km)
        else:
            ranges_km = candidate_ranges(distances_km.max())
        if self.settings.range_km:
            ranges_km = [self.settings.range_km]
        prior = self.settings.priors.over(prior)

        choice = choose_range(distances_km, design, values, prior, ranges_km)
        spectrum = choice.reduction.spectrum()
        weights = proxy.latent_weights(field, monitors) if proxy else None
        chain = sample(spectrum, design, values, prior, choice.evidence, self.length, rng, weights)
        kriging = Kriging(monitors.xyz, choice.correlation, spectrum, chain)
        fixed = {"range_km": choice.correlation.range_km}
        return DailyPosterior(self.regressors, field, kriging, fixed, borrowed)
