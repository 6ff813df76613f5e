"""The fitted years: what they report, and each year's predictions."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from downscaler.covariates.proxy import Columns, Proxy
from downscaler.covariates.sites import Sites
from downscaler.models.base import Day, NeverBorrows, Residuals, Summary
from downscaler.models.regressors import Regressors
from downscaler.stats.covariances.correlation import Exponential
from downscaler.stats.distributions.tabulated import Tabulated
from downscaler.stats.extremes.distribution import KthHighest
from downscaler.stats.extremes.prediction import predict_year
from downscaler.stats.extremes.sampler import YearChain
from downscaler.stats.kriging.left_out import left_out_of


def summarise(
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
    shared = {"sigma2_beta0": chain.spatial_variance}
    return Summary(
        shared | draws, {"shape": float(noise.shape)}, discrete=ranges, unlisted=tuple(draws)
    )


@dataclass(frozen=True)
class YearsPool(NeverBorrows):
    """Each fitted year's chain. Their β go with the design less `centre`, (regressors,)."""

    regressors: Regressors
    noise: KthHighest
    centre: np.ndarray
    chains: dict[datetime.date, YearChain]
    summary: Summary

    def chain_of(self, day: Day, rng: np.random.Generator) -> YearChain:
        """In a year without monitors, each draw takes its parameters from a fitted year."""
        if day.date in self.chains:
            return self.chains[day.date]
        chains = list(self.chains.values())
        draws = np.arange(0, len(chains[0].spread), chains[0].stride)
        lenders = rng.permutation(len(draws)) % len(chains)
        parameters = {
            name: np.array([getattr(chain, name) for chain in chains])[lenders, draws]
            for name in ("coefficients", "spatial_variance", "spread", "range_km")
        }
        knots = np.array([chain.knots for chain in chains])[lenders, np.arange(len(draws))]
        return YearChain(np.empty((0, 3)), effects=np.empty(0), knots=knots, stride=1, **parameters)

    def fit(self, day: Day, lenders: Sequence[Day], rng: np.random.Generator) -> "YearPosterior":
        """The year's posterior. Its chain has already been given the year's readings."""
        summary = Summary(borrowed=day.date not in self.chains)
        return YearPosterior(self, day, self.chain_of(day, rng), summary)


@dataclass(frozen=True)
class YearPosterior:
    """One year's posterior."""

    pool: YearsPool
    day: Day
    chain: YearChain
    summary: Summary

    def predict(self, sites: Sites, threads: int = 1, moments_only: bool = False) -> Tabulated:
        """The distribution of Yₜ(s) at the sites, over the chain's draws."""
        regressors, chain = self.pool.regressors, self.chain
        field, transform = regressors.field(self.day), regressors.response_transform
        design = regressors.design(self.day, field, sites) - self.pool.centre
        perturbations = (regressors.proxy or Proxy()).perturbations(field, sites, chain.knots)
        return predict_year(
            chain, self.pool.noise, sites, design, perturbations, transform, threads
        )

    def residuals(self) -> Residuals:
        """Leave-one-site-out residuals, from the Gaussian model with the same spread of the noise.
        It takes the means of β and the variances, the median range, and Qₜ = 0.
        """
        regressors, chain, day = self.pool.regressors, self.chain, self.day.take(self.day.order)
        design = regressors.design(day, regressors.field(day), day.monitors) - self.pool.centre
        departures = regressors.response(day) - design @ chain.coefficients.mean(axis=0)
        xyz, correlation = day.monitors.xyz, Exponential(float(np.median(chain.range_km)))
        covariance = chain.spatial_variance.mean() * correlation(cdist(xyz, xyz))
        covariance += np.mean(chain.spread**2) * np.eye(len(xyz))
        errors, variances = left_out_of(covariance, departures, xyz)
        return Residuals(xyz, errors / np.sqrt(variances))
