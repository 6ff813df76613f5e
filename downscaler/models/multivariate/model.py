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

import datetime
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from downscaler.covariates.sites import Sites
from downscaler.geometry.sphere import span_km
from downscaler.models.base import Day, Domain, FitError, NeverBorrows, Residuals, Summary
from downscaler.models.multivariate.findings import by_season, summarise
from downscaler.models.multivariate.keys import MultivariateKeys
from downscaler.models.multivariate.regressors import SpeciesRegressors
from downscaler.models.stored import Arrays, Group, Schema, StoredArrays, grouped
from downscaler.stats.coregional.cokriging import cokrige
from downscaler.stats.coregional.consensus import batch_length, corrected
from downscaler.stats.coregional.likelihood import Block, Position, SpeciesReadings
from downscaler.stats.coregional.parameters import CoregionalPrior
from downscaler.stats.coregional.sampler import CoregionalChain, sample_coregional
from downscaler.stats.distributions.interleaved import Interleaved
from downscaler.stats.distributions.predictive import NormalMixture, mixture_of
from downscaler.stats.kriging.left_out import left_out
from downscaler.stats.samplers.chain_length import ChainLength

_SPARE_OBSERVATIONS = 5  # of each species, beyond one for each coefficient


class MultivariateSettings(MultivariateKeys):
    def build(self, domain: Domain, length: ChainLength) -> "Multivariate":
        return Multivariate(SpeciesRegressors(self, domain), length)


@dataclass(frozen=True)
class Featured:
    """A day's monitors with their features, and without its grids."""

    day: Day
    features: np.ndarray

    def take(self, rows: np.ndarray) -> "Featured":
        return Featured(self.day.take(rows), self.features[rows])


@dataclass(frozen=True)
class Season:
    """What the batches of one fit share. `floors` stand for the modelled species' zeros."""

    quarter: int
    regressors: SpeciesRegressors
    floors: np.ndarray

    def readings(self, one: Featured) -> SpeciesReadings:
        one = one.take(one.day.order)
        sites, values = one.day.monitors, one.day.values
        assert sites.species is not None
        design = self.regressors.designs(one.features, self.floors)
        scaled = np.empty(len(values))
        for k, scale in enumerate(self.regressors.scales):
            scaled[sites.species == k] = scale.forward(values[sites.species == k])
        own = design[sites.species, np.arange(len(values))]
        return SpeciesReadings(sites.xyz, sites.species, own, scaled)


@dataclass(frozen=True)
class ConsensusBatch:
    season: Season
    days: list[SpeciesReadings]
    prior: CoregionalPrior
    length: ChainLength

    def sample(self, rng: np.random.Generator, threads: int) -> "SampledBatch":
        chain = sample_coregional(self.days, self.prior, self.length, rng, threads)
        return SampledBatch(chain, int(rng.integers(2**63)))


@dataclass(frozen=True)
class SampledBatch:
    """`seed` carries the batch's random stream on to the joining of the batches."""

    chain: CoregionalChain
    seed: int


@dataclass(frozen=True)
class Multivariate(NeverBorrows):
    regressors: SpeciesRegressors
    length: ChainLength

    def observe(self, day: Day) -> Featured:
        bare = Day(day.date, replace(day.monitors, covariates={}, cache={}), day.values, None)
        return Featured(bare, self.regressors.features(day, day.monitors))

    def check_pool(self, days: Sequence[Featured], rng: np.random.Generator) -> None:
        self.divide(days)

    def pool(
        self, days: Sequence[Featured], rng: np.random.Generator, threads: int = 1
    ) -> "SpeciesPool":
        batches = self.divide(days)
        return self.join(batches, [batch.sample(rng, threads) for batch in batches])

    def divide(self, days: Sequence[Featured]) -> list[ConsensusBatch]:
        keys, batches = self.regressors.keys, []
        seasons: dict[int, list[Featured]] = {}
        for one in days:
            if len(one.features):
                seasons.setdefault(_quarter(one.day.date) * keys.seasons, []).append(one)
        if not seasons:
            raise FitError("there are no observations to pool")
        for quarter, own in seasons.items():
            self._check_positive(own, quarter)
            season = Season(
                quarter,
                self.regressors,
                self.regressors.floors(np.vstack([one.features for one in own])),
            )
            readings = list(map(season.readings, own))
            numbers = np.array([(one.day.date - own[0].day.date).days for one in own])
            numbers = numbers // keys.batch_days * (keys.inference == "consensus")
            prior = replace(self._prior(readings, quarter), power=1 / len(set(numbers)))
            length = self.length if prior.power == 1 else batch_length(self.length)
            for number in np.unique(numbers):
                members = [readings[t] for t in np.flatnonzero(numbers == number)]
                batches.append(ConsensusBatch(season, members, prior, length))
        return batches

    def join(
        self, batches: Sequence[ConsensusBatch], samples: Sequence[SampledBatch]
    ) -> "SpeciesPool":
        fits, summaries = [], {}
        for quarter, last in {batch.season.quarter: batch for batch in batches}.items():
            own = [n for n, batch in enumerate(batches) if batch.season.quarter == quarter]
            chain = self._joined([batches[n] for n in own], [samples[n] for n in own])
            fits.append(SeasonFit(last.season, last.prior, chain.states))
            covariances = list(map(last.prior.covariance, chain.points))
            summaries[_label(quarter)] = summarise(self.regressors, chain.coefficients, covariances)
        seasonal = self.regressors.keys.seasons
        return SpeciesPool(fits, by_season(summaries) if seasonal else summaries[_label(0)])

    def stored(self, pool: "SpeciesPool") -> Arrays:
        arrays = {"seasons/count": np.asarray(len(pool.fits))}
        for number, fit in enumerate(pool.fits):
            arrays |= grouped(f"seasons/{number}", _SEASON.arrays(fit.season) | _FIT.arrays(fit))
        return arrays

    def restored(self, stored: StoredArrays, summary: Summary) -> "SpeciesPool":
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
        rng = np.random.default_rng([one.seed for one in samples])
        return corrected([one.chain for one in samples], days, batches[0].prior, self.length, rng)

    def _check_positive(self, days: Sequence[Featured], quarter: int) -> None:
        """A species that is zero throughout the run has no offset, and so no logarithm."""
        species = np.concatenate([one.day.monitors.species for one in days])
        values = np.concatenate([one.day.values for one in days])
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
            if keys.transform.grid == "log" and not keys.own_columns:
                size[: len(size) - len(keys.covariates)] = 1.0
            level = 1.0 if keys.transform.stations == "log" else np.sqrt(np.mean(values**2))
            sizes.append(level / np.where(size > 0, size, 1.0))
        prior = CoregionalPrior(np.array(units), np.array(sizes), span_km(block.xyz), keys.spatial)
        return replace(prior, correlated=keys.nuggets == "correlated")


def _quarter(date: datetime.date) -> int:
    return 4 * date.year + (date.month - 1) // 3


def _label(quarter: int) -> str:
    return f"{quarter // 4}Q{quarter % 4 + 1}"


@dataclass(frozen=True)
class SeasonFit:
    season: Season
    prior: CoregionalPrior
    states: list[Position]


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
    density="log_density",
    gradient="gradient",
    mean="beta_mean",
    root="beta_root",
)
_FIT = Schema(SeasonFit, prior=Group("prior", _PRIOR), states=Group("states", _STATE, "many"))


@dataclass(frozen=True)
class SpeciesPool(NeverBorrows):
    fits: list[SeasonFit]
    summary: Summary

    def fit(self, day: Day, others: Sequence[Day], rng: np.random.Generator) -> "SpeciesDay":
        """A day of a season that has no monitors takes the nearest season's fit."""
        fit = min(self.fits, key=lambda one: abs(one.season.quarter - _quarter(day.date)))
        features = fit.season.regressors.features(day, day.monitors)
        block = Block.of([fit.season.readings(Featured(day, features))], len(fit.prior.units))
        return SpeciesDay(fit, day, block, Summary(borrowed=not len(day.values)))


@dataclass(frozen=True)
class SpeciesDay:
    fit: SeasonFit
    day: Day
    block: Block
    summary: Summary

    def predict(
        self, sites: Sites, threads: int = 1, moments_only: bool = False
    ) -> NormalMixture | Interleaved:
        """Each site's own species if it has one; or else every species, site after site."""
        season, states = self.fit.season, self.fit.states
        features = season.regressors.features(self.day, sites)
        designs = season.regressors.designs(features, season.floors)
        size = len(sites) * (len(designs) if sites.species is None else 1)
        moments = np.empty((2, len(states), size), np.float32)
        for number, state in enumerate(states):
            covariance = self.fit.prior.covariance(state.point)
            both = np.array(cokrige(self.block, covariance, state, sites, designs, threads))
            if sites.species is not None:
                both = both[:, np.arange(size), sites.species]
            moments[:, number] = both.reshape(2, size)

        def components(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            m, v = moments[:, :, rows].astype(float)
            return m.T, v.T

        scales = season.regressors.scales
        if len(set(scales)) == 1:
            return mixture_of(components, size, len(states), scales[0])
        kinds = np.arange(size) % len(scales) if sites.species is None else sites.species
        return Interleaved.of(components, kinds, len(states), scales)

    def residuals(self) -> Residuals:
        block, states = self.block, self.fit.states
        solved = block.solve(self.fit.prior.covariance(np.mean([s.point for s in states], axis=0)))
        dual, xyz = solved.dual(np.mean([s.mean for s in states], axis=0)), block.xyz[block.places]
        errors, variances = left_out(np.linalg.cholesky(solved.inverse), dual, xyz)
        species = np.repeat(np.arange(len(block.slices)), np.diff(block.starts))
        return Residuals(xyz, errors / np.sqrt(variances), species)
