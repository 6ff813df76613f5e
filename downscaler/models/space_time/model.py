"""The space-time downscalers of Berrocal, Gelfand and Holland (2010), Table 2.

x is the value of the cell that holds s; βₜ = (β₀ₜ, β₁ₜ); b = (β₀(s, t), β₁(s, t)). A is lower
triangular, and w is two independent unit processes with exponential correlation.

    Y(s, t) = β₀ₜ + β₁ₜ x + β₀(s, t) + β₁(s, t) x + ε,    ε ~ N(0, τ²)     (3.7)
    βₜ ~ N(μ, V), independently                  variants 1, 3             (3.5)
    βₜ = diag(ρ) βₜ₋₁ + ηₜ                       variants 2, 4             (3.6)
    b = A w(s), the same every day               variants 1, 2             (3.3), (3.4)
    bₜ = A wₜ(s)                                 variant 3                 (3.8)
    bₜ = diag(ρ) bₜ₋₁ + A wₜ(s)                  variant 4                 (3.9)

An "a" variant has no β₁(s, t). 5a is not in the paper: it joins (3.6), (3.8) and a persistent
spatial effect. On one day this is the static model, (3.1) and (3.2).

    (3.5), (3.6); priors of μ, V, ρ   `stats.space_time.overall.Overall`
    (3.3), (3.4)                      `stats.space_time.constant.Constant`
    (3.8), and 5a                     `stats.space_time.independent`
    (3.9)                             `stats.space_time.dynamic.Dynamic`
    FFBS, section 3.3                 `stats.space_time.dynamic.Dynamic.draw`
    A, τ², local ρ; their priors      `stats.space_time.parameters.ParameterLayout`
    Candidate ranges                  `stats.regression.range_search.candidate_ranges`
    Sampler                           `stats.space_time.sampler.sample_space_time`
    b on one day, at the monitors     `stats.space_time.day_fields.day_fields`
    Draws in the paper's terms        `models.space_time.findings.summarise`
    Prediction                        `stats.space_time.lines.krige_lines`
    (3.7) at the targets              `stats.space_time.lines.Lines.combination`

Our choices, where the paper gives no value: V is inverse Wishart; the ρ of (3.6) is uniform; atanh
of the ρ of (3.9) is N(0.3, 1); and ranges are 10% to 90% of the largest distance. Predictions use
400 draws of the terms, from 2 to 40 draws of the covariance parameters.

Departures: (3.6) acts on βₜ - μ, and its ρ is not that of (3.9). Both start from their stationary
distributions; the paper starts (3.9) from zero, which makes the first days' intervals too narrow.
x and Y are standardised, so A, V and both ρ belong to the line's height at the mean of x and to its
slope. Since A is triangular and ρ diagonal, that is a slightly different model from the paper's.
The reported β₀ₜ is the intercept at x = 0. τ² is lognormal, not inverse gamma. Covariance
parameters are drawn with βₜ and b integrated out. On large networks (3.9) goes through
`stats.space_time.completed.Completed`, which imputes gaps, or the approximate likelihood of
`stats.space_time.vecchia.VecchiaDynamic`.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

import numpy as np
from pydantic import field_validator

from downscaler.corrections import Correction
from downscaler.covariates.proxy import Proxy
from downscaler.models.base import Domain, FitError, Summary
from downscaler.models.regressors import Observed, PooledRegression, Regressors, monitored
from downscaler.models.settings import ModelSettings
from downscaler.models.space_time.findings import summarise
from downscaler.models.space_time.posterior import SpaceTimePool, Standardisation
from downscaler.models.stored import Arrays, Group, Schema, StoredArrays
from downscaler.stats.regression.priors import vague_prior
from downscaler.stats.samplers.chain_length import ChainLength
from downscaler.stats.space_time.overall import Overall
from downscaler.stats.space_time.panel import Observations, Panel
from downscaler.stats.space_time.parameters import Local, ParameterLayout, SpaceTimeCovariance
from downscaler.stats.space_time.sampler import State, sample_space_time

# Whether the overall terms are dynamic, and how the local ones behave.
_VARIANTS: dict[str, tuple[bool, Local]] = {
    "1": (False, "constant"),
    "2": (True, "constant"),
    "3": (False, "independent"),
    "4": (True, "dynamic"),
    "5": (True, "persistent"),  # not in the paper
}
# Every iteration factorises a dense matrix with two rows a day, and some one with a row a place,
# so time grows with the cube of each. Memory grows with their product.
_MOST_DAYS, _MOST_PLACES, _MOST_PLACE_DAYS = 1100, 3000, 2_250_000
_FEWEST_OBSERVATIONS = 12
_BACKWARD_TERMS = Correction(
    "backward_overall_terms",
    "days before the first monitored one took their overall terms from the forward autoregression",
)
_STATIONARY_START = Correction(
    "stationary_local_terms",
    "the local terms started from zero, which made the first days' intervals too narrow",
)


class SpaceTimeSettings(ModelSettings):
    """The keys of `space_time`."""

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
        dynamic, local = _VARIANTS[self.variant[0]]
        return (_STATIONARY_START,) * (local == "dynamic") + (_BACKWARD_TERMS,) * dynamic

    def build(self, domain: Domain, length: ChainLength) -> "SpaceTime":
        return SpaceTime(self.variant, Regressors(self.transform, Proxy()), domain, length)


@dataclass(frozen=True)
class SpaceTime(PooledRegression):
    """One variant of the model, before it is fitted."""

    variant: str
    regressors: Regressors
    domain: Domain
    length: ChainLength

    def check_pool(self, days: Sequence[Observed], rng: np.random.Generator) -> None:
        self._panel(days)

    def pool(
        self, days: Sequence[Observed], rng: np.random.Generator, threads: int = 1
    ) -> SpaceTimePool:
        """Standardise the days' x and y, and draw from the posterior of (3.7)."""
        panel, scales, first, residual_sd = self._panel(days)
        dynamic, local = _VARIANTS[self.variant[0]]
        layout = ParameterLayout(local, not self.variant.endswith("a"), residual_sd)
        chain = sample_space_time(panel, layout, dynamic, self.length, rng, threads)
        summary = summarise(chain, layout, scales, first, self.domain.annual)
        # A new panel, without the matrices that the fit has cached on it.
        bare = Panel(panel.xyz, panel.days)
        return SpaceTimePool(
            self.regressors, self.domain, scales, first, bare, local, chain.states, summary
        )

    def stored(self, pool: SpaceTimePool) -> Arrays:
        return _POOL.arrays(pool)

    def restored(self, stored: StoredArrays, summary: Summary) -> SpaceTimePool:
        local = _VARIANTS[self.variant[0]][1]
        given = {"regressors": self.regressors, "domain": self.domain, "local": local}
        return _POOL.restore(stored, summary=summary, **given)

    def _panel(self, days: Sequence[Observed]) -> tuple[Panel, Standardisation, int, float]:
        rows = []
        for observed in monitored(days):
            with suppress(FitError):  # a day that can't be transformed fails in its own right
                day, values = observed.day, self.regressors.response(observed.day)
                steps = [self.domain.step(day.date)] * len(values)
                rows.append(np.column_stack([steps, observed.design, values, day.monitors.xyz]))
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


_COVARIANCE = Schema(
    SpaceTimeCovariance,
    ranges_km="ranges_km",
    loadings="A",
    nugget="tau2",
    rho="rho",
    persistent_variances="persistent_variances",
)
_OVERALL = Schema(Overall, dynamic="dynamic", innovation="V", rho="rho")
_STATE = Schema(
    State,
    covariance=Group("local", _COVARIANCE),
    overall=Group("overall", _OVERALL),
    overall_terms="overall_terms",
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
