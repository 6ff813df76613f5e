"""The downscaler of Berrocal, Gelfand and Holland (2014), for a year's k-th highest value.

    Yₜ(s) ~ FHEV(μₜ(s), σₜ, ξ), independently                              (section 3.2)
    [1 + ξ (Yₜ(s) - μₜ(s)) / σₜ]^(-1/ξ) ~ Gamma(k, 1)                      (section 3.1)
    μₜ(s) = β₀ₜ + β₀ₜ(s) + β₁ₜ x̃ₜ(s)                                       (1)
    x̃ₜ(s) = Σⱼ wⱼ(s, t) xₜ(Bⱼ)                                             (2)
    wⱼ(s, t) ∝ exp(-ψ ‖s - rⱼ‖) exp(Qₜ(rⱼ)),    Σⱼ wⱼ(s, t) = 1            (3)

The first two are unnumbered, and the paper has k = 4. rⱼ is a centroid. The β₀ₜ(s) are independent
exponential processes with one variance τ² and a range for each year. Qₜ has variance 1, decay φ_Q.

    FHEV                         `stats.extremes.distribution.KthHighest`
    (1) and the likelihood       `stats.extremes.year.YearState`
    (2), (3)                     `covariates.varying_weights.VaryingWeights`
    Qₜ from knots                `covariates.knots.Knots.over`
    Priors                       `stats.extremes.sampler.ExtremesPrior`
    Their values                 `models.fourth_highest.model._prior`
    Sampler                      `stats.extremes.sampler.sample_extremes`
    Choice among several ξ       `models.fourth_highest.model.FourthHighest._trial_scores`
    Draws in the paper's terms   `models.fourth_highest.posterior.summarise`
    Prediction                   `stats.extremes.prediction.predict_year`

Departures: the paper's density is that of 1 + ξ (y - μ) / σ, and ours is that of y. ψ and φ_Q are
3 over three and two cell widths: 0.083 and 0.125 a km at 12 km, for its 0.08 and 0.12. (2) stops
at 7 by 7 cells. Knots, one to 64 cells, are even in latitude and longitude, not in rows and
columns. The priors are ours, scaled to the data: normal β, lognormal τ and σₜ, and 16 ranges.
The chain works with the FHEV's median and spread for μ and σ, and moves β₀ₜ(s) by Hamiltonian and
single-site steps, where the paper uses a random walk.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from downscaler.covariates.proxy import Proxy
from downscaler.covariates.varying_weights import VaryingWeights
from downscaler.geometry.sphere import span_km
from downscaler.models.base import Domain, FitError, Summary
from downscaler.models.fourth_highest.posterior import YearsPool, summarise
from downscaler.models.regressors import Observed, PooledRegression, Regressors, monitored
from downscaler.models.settings import ModelSettings, Needs
from downscaler.models.stored import Arrays, Group, Schema, StoredArrays
from downscaler.settings import as_list
from downscaler.stats.distributions.scoring import crps
from downscaler.stats.extremes.distribution import KthHighest
from downscaler.stats.extremes.prediction import predict_year
from downscaler.stats.extremes.sampler import ExtremesPrior, YearChain, sample_extremes
from downscaler.stats.regression.replicates import Replicate
from downscaler.stats.samplers.chain_length import ChainLength

_RANGE_SHARES = np.geomspace(0.1, 1.0, 16)  # the candidate ranges, over the monitors' span
_CELLS_A_KNOT, _RADIUS, _Q_RANGE = 64, 3, 2  # all in cells: see the departures above
_FEWEST_OBSERVATIONS, _MOST_PAIRS = 12, 2e7
_TRIAL_FOLDS, _TRIAL_LENGTH = 3, ChainLength(200, 150, 1)

Shapes = tuple[Annotated[float, Field(ge=-1, le=1)], ...]


class FourthHighestSettings(ModelSettings):
    """The keys of `fourth_highest`. `shape` has the candidates for ξ, and `rank` is k."""

    tables = ("shapes",)
    ranks_years = True

    proxy: Literal["svw", "cell", "none"] = "svw"
    shape: Annotated[Shapes, Field(min_length=1, max_length=12), BeforeValidator(as_list)] = (-0.5,)
    scale: Literal["yearly", "constant"] = "yearly"
    rank: int = Field(4, ge=1, le=100)
    knots: int | None = Field(None, ge=0, le=5000)

    @model_validator(mode="after")
    def _check(self) -> Self:
        transform, highest = self.transform.stations, max(self.shape)
        limit = {"none": self.rank / 2, "sqrt": self.rank / 4, "log": 0.0}[transform]
        if highest > 0 and highest >= limit:
            raise ValueError(
                f"with rank {self.rank} and transform {transform}, shape {highest:g} has no finite "
                "variance. Lower it"
            )
        return self

    @property
    def needs(self) -> Needs:  # type: ignore[override]
        return "grid" if self.proxy == "svw" else "cell" if self.proxy == "cell" else "nothing"

    @property
    def sampled(self) -> Literal["pooled"]:
        return "pooled"

    @property
    def parameter_count(self) -> int:
        return 50

    def build(self, domain: Domain, length: ChainLength) -> "FourthHighest":
        proxy = None if self.proxy == "none" else Proxy()
        if self.proxy == "svw":
            assert domain.lattice and domain.resolution_km
            usual = min(round(len(domain.lattice.rows) / _CELLS_A_KNOT), 5000)
            knots = usual if self.knots is None else self.knots
            proxy = VaryingWeights(domain.lattice, domain.resolution_km, _RADIUS, knots, _Q_RANGE)
        return FourthHighest(self, Regressors(self.transform, proxy), length)


@dataclass(frozen=True)
class FourthHighest(PooledRegression):
    """The model before it is fitted. Each of its "days" is a year."""

    settings: FourthHighestSettings
    regressors: Regressors
    length: ChainLength

    def check_pool(self, days: Sequence[Observed], rng: np.random.Generator) -> None:
        years = monitored(days)
        _prior(self._centred(years)[0])
        for training, _ in _trials(years, rng) if len(self.settings.shape) > 1 else ():
            try:
                _prior(self._centred(training)[0])
            except FitError as error:
                raise FitError(
                    f"with some sites held out to choose a shape, {error}; give model.shape "
                    "one value"
                ) from None

    def pool(
        self, days: Sequence[Observed], rng: np.random.Generator, threads: int = 1
    ) -> YearsPool:
        """Fit all the years, with the candidate ξ that has the lowest CRPS at held-out sites."""
        years = monitored(days)
        shapes, scores = np.array(self.settings.shape), np.zeros(len(self.settings.shape))
        if len(shapes) > 1:
            scores = self._trial_scores(years, rng)
        best = int(np.argmin(scores))
        pool = self._fit(years, shapes[best], self.length, rng)
        chosen = (np.arange(len(shapes)) == best).astype(int)
        table = {"shape": shapes, "crps": scores if len(shapes) > 1 else scores * np.nan}
        tables = {"shapes": table | {"chosen": chosen}}
        return replace(pool, summary=replace(pool.summary, tables=tables))

    def stored(self, pool: YearsPool) -> Arrays:
        arrays = _POOL.arrays(pool) | _YEARS.arrays(list(pool.chains.values()))
        return arrays | {"dates": np.array(list(pool.chains), "M8[D]")}

    def restored(self, stored: StoredArrays, summary: Summary) -> YearsPool:
        chains = dict(zip(stored["dates"].tolist(), _YEARS.restore(stored), strict=True))
        return _POOL.restore(stored, regressors=self.regressors, chains=chains, summary=summary)

    def _centred(self, years: Sequence[Observed]) -> tuple[list[Replicate], np.ndarray]:
        if sum(len(year.design) for year in years) < _FEWEST_OBSERVATIONS:
            raise FitError(f"there are under {_FEWEST_OBSERVATIONS} annual values to fit")
        networks = {year.day.monitors.xyz.tobytes(): len(year.design) for year in years}
        if (pairs := sum(count**2 for count in networks.values())) > _MOST_PAIRS:
            raise FitError(
                f"there are too many sites and years: the squares of the years' numbers of sites "
                f"add up to {pairs:,}, and the limit is {_MOST_PAIRS:,.0f}; give the inputs fewer "
                "years or a smaller region"
            )
        # About its mean, so that the intercept's prior is one on the level.
        centre = np.vstack([year.design for year in years]).mean(axis=0)
        centre[0] = 0.0
        data = [self.regressors.replicate(year.day, year.design - centre) for year in years]
        return data, centre

    def _fit(
        self, years: Sequence[Observed], shape: float, length: ChainLength, rng: np.random.Generator
    ) -> YearsPool:
        data, centre = self._centred(years)
        noise, yearly = KthHighest(self.settings.rank, shape), self.settings.scale == "yearly"
        weights = [year.weights for year in years]
        chains = sample_extremes(data, weights, noise, yearly, _prior(data), length, rng)
        by_year = {year.day.date: chain for year, chain in zip(years, chains, strict=True)}
        summary = summarise(by_year, noise, centre, yearly)
        return YearsPool(self.regressors, noise, centre, by_year, summary)

    def _trial_scores(self, years: Sequence[Observed], rng: np.random.Generator) -> np.ndarray:
        """Each shape's mean CRPS at held-out sites, from short chains with Q at zero."""
        trials, scores = _trials(years, rng), np.zeros(len(self.settings.shape))
        for number, fold in np.ndindex(len(scores), _TRIAL_FOLDS):
            training, held_out = trials[fold]
            pool = self._fit(training, self.settings.shape[number], _TRIAL_LENGTH, rng)
            for year in held_out:
                chain, design = pool.chain_of(year.day, rng), year.design - pool.centre
                sites, transform = year.day.monitors, self.regressors.response_transform
                predictive = predict_year(chain, pool.noise, sites, design, None, transform)
                draws = predictive.draws(np.arange(len(design)), rng)
                scores[number] += crps(draws, year.day.values).sum()
        return scores / sum(len(year.design) for year in years)


def _trials(
    years: Sequence[Observed], rng: np.random.Generator
) -> list[tuple[list[Observed], list[Observed]]]:
    """For each fold of the sites, the years without it, and the years of it alone."""
    xyz = np.vstack([year.day.monitors.xyz for year in years])
    places, place = np.unique(np.round(xyz, 1), axis=0, return_inverse=True)
    ends = np.cumsum([len(year.design) for year in years])[:-1]
    folds = np.split(rng.permutation(len(places))[place] % _TRIAL_FOLDS, ends)
    plain, trials = [replace(year, weights=None) for year in years], []
    for fold in range(_TRIAL_FOLDS):
        training, held_out = (
            [
                year.take(np.flatnonzero((site_folds == fold) == held))
                for year, site_folds in zip(plain, folds, strict=True)
            ]
            for held in (False, True)
        )
        trials.append(([year for year in training if len(year.design)], held_out))
    return trials


def _prior(data: Sequence[Replicate]) -> ExtremesPrior:
    """Wide, and scaled to a least-squares fit of all the years, so that units don't matter."""
    design = np.vstack([year.design for year in data])
    values = np.concatenate([year.values for year in data])
    beta = np.linalg.lstsq(design, values)[0]
    spreads, residual_sd = np.append(0.5, design.std(axis=0)[1:]), np.std(values - design @ beta)
    if residual_sd < 1e-9 * abs(values).max() or not (residual_sd and spreads.all()):
        raise FitError(
            "the monitors' values or the grid's are constant, or one follows from the other"
        )
    ranges_km = span_km(np.vstack([year.xyz for year in data])) * _RANGE_SHARES
    beta_sd = values.std() / spreads
    return ExtremesPrior(beta, beta_sd, 0.8 * residual_sd, 0.4 * residual_sd, ranges_km)


_CHAIN = Schema(
    YearChain,
    xyz="xyz",
    coefficients="beta",
    spatial_variance="tau2",
    spread="spread",
    range_km="range_km",
    effects="spatial_effects",
    knots="knots",
    stride="stride",
)
_YEARS = Group("years", _CHAIN, "many")
_NOISE = Schema(KthHighest, rank="rank", shape="shape")
_POOL = Schema(YearsPool, noise=Group("fhev", _NOISE), centre="design_centre")
