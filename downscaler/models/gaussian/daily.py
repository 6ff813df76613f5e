"""The manual's equation 1, fitted to each day alone, for any proxy x̃:

    Y(s) = β₀ + β₀(s) + β₁ x̃(s) + ε(s),

where β₀(s) is a Gaussian process with exponential covariance (equation 2) and ε is white noise.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.spatial.distance import pdist

from downscaler.covariates.proxy import Proxy
from downscaler.models.base import Day, Domain, NeverBorrows, Summary
from downscaler.models.gaussian.borrowing import borrowed_prior
from downscaler.models.gaussian.keys import GaussianKeys
from downscaler.models.gaussian.pooled import Pool, PooledGaussian
from downscaler.models.gaussian.posterior import GaussianPosterior
from downscaler.models.regressors import Regressors
from downscaler.models.stored import Arrays, Group, Schema, StoredArrays
from downscaler.stats.covariances.correlation import Exponential
from downscaler.stats.covariances.shifted import Projected
from downscaler.stats.covariances.tridiagonal import Spectrum
from downscaler.stats.kriging.from_chain import Kriging
from downscaler.stats.regression.priors import vague_prior
from downscaler.stats.regression.range_search import (
    Projection,
    candidate_ranges,
    choose_range,
    spectrum_at,
)
from downscaler.stats.regression.sampler import Chain, sample
from downscaler.stats.samplers.chain_length import ChainLength

_FEWEST_CELLS = 4  # monitors in fewer cells can't fix a slope, however many they are


@dataclass(frozen=True)
class DayDraws(NeverBorrows):
    """One day's draws. The chain has Q in half precision, since that is most of what is stored.

    `spectrum` is that of the correlation matrix, if the fit has just worked it out.
    """

    regressors: Regressors
    summary: Summary
    chain: Chain
    range_km: float
    projection: Projection | None
    spectrum: Spectrum | Projected | None = None

    def fit(self, day: Day, lenders: Sequence[Day], rng: np.random.Generator) -> GaussianPosterior:
        """Condition each draw on the day's readings, by finding (R + κI)⁻¹ (y − Xβ).

        R is the monitors' correlation matrix, κ = τ² / σ², and X has x̃ at the draw's Q. The
        result, `dual`, is (kept draws, monitors), in the eigenbasis of R.
        """
        day, proxy = day.take(day.order), self.regressors.proxy or Proxy()
        field, xyz = self.regressors.field(day), day.monitors.xyz
        spectrum = self.spectrum or spectrum_at(xyz, self.range_km, self.projection)
        design = self.regressors.main_design(day, field, day.monitors)
        rotated = np.vstack([design.T, self.regressors.response(day)]) @ spectrum.vectors
        chain = replace(self.chain, knots=self.chain.knots.astype(np.float32))
        beta = chain.coefficients[:: chain.stride]
        dual = (rotated[-1] - beta @ rotated[:-1]).astype(np.float32)
        if weights := proxy.latent_weights(field, day.monitors):
            shifts = weights.departures(chain.knots) * beta[:, 1].astype(np.float32)
            dual -= shifts.T @ spectrum.vectors[weights.reached].astype(np.float32)
        ratios = (chain.nugget / chain.spatial)[:: chain.stride]
        dual /= np.add.outer(ratios, spectrum.values, dtype=np.float32)
        kriging = Kriging(xyz, Exponential(self.range_km), spectrum, chain, dual)
        return GaussianPosterior(self.regressors, day, field, [kriging], self.summary)


@dataclass(frozen=True)
class PoolOfOne(NeverBorrows):
    """One day's draws from the pooled sampler. The day reports them as its own."""

    pool: Pool
    summary: Summary

    def fit(self, day: Day, lenders: Sequence[Day], rng: np.random.Generator) -> GaussianPosterior:
        return replace(self.pool.fit(day, lenders, rng), summary=self.summary)


_PROJECTION = Schema(Projection, ratio="kappa", columns="columns", rows="rows", spread="spread")
_CHAIN = Schema(
    Chain, coefficients="beta", spatial="sigma2", nugget="tau2", knots="knots", stride="stride"
)
_DRAWS = Schema(
    DayDraws,
    chain=Group("chain", _CHAIN),
    range_km="range_km",
    projection=Group("projection", _PROJECTION, "optional"),
)


@dataclass(frozen=True)
class DailyModel:
    """A member of the Gaussian family with `pooling: daily`."""

    settings: GaussianKeys
    regressors: Regressors
    domain: Domain
    length: ChainLength

    def borrows(self, day: Day) -> bool:
        """Whether the day's monitors are at too few places, or in too few cells, to fit alone."""
        cells = len(np.unique(day.monitors.cells))
        few_cells = self.domain.lattice is not None and cells < _FEWEST_CELLS
        return few_cells or day.places < self.settings.min_monitors + len(self.settings.covariates)

    @property
    def _as_pool(self) -> PooledGaussian | None:
        """For a Matérn or shrunk coefficients, which no one factorisation serves."""
        proxy = self.regressors.proxy
        if self.settings.covariance == "matern" or (proxy and proxy.shrunk):
            return PooledGaussian(self.settings, self.regressors, self.domain, self.length)
        return None

    def stored(self, sampled: Any) -> Arrays:
        return self._as_pool.stored(sampled.pool) if self._as_pool else _DRAWS.arrays(sampled)

    def restored(self, stored: StoredArrays, summary: Summary) -> DayDraws | PoolOfOne:
        if self._as_pool:
            return PoolOfOne(self._as_pool.restored(stored, summary), summary)
        return _DRAWS.restore(stored, regressors=self.regressors, summary=summary)

    def fit(self, day: Day, lenders: Sequence[Day], rng: np.random.Generator) -> GaussianPosterior:
        """`sample`, and then condition the draws on the day."""
        return self.sample(day, lenders, rng).fit(day, lenders, rng)

    def sample(
        self, day: Day, lenders: Sequence[Day], rng: np.random.Generator
    ) -> DayDraws | PoolOfOne:
        """Choose the prior and the range, and draw β, σ², τ² and any Q given them.

        A Matérn covariance or shrunk coefficients go to the pooled sampler, as a pool of one day.
        """
        day, *lenders = (given.take(given.order) for given in (day, *lenders))
        monitors, proxy = day.monitors, self.regressors.proxy
        field, values = self.regressors.field(day), self.regressors.response(day)
        design = self.regressors.main_design(day, field, monitors)

        prior, range_km = None, None
        if not self.borrows(day):
            prior = vague_prior(design, values, len(self.settings.covariates))
        borrowed = prior is None
        if prior is None:
            prior, range_km = borrowed_prior(day, lenders, self.regressors, rng)

        if model := self._as_pool:
            pool = model.estimate([model.observe(day)], prior, rng, borrowed, range_km)
            return PoolOfOne(pool, replace(pool.summary, borrowed=borrowed))

        range_km = self.settings.range_km or range_km
        prior = self.settings.priors.over(prior, self.regressors.names)
        span_km = self.domain.diameter_km if borrowed else pdist(monitors.xyz).max(initial=0.0)
        ranges_km = [range_km] if range_km else candidate_ranges(span_km)
        weights = proxy.latent_weights(field, monitors) if proxy else None
        reached = weights.reached if weights else np.empty(0, int)
        choice = choose_range(monitors.xyz, design, values, prior, ranges_km, reached)
        spectrum = choice.spectrum
        chain = sample(spectrum, design, values, prior, choice.evidence, self.length, rng, weights)

        draws = self.regressors.named(chain.coefficients)
        draws |= {"sigma2_beta0": chain.spatial, "tau2": chain.nugget}
        return DayDraws(
            self.regressors,
            Summary(draws, {"range_km": choice.correlation.range_km}, borrowed),
            replace(chain, knots=chain.knots.astype(np.float16)),
            float(choice.correlation.range_km),
            choice.projection,
            spectrum,
        )
