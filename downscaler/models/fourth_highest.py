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
    Their values                 `models.fourth_highest._prior`
    Sampler                      `stats.extremes.sampler.sample_extremes`
    Choice among several ξ       `models.fourth_highest.FourthHighest._trial_scores`
    Draws in the paper's terms   `models.fourth_highest._summarise`
    Prediction                   `stats.extremes.prediction.predict_year`

Departures: the paper's density is that of 1 + ξ (y - μ) / σ, and ours is that of y. ψ and φ_Q are
3 over three and two cell widths: 0.083 and 0.125 a km at 12 km, for its 0.08 and 0.12. (2) stops
at 7 by 7 cells. Knots, one to 64 cells, are even in latitude and longitude, not in rows and
columns. The priors are ours, scaled to the data: normal β, lognormal τ and σₜ, and 16 ranges.
The chain works with the FHEV's median and spread for μ and σ, and moves β₀ₜ(s) by Hamiltonian and
single-site steps, where the paper uses a random walk.
"""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator
from scipy.spatial.distance import cdist

from downscaler.covariates.proxy import Columns, Proxy
from downscaler.covariates.sites import Sites
from downscaler.covariates.varying_weights import VaryingWeights
from downscaler.geometry.sphere import span_km
from downscaler.models.base import Day, Domain, FitError, NeverBorrows, Residuals, Summary
from downscaler.models.regressors import Observed, PooledRegression, Regressors
from downscaler.models.settings import ModelSettings, Needs
from downscaler.models.stored import Arrays, Group, Schema, StoredArrays
from downscaler.settings import as_list
from downscaler.stats.covariances.correlation import Exponential
from downscaler.stats.distributions.scoring import crps
from downscaler.stats.distributions.tabulated import Tabulated
from downscaler.stats.extremes.distribution import KthHighest
from downscaler.stats.extremes.prediction import predict_year
from downscaler.stats.extremes.sampler import ExtremesPrior, YearChain, sample_extremes
from downscaler.stats.kriging.left_out import left_out_of
from downscaler.stats.regression.replicates import Replicate
from downscaler.stats.samplers.chain_length import ChainLength

_RANGE_SHARES = np.geomspace(0.1, 1.0, 16)
_CELLS_A_KNOT, _Q_RANGE_CELLS = 64, 2
_FEWEST_OBSERVATIONS, _MOST_PAIRS = 12, 2e7
_TRIAL_FOLDS, _TRIAL_LENGTH = 3, ChainLength(200, 150, 1)

Shapes = tuple[Annotated[float, Field(ge=-1, le=1)], ...]


class FourthHighestSettings(ModelSettings):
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
            proxy = VaryingWeights(domain.lattice, domain.resolution_km, 3, knots, _Q_RANGE_CELLS)
        return FourthHighest(self, Regressors(self.transform, proxy), length)


@dataclass(frozen=True)
class FourthHighest(PooledRegression):
    settings: FourthHighestSettings
    regressors: Regressors
    length: ChainLength

    def check_pool(self, days: Sequence[Observed], rng: np.random.Generator) -> None:
        years = [one.take(one.day.order) for one in days if len(one.design)]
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
    ) -> "YearsPool":
        years = [one.take(one.day.order) for one in days if len(one.design)]
        shapes, scores = np.array(self.settings.shape), np.zeros(len(self.settings.shape))
        if len(shapes) > 1:
            scores = self._trial_scores(years, rng)
        best = int(np.argmin(scores))
        pool = self._fit(years, shapes[best], self.length, rng)
        chosen = (np.arange(len(shapes)) == best).astype(int)
        table = {"shape": shapes, "crps": scores if len(shapes) > 1 else scores * np.nan}
        return replace(
            pool, summary=replace(pool.summary, tables={"shapes": table | {"chosen": chosen}})
        )

    def stored(self, pool: "YearsPool") -> Arrays:
        arrays = _POOL.arrays(pool) | _YEARS.arrays(list(pool.chains.values()))
        return arrays | {"dates": np.array(list(pool.chains), "M8[D]")}

    def restored(self, stored: StoredArrays, summary: Summary) -> "YearsPool":
        chains = dict(zip(stored["dates"].tolist(), _YEARS.restore(stored), strict=True))
        return _POOL.restore(stored, regressors=self.regressors, chains=chains, summary=summary)

    def _centred(self, years: Sequence[Observed]) -> tuple[list[Replicate], np.ndarray]:
        if sum(len(one.design) for one in years) < _FEWEST_OBSERVATIONS:
            raise FitError(f"there are under {_FEWEST_OBSERVATIONS} annual values to fit")
        networks = {one.day.monitors.xyz.tobytes(): len(one.design) for one in years}
        if (pairs := sum(count**2 for count in networks.values())) > _MOST_PAIRS:
            raise FitError(
                f"there are too many sites and years: the squares of the years' numbers of sites "
                f"add up to {pairs:,}, and the limit is {_MOST_PAIRS:,.0f}; give the inputs fewer "
                "years or a smaller region"
            )
        # About its mean, so that the intercept's prior is one on the level.
        centre = np.vstack([one.design for one in years]).mean(axis=0)
        centre[0] = 0.0
        data = [
            Replicate(one.day.monitors.xyz, one.design - centre, self.regressors.response(one.day))
            for one in years
        ]
        return data, centre

    def _fit(
        self, years: Sequence[Observed], shape: float, length: ChainLength, rng: np.random.Generator
    ) -> "YearsPool":
        data, centre = self._centred(years)
        noise, yearly = KthHighest(self.settings.rank, shape), self.settings.scale == "yearly"
        weights = [one.weights for one in years]
        chains = sample_extremes(data, weights, noise, yearly, _prior(data), length, rng)
        by_year = {one.day.date: chain for one, chain in zip(years, chains, strict=True)}
        summary = _summarise(by_year, noise, centre, yearly)
        return YearsPool(self.regressors, noise, centre, by_year, summary)

    def _trial_scores(self, years: Sequence[Observed], rng: np.random.Generator) -> np.ndarray:
        """Each shape's mean CRPS at held-out sites, from short chains with Q at zero."""
        trials, scores = _trials(years, rng), np.zeros(len(self.settings.shape))
        for number, fold in np.ndindex(len(scores), _TRIAL_FOLDS):
            training, held_out = trials[fold]
            pool = self._fit(training, self.settings.shape[number], _TRIAL_LENGTH, rng)
            for one in held_out:
                chain, design = pool.chain_of(one.day, rng), one.design - pool.centre
                transform = self.regressors.response_transform
                predictive = predict_year(
                    chain, pool.noise, one.day.monitors, design, None, transform
                )
                scores[number] += crps(
                    predictive.draws(np.arange(len(design)), rng), one.day.values
                ).sum()
        return scores / sum(len(one.design) for one in years)


def _trials(
    years: Sequence[Observed], rng: np.random.Generator
) -> list[tuple[list[Observed], list[Observed]]]:
    """For each fold of the sites, the years without it, and the years of it alone."""
    xyz = np.vstack([one.day.monitors.xyz for one in years])
    places, place = np.unique(np.round(xyz, 1), axis=0, return_inverse=True)
    ends = np.cumsum([len(one.design) for one in years])[:-1]
    folds = np.split(rng.permutation(len(places))[place] % _TRIAL_FOLDS, ends)
    plain, trials = [replace(one, weights=None) for one in years], []
    for fold in range(_TRIAL_FOLDS):
        training, held_out = (
            [
                one.take(np.flatnonzero((own == fold) == held))
                for one, own in zip(plain, folds, strict=True)
            ]
            for held in (False, True)
        )
        trials.append(([one for one in training if len(one.design)], held_out))
    return trials


def _prior(data: Sequence[Replicate]) -> ExtremesPrior:
    """Wide, and scaled to a least-squares fit of all the years, so that units don't matter."""
    design, values = (
        np.vstack([one.design for one in data]),
        np.concatenate([one.values for one in data]),
    )
    beta = np.linalg.lstsq(design, values)[0]
    spreads, residual_sd = np.append(0.5, design.std(axis=0)[1:]), np.std(values - design @ beta)
    if residual_sd < 1e-9 * abs(values).max() or not (residual_sd and spreads.all()):
        raise FitError(
            "the monitors' values or the grid's are constant, or one follows from the other"
        )
    ranges_km = span_km(np.vstack([one.xyz for one in data])) * _RANGE_SHARES
    return ExtremesPrior(
        beta, values.std() / spreads, 0.8 * residual_sd, 0.4 * residual_sd, ranges_km
    )


def _summarise(
    chains: dict[datetime.date, YearChain], noise: KthHighest, centre: np.ndarray, yearly: bool
) -> Summary:
    """In the paper's terms: β₀ₜ is the intercept of μ, and σ is the FHEV's scale."""
    draws: Columns = {}
    for date, chain in chains.items():
        sigma, beta = chain.spread / noise.spread, chain.coefficients
        draws[f"beta0_{date.year}"] = beta[:, 0] - beta @ centre - sigma * noise.median
        draws |= {f"beta1_{date.year}": slope for slope in beta.T[1:]}
        draws[f"sigma_{date.year}" if yearly else "sigma"] = sigma
        draws[f"range_km_{date.year}"] = chain.range_km
    ranges = tuple(name for name in draws if name.startswith("range"))
    shared = {"sigma2_beta0": chain.spatial}
    return Summary(
        shared | draws, {"shape": float(noise.shape)}, discrete=ranges, unlisted=tuple(draws)
    )


@dataclass(frozen=True)
class YearsPool(NeverBorrows):
    regressors: Regressors
    noise: KthHighest
    centre: np.ndarray
    chains: dict[datetime.date, YearChain]
    summary: Summary

    def chain_of(self, day: Day, rng: np.random.Generator) -> YearChain:
        """In a year without monitors, each draw takes its parameters from one of the others."""
        if day.date in self.chains:
            return self.chains[day.date]
        chains = list(self.chains.values())
        draws = np.arange(0, len(chains[0].spread), chains[0].stride)
        lenders = rng.permutation(len(draws)) % len(chains)
        beta, spatial, spread, range_km, knots = (
            np.array([getattr(one, name) for one in chains])[lenders, rows]
            for name, rows in zip(
                ("coefficients", "spatial", "spread", "range_km", "knots"),
                (*[draws] * 4, np.arange(len(draws))),
                strict=True,
            )
        )
        return YearChain(np.empty((0, 3)), beta, spatial, spread, range_km, np.empty(0), knots, 1)

    def fit(self, day: Day, others: Sequence[Day], rng: np.random.Generator) -> "YearPosterior":
        summary = Summary(borrowed=day.date not in self.chains)
        return YearPosterior(self, day, self.chain_of(day, rng), summary)


_CHAIN = Schema(
    YearChain,
    xyz="xyz",
    coefficients="beta",
    spatial="tau2",
    spread="spread",
    range_km="range_km",
    effects="spatial_effects",
    knots="knots",
    stride="stride",
)
_YEARS = Group("years", _CHAIN, "many")
_NOISE = Schema(KthHighest, rank="rank", shape="shape")
_POOL = Schema(YearsPool, noise=Group("fhev", _NOISE), centre="design_centre")


@dataclass(frozen=True)
class YearPosterior:
    pool: YearsPool
    day: Day
    chain: YearChain
    summary: Summary

    def predict(self, sites: Sites, threads: int = 1, moments_only: bool = False) -> Tabulated:
        regressors, chain = self.pool.regressors, self.chain
        field, transform = regressors.field(self.day), regressors.response_transform
        design = regressors.design(self.day, field, sites) - self.pool.centre
        perturbations = (regressors.proxy or Proxy()).perturbations(field, sites, chain.knots)
        return predict_year(
            chain, self.pool.noise, sites, design, perturbations, transform, threads
        )

    def residuals(self) -> Residuals:
        """From the Gaussian model with the same spread of the noise."""
        regressors, chain, day = self.pool.regressors, self.chain, self.day.take(self.day.order)
        design = regressors.design(day, regressors.field(day), day.monitors) - self.pool.centre
        departures = regressors.response(day) - design @ chain.coefficients.mean(axis=0)
        xyz, correlation = day.monitors.xyz, Exponential(float(np.median(chain.range_km)))
        covariance = chain.spatial.mean() * correlation(cdist(xyz, xyz))
        covariance += np.mean(chain.spread**2) * np.eye(len(xyz))
        errors, variances = left_out_of(covariance, departures, xyz)
        return Residuals(xyz, errors / np.sqrt(variances))
