"""The multivariate spectral downscaler of Guan, Reich, Mulholland and Chang.

For observed species k and modelled species j, with B-splines B_b and Fourier coefficients Zⱼ:

    Aₖⱼ(ω) = Σ_b βₖⱼ_b B_b(ω)                                              (9)
    X̃ⱼ_b(s) = Σₗ B_b(ωₗ) exp(i ωₗᵀs) Zⱼ(ωₗ)                                (after 9, unnumbered)
    Yₖ(s) = βₖ₀ + Σⱼ Σ_b βₖⱼ_b X̃ⱼ_b(s) + wₖ(s) + εₖ(s)                     (10)
    w(s) = L v(s),    εₖ(s) ~ N(0, τₖ²)                                    (sections 3.3, 3.4)

L is lower triangular, and v is independent unit exponential processes of one range. Days are
independent. (10) takes `proxy: spectral` and `cross_species: true`. The default is "Spatial LD" of
section 4.2, whose mean is βₖ₀ + βₖ Xₖ(s).

    (9) B_b                  `covariates.frequencies.basis_functions`
    X̃ⱼ_b                     `covariates.frequencies.Frequencies.split`
    (10) the design          `models.multivariate.regressors.SpeciesRegressors`
    (10) the likelihood      `stats.coregional.likelihood.evaluate`
    L, τₖ², range; priors    `stats.coregional.parameters.CoregionalPrior`
    The priors' units        `models.multivariate.model.Multivariate._prior`
    Sampler                  `stats.coregional.sampler.sample_coregional`
    Consensus, section 3.5   `stats.coregional.consensus.corrected`
    Prediction               `stats.coregional.cokriging.cokrige`

Departures: the priors of section 3.4 are scaled to the data unless these are logged. Its inverse
gamma, printed for τₖ, is put on τₖ², and its d is the monitors' span. The sampler is Hamiltonian,
with w and β integrated out. All days are fitted at once unless `seasons`. With
`inference: consensus`, the batches' average only starts a short chain on all the days. Without w
the fit is still Bayesian, where the paper uses least squares. `nuggets: correlated` is not the
paper's: it lets the εₖ at one place be correlated.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from downscaler.geometry.sphere import span_km
from downscaler.models.base import Day, Domain, FitError, NeverBorrows, Summary
from downscaler.models.multivariate.findings import by_season, summarise
from downscaler.models.multivariate.keys import MultivariateKeys
from downscaler.models.multivariate.posterior import (
    Featured,
    Season,
    SeasonFit,
    SpeciesPool,
    quarter_of,
)
from downscaler.models.multivariate.regressors import SpeciesRegressors
from downscaler.models.stored import Arrays, Group, Schema, StoredArrays, grouped
from downscaler.stats.coregional.consensus import batch_length, corrected
from downscaler.stats.coregional.likelihood import Block, Position, SpeciesReadings
from downscaler.stats.coregional.parameters import CoregionalPrior
from downscaler.stats.coregional.sampler import CoregionalChain, sample_coregional
from downscaler.stats.samplers.chain_length import ChainLength

_SPARE_OBSERVATIONS = 5  # of each species, beyond one for each coefficient


class MultivariateSettings(MultivariateKeys):
    """The keys of `multivariate`, with the model that they build."""

    def build(self, domain: Domain, length: ChainLength) -> "Multivariate":
        return Multivariate(SpeciesRegressors(self, domain), length)


@dataclass(frozen=True)
class ConsensusBatch:
    """Days that are sampled together. With m batches in a season, each has the prior to the power
    1/m (section 3.5).
    """

    season: Season
    days: list[SpeciesReadings]
    prior: CoregionalPrior
    length: ChainLength

    def sample(self, rng: np.random.Generator, threads: int) -> "SampledBatch":
        """Draw the covariance parameters and β of (10), given the batch's days."""
        chain = sample_coregional(self.days, self.prior, self.length, rng, threads)
        return SampledBatch(chain, int(rng.integers(2**63)))


@dataclass(frozen=True)
class SampledBatch:
    """`seed` carries the batch's random stream on to the joining of the batches."""

    chain: CoregionalChain
    seed: int


@dataclass(frozen=True)
class Multivariate(NeverBorrows):
    """The model before it is fitted."""

    regressors: SpeciesRegressors
    length: ChainLength

    def observe(self, day: Day) -> Featured:
        bare = Day(day.date, replace(day.monitors, covariates={}, cache={}), day.values, None)
        return Featured(bare, self.regressors.features(day, day.monitors))

    def check_pool(self, days: Sequence[Featured], rng: np.random.Generator) -> None:
        self.divide(days)

    def pool(
        self, days: Sequence[Featured], rng: np.random.Generator, threads: int = 1
    ) -> SpeciesPool:
        """Sample the batches one after another, and join them."""
        batches = self.divide(days)
        return self.join(batches, [batch.sample(rng, threads) for batch in batches])

    def divide(self, days: Sequence[Featured]) -> list[ConsensusBatch]:
        """One batch a season, or with consensus inference one for every `batch_days` days. Without
        `seasons`, the whole run is one season.
        """
        keys, batches = self.regressors.keys, []
        seasons: dict[int, list[Featured]] = {}
        for featured in days:
            if len(featured.features):
                seasons.setdefault(quarter_of(featured.day.date) * keys.seasons, []).append(
                    featured
                )
        if not seasons:
            raise FitError("there are no observations to pool")
        for quarter, season_days in seasons.items():
            self._check_positive(season_days, quarter)
            floors = self.regressors.floors(
                np.vstack([featured.features for featured in season_days])
            )
            season = Season(quarter, self.regressors, floors)
            readings = list(map(season.readings, season_days))
            numbers = np.array(
                [(featured.day.date - season_days[0].day.date).days for featured in season_days]
            )
            numbers = numbers // keys.batch_days * (keys.inference == "consensus")
            prior = replace(self._prior(readings, quarter), power=1 / len(set(numbers)))
            length = self.length if prior.power == 1 else batch_length(self.length)
            for number in np.unique(numbers):
                members = [readings[t] for t in np.flatnonzero(numbers == number)]
                batches.append(ConsensusBatch(season, members, prior, length))
        return batches

    def join(
        self, batches: Sequence[ConsensusBatch], samples: Sequence[SampledBatch]
    ) -> SpeciesPool:
        """Combine each season's batches into one chain, and summarise the seasons."""
        fits, summaries = [], {}
        for quarter, last in {batch.season.quarter: batch for batch in batches}.items():
            members = [n for n, batch in enumerate(batches) if batch.season.quarter == quarter]
            chain = self._joined([batches[n] for n in members], [samples[n] for n in members])
            fits.append(SeasonFit(last.season, last.prior, chain.states))
            covariances = list(map(last.prior.covariance, chain.points))
            summaries[_label(quarter)] = summarise(self.regressors, chain.coefficients, covariances)
        seasonal = self.regressors.keys.seasons
        return SpeciesPool(fits, by_season(summaries) if seasonal else summaries[_label(0)])

    def stored(self, pool: SpeciesPool) -> Arrays:
        arrays = {"seasons/count": np.asarray(len(pool.fits))}
        for number, fit in enumerate(pool.fits):
            arrays |= grouped(f"seasons/{number}", _SEASON.arrays(fit.season) | _FIT.arrays(fit))
        return arrays

    def restored(self, stored: StoredArrays, summary: Summary) -> SpeciesPool:
        fits = []
        for number in range(stored["seasons/count"]):
            arrays = stored.under(f"seasons/{number}")
            season = _SEASON.restore(arrays, regressors=self.regressors)
            fits.append(_FIT.restore(arrays, season=season))
        return SpeciesPool(fits, summary)

    def _joined(
        self, batches: Sequence[ConsensusBatch], samples: Sequence[SampledBatch]
    ) -> CoregionalChain:
        if len(batches) == 1:
            return samples[0].chain
        days = [day for batch in batches for day in batch.days]
        rng = np.random.default_rng([sample.seed for sample in samples])
        return corrected(
            [sample.chain for sample in samples], days, batches[0].prior, self.length, rng
        )

    def _check_positive(self, days: Sequence[Featured], quarter: int) -> None:
        """A species that is zero throughout the run has no offset, and so no logarithm."""
        species = np.concatenate([featured.day.monitors.species for featured in days])
        values = np.concatenate([featured.day.values for featured in days])
        for k, name in enumerate(self.regressors.keys.species):
            if (species == k).any() and not values[species == k].any():
                where = f" in {_label(quarter)}" * self.regressors.keys.seasons
                raise FitError(f"the observations of {name}{where} are all equal")

    def _prior(self, days: Sequence[SpeciesReadings], quarter: int) -> CoregionalPrior:
        """The paper's, for logarithms. Other values are scaled, so that units don't matter."""
        keys = self.regressors.keys
        block, units, sizes = Block.of(days, len(keys.species)), [], []
        fewest = block.design.shape[1] + _SPARE_OBSERVATIONS
        for name, rows in zip(keys.species, block.slices, strict=True):
            design, values = block.design[rows], block.values[rows]
            where = f" in {_label(quarter)}" * keys.seasons
            if len(values) < fewest:
                raise FitError(
                    f"{name} has {len(values)} observations to fit{where}, and needs {fewest}; "
                    "leave it out of model.species, hold out less of it, or use fewer regressors "
                    "or no model.seasons"
                )
            if not np.ptp(values):
                raise FitError(f"the observations of {name}{where} are all equal")
            units.append(1.0 if keys.transform.stations == "log" else values.std())
            size = np.sqrt(np.mean(design**2, axis=0))
            if keys.transform.grid == "log" and not keys.given_columns:
                size[: len(size) - len(keys.covariates)] = 1.0
            level = 1.0 if keys.transform.stations == "log" else np.sqrt(np.mean(values**2))
            sizes.append(level / np.where(size > 0, size, 1.0))
        prior = CoregionalPrior(np.array(units), np.array(sizes), span_km(block.xyz), keys.spatial)
        return replace(prior, correlated=keys.nuggets == "correlated")


def _label(quarter: int) -> str:
    return f"{quarter // 4}Q{quarter % 4 + 1}"


_SEASON = Schema(Season, quarter="quarter", floors="floors")
_PRIOR = Schema(
    CoregionalPrior,
    units="units",
    coefficient_units="coefficient_units",
    span_km="span_km",
    spatial="spatial",
    power="power",
    correlated="correlated_nuggets",
)
_STATE = Schema(
    Position,
    point="covariance_parameters",
    log_density="log_density",
    gradient="gradient",
    mean="beta_mean",
    root="beta_root",
)
_FIT = Schema(SeasonFit, prior=Group("prior", _PRIOR), states=Group("states", _STATE, "many"))
