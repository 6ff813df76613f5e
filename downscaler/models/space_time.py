"""The space-time downscalers of Berrocal, Gelfand and Holland (2010), Table 2.

x is the value of the cell that holds s; βₜ = (β₀ₜ, β₁ₜ); b = (β₀(s, t), β₁(s, t)). A is lower
triangular, and w is two independent unit processes with exponential correlation.

    Y(s, t) = β₀ₜ + β₁ₜ x + β₀(s, t) + β₁(s, t) x + ε,    ε ~ N(0, τ²)     (3.7)
    βₜ ~ N(μ, V), independently                  variants 1, 3             (3.5)
    βₜ = diag(ρ) βₜ₋₁ + ηₜ                       variants 2, 4             (3.6)
    b = A w(s), the same every day               variants 1, 2             (3.3), (3.4)
    bₜ = A wₜ(s)                                 variant 3                 (3.8)
    bₜ = diag(ρ) bₜ₋₁ + A wₜ(s)                  variant 4                 (3.9)

An "a" variant has no β₁(s, t). 5a is not in the paper: it joins (3.6), (3.8) and a lasting term.

    (3.5), (3.6); priors of μ, V, ρ   `stats.space_time.overall.Overall`
    (3.3), (3.4)                      `stats.space_time.constant.Constant`
    (3.8), and 5a                     `stats.space_time.independent`
    (3.9)                             `stats.space_time.dynamic.Dynamic`
    A, τ², local ρ; their priors      `stats.space_time.parameters.ParameterLayout`
    Candidate ranges                  `stats.regression.range_search.candidate_ranges`
    Sampler                           `stats.space_time.sampler.sample_space_time`
    Prediction                        `stats.space_time.lines.krige_lines`

Departures: (3.6) acts on βₜ - μ, and its ρ is not that of (3.9). Both start from their stationary
distributions; the paper starts (3.9) from zero, which makes the first days' intervals too narrow.
x and Y are standardised, so A and V describe the line about the mean of x. τ² is lognormal, not
inverse gamma. Covariance parameters are drawn with βₜ and b integrated out. On large networks
(3.9) goes through `stats.space_time.completed.Completed`, which imputes gaps, or the approximate
likelihood of `stats.space_time.neighbours.VecchiaDynamic`.
"""

import datetime
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from pydantic import field_validator

from downscaler.corrections import Correction
from downscaler.covariates.proxy import Columns, Proxy
from downscaler.covariates.sites import Sites
from downscaler.models.base import (
    Day,
    Domain,
    FitError,
    NeverBorrows,
    Residuals,
    Summary,
    bias_columns,
)
from downscaler.models.regressors import Observed, PooledRegression, Regressors
from downscaler.models.settings import ModelSettings
from downscaler.models.stored import Arrays, Group, Schema, StoredArrays
from downscaler.stats.covariances.correlation import Exponential
from downscaler.stats.covariances.two_scale import featureless
from downscaler.stats.distributions.copula import PERSISTENT_RHO
from downscaler.stats.distributions.predictive import NormalMixture, Persistence, mixture_of
from downscaler.stats.distributions.transforms import Identity
from downscaler.stats.joint.covariance import stationary
from downscaler.stats.joint.errors import JointErrors, KrigedField, LowRankError
from downscaler.stats.regression.priors import vague_prior
from downscaler.stats.samplers.chain_length import ChainLength
from downscaler.stats.space_time.day_fields import SITE_RANGE_KM, DayFields, day_fields
from downscaler.stats.space_time.lines import Lines, krige_lines
from downscaler.stats.space_time.overall import Overall
from downscaler.stats.space_time.panel import Observations, Panel
from downscaler.stats.space_time.parameters import Local, ParameterLayout, SpaceTimeCovariance
from downscaler.stats.space_time.sampler import SpaceTimeChain, State, sample_space_time
from downscaler.stats.space_time.site_errors import site_errors

# Whether the overall terms are dynamic, and how the local ones behave.
_VARIANTS: dict[str, tuple[bool, Local]] = {
    "1": (False, "constant"),
    "2": (True, "constant"),
    "3": (False, "independent"),
    "4": (True, "dynamic"),
    "5": (True, "lasting"),  # not in the paper
}
# Every iteration factorises a dense matrix with two rows a day, and some one with a row a place,
# so time grows with the cube of each. Memory grows with their product.
_MOST_DAYS, _MOST_PLACES, _MOST_PLACE_DAYS = 1100, 3000, 2_250_000
_FEWEST_OBSERVATIONS = 12
_STATIONARY_START = Correction(
    "stationary_local_terms",
    "the local terms started from zero, which made the first days' intervals too narrow",
)


class SpaceTimeSettings(ModelSettings):
    needs = "cell"
    tables = ("overall",)
    has_bias = has_joint = True

    variant: Literal["1", "1a", "2", "2a", "3", "3a", "4", "4a", "5a"] = "3a"

    @field_validator("variant", mode="before")
    @classmethod
    def _as_text(cls, variant: object) -> str:
        return str(variant)

    @property
    def sampled(self) -> Literal["pooled"]:
        return "pooled"

    @property
    def parameter_count(self) -> int:
        return 17

    @property
    def corrections(self) -> tuple[Correction, ...]:
        own = (_STATIONARY_START,) if _VARIANTS[self.variant[0]][1] == "dynamic" else ()
        return (*super().corrections, *own)

    def build(self, domain: Domain, length: ChainLength) -> "SpaceTime":
        return SpaceTime(self.variant, Regressors(self.transform, Proxy()), domain, length)


@dataclass(frozen=True)
class Standardisation:
    """The fit works on standardised values, so its priors are the same in any units."""

    x_mean: float
    x_sd: float
    y_mean: float
    y_sd: float

    @property
    def to_coefficients(self) -> np.ndarray:
        """From a standardised (intercept, slope) to the user's, but for `y_mean`."""
        return self.y_sd * np.array([[1, -self.x_mean / self.x_sd], [0, 1 / self.x_sd]])


@dataclass(frozen=True)
class SpaceTime(PooledRegression):
    variant: str
    regressors: Regressors
    domain: Domain
    length: ChainLength

    def check_pool(self, days: Sequence[Observed], rng: np.random.Generator) -> None:
        self._panel(days)

    def pool(
        self, days: Sequence[Observed], rng: np.random.Generator, threads: int = 1
    ) -> "SpaceTimePool":
        panel, scales, first, residual_sd = self._panel(days)
        dynamic, local = _VARIANTS[self.variant[0]]
        layout = ParameterLayout(local, not self.variant.endswith("a"), residual_sd)
        chain = sample_space_time(panel, layout, dynamic, self.length, rng, threads)
        summary = _summarise(chain, layout, scales, first, self.domain.annual)
        # A new panel, without the matrices that the fit has cached on it.
        bare = Panel(panel.xyz, panel.days)
        return SpaceTimePool(
            self.regressors, self.domain, scales, first, bare, local, chain.states, summary
        )

    def stored(self, pool: "SpaceTimePool") -> Arrays:
        return _POOL.arrays(pool)

    def restored(self, stored: StoredArrays, summary: Summary) -> "SpaceTimePool":
        local = _VARIANTS[self.variant[0]][1]
        given = {"regressors": self.regressors, "domain": self.domain, "local": local}
        return _POOL.restore(stored, summary=summary, **given)

    def _panel(self, days: Sequence[Observed]) -> tuple[Panel, Standardisation, int, float]:
        rows = []
        for one in (one.take(one.day.order) for one in days if len(one.design)):
            with suppress(FitError):  # a day that can't be transformed fails in its own right
                values, dates = (
                    self.regressors.response(one.day),
                    [self.domain.step(one.day.date)] * len(one.design),
                )
                rows.append(np.column_stack([dates, one.design, values, one.day.monitors.xyz]))
        if sum(map(len, rows)) < _FEWEST_OBSERVATIONS:
            raise FitError(f"there are under {_FEWEST_OBSERVATIONS} observations to pool")
        table = np.vstack(rows)
        (dates, _, x, y), first = table.T[:4], int(table[:, 0].min())
        if (prior := vague_prior(table[:, 1:3], y)) is None:
            raise FitError("the monitors' values or the grid's are constant")
        xyz, places = np.unique(table[:, 4:], axis=0, return_inverse=True)
        span = int(dates.max()) - first + 1
        if span > _MOST_DAYS or len(xyz) > _MOST_PLACES or span * len(xyz) > _MOST_PLACE_DAYS:
            raise FitError(
                f"the monitors cover {span:,} days and {len(xyz):,} places, and the limits are "
                f"{_MOST_DAYS:,} days, {_MOST_PLACES:,} places and {_MOST_PLACE_DAYS:,} for days "
                "times places; give the inputs a shorter period or a smaller region"
            )
        scales = Standardisation(x.mean(), x.std(), y.mean(), y.std())
        x, y = (x - scales.x_mean) / scales.x_sd, (y - scales.y_mean) / scales.y_sd
        masks = (dates == first + t for t in range(span))
        panel = Panel(xyz, [Observations(places[mask], x[mask], y[mask]) for mask in masks])
        residual_sd = np.sqrt(2 * prior.nugget.mean) / scales.y_sd
        return panel, scales, first, residual_sd


def _summarise(
    chain: SpaceTimeChain,
    layout: ParameterLayout,
    scales: Standardisation,
    first: int,
    annual: bool,
) -> Summary:
    """A and V describe the line about the mean of x, in the units of the transformed data."""
    units = scales.y_sd / np.array([1, scales.x_sd])
    terms = chain.terms @ scales.to_coefficients.T + [scales.y_mean, 0]
    draws: Columns = {"beta0": terms[:, -1, 0], "beta1": terms[:, -1, 1]}

    def stack(name: str, owners: Sequence[object]) -> np.ndarray:
        return np.array([getattr(one, name) for one in owners])

    loadings, between = stack("loadings", chain.covariances), stack("innovation", chain.overalls)
    for a, b in zip(*np.tril_indices(layout.processes), strict=True):
        draws[f"A{a + 1}{b + 1}"] = loadings[:, a, b] * units[a]
    draws["tau2"] = stack("nugget", chain.covariances) * scales.y_sd**2
    for a, b in zip(*np.tril_indices(2), strict=True):
        draws[f"V{a + 1}{b + 1}"] = between[:, a, b] * units[a] * units[b]
    if chain.overalls[0].dynamic:
        draws |= {
            f"rho_beta{j}": rho for j, rho in enumerate(stack("persistence", chain.overalls).T)
        }
    if layout.local == "dynamic":
        draws |= {
            f"rho_local{j}": rho for j, rho in enumerate(stack("persistence", chain.covariances).T)
        }
    lasting = stack("lasting", chain.covariances).T * scales.y_sd**2
    draws |= dict(zip(("sigma2_lasting", "sigma2_site"), lasting, strict=False))
    names = ("range_km", "range_lasting_km" if layout.local == "lasting" else "range_slope_km")
    ranges = dict(zip(names, stack("ranges_km", chain.covariances).T, strict=False))

    daily = terms[:, :-1]
    start = first if annual else np.datetime64(datetime.date.fromordinal(first))
    table = {"date": start + np.arange(daily.shape[1]).astype(int if annual else "m8[D]")}
    for j in range(2):
        table |= {f"beta{j}": daily[..., j].mean(axis=0), f"beta{j}_sd": daily[..., j].std(axis=0)}
    return Summary(draws | ranges, tables={"overall": table}, discrete=tuple(ranges))


@dataclass(frozen=True)
class SpaceTimePool(NeverBorrows):
    regressors: Regressors
    domain: Domain
    scales: Standardisation
    first: int
    panel: Panel
    local: Local
    states: list[State]
    summary: Summary

    def fit(self, day: Day, others: Sequence[Day], rng: np.random.Generator) -> "SpaceTimeDay":
        self.regressors.response(day)  # fails the day if the pool had to leave it out
        number = self.domain.step(day.date) - self.first
        fields = [day_fields(self.panel, self.local, state, number, rng) for state in self.states]
        return SpaceTimeDay(self, day, fields, Summary(borrowed=not len(day.values)))


_COVARIANCE = Schema(
    SpaceTimeCovariance,
    ranges_km="ranges_km",
    loadings="A",
    nugget="tau2",
    persistence="rho",
    lasting="persistent_variances",
)
_OVERALL = Schema(Overall, dynamic="dynamic", innovation="V", persistence="rho")
_STATE = Schema(
    State,
    covariance=Group("local", _COVARIANCE),
    overall=Group("overall", _OVERALL),
    terms="overall_terms",
    local="local_terms",
)
_DAY = Schema(Observations, places="sites", x="x", y="y")
_SCALES = Schema(Standardisation, x_mean="x_mean", x_sd="x_sd", y_mean="y_mean", y_sd="y_sd")
_POOL = Schema(
    SpaceTimePool,
    scales=Group("standardisation", _SCALES),
    first="first_step",
    panel=Group("panel", Schema(Panel, xyz="xyz", days=Group("days", _DAY, "many"))),
    states=Group("states", _STATE, "many"),
)


@dataclass(frozen=True)
class SpaceTimeDay:
    pool: SpaceTimePool
    day: Day
    fields: list[DayFields]
    summary: Summary

    def predict(self, sites: Sites, threads: int = 1, moments_only: bool = False) -> NormalMixture:
        return self._predict(sites, threads)[0]

    def joint(self, sites: Sites, threads: int = 1) -> JointErrors:
        z, lines, design = self._predict(sites, threads)
        unit, targets, site, layers = (
            self.pool.scales.y_sd,
            featureless(sites.xyz),
            np.zeros(len(sites)),
            [],
        )
        for part in lines.parts(design):
            if np.isclose(part.range_km, SITE_RANGE_KM):
                site += (unit * part.scale) ** 2 * part.unknown
                continue
            places = featureless(self.pool.panel.xyz[: None if part.seen else 0])
            covariance, exact = stationary(Exponential(part.range_km), 1.0), np.zeros(len(places))
            scale, lasts = unit * part.scale, part.rho >= PERSISTENT_RHO
            layers.append(
                KrigedField(covariance, places, exact, targets, part.unknown, scale, lasts)
            )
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
        lasting, rho = lines.lasting(design)
        share = np.minimum(scales.y_sd**2 * lasting / z.cumulants.variance, 1.0)
        return replace(z, persistence=Persistence(share, rho) if rho else None), lines, design

    def residuals(self) -> Residuals:
        """From the chain's last state."""
        pool = self.pool
        seen = pool.panel.days[pool.domain.step(self.day.date) - pool.first]
        errors, variances, lasting = site_errors(pool.panel, seen, self.fields[-1])
        xyz = pool.panel.xyz[seen.places]
        detrended = seen.y - seen.columns[:, :2] @ self.fields[-1].overall.mean(axis=0)
        return Residuals(xyz, errors / np.sqrt(variances), None, lasting / variances, detrended)

    def bias(self, sites: Sites, threads: int = 1) -> Columns:
        lines, scales = krige_lines(self.pool.panel, self.fields, sites, threads), self.pool.scales

        def moments(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            def components(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
                return lines.combination(rows, np.tile(weights, (len(rows), 1)))

            z = mixture_of(components, len(sites), len(lines.nuggets), Identity()).cumulants
            return z.mean, z.variance

        (intercept, variance), slope = map(moments, scales.to_coefficients)
        return bias_columns((intercept + scales.y_mean, variance), slope)
