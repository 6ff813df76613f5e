"""One set of parameters for all days, as in Reich, Chang and Foley (2014), section 2.3.

Days are independent given the parameters. The paper's priors are scaled to the data, so that
units don't matter.
"""

import datetime
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag
from scipy.spatial.distance import cdist

from downscaler.covariates.proxy import Proxy
from downscaler.models.base import Day, Domain, FitError, NeverBorrows, Summary
from downscaler.models.gaussian.keys import GaussianKeys
from downscaler.models.gaussian.posterior import GaussianPosterior
from downscaler.models.regressors import Observed, PooledRegression, Regressors, monitored
from downscaler.models.stored import Arrays, Group, Schema, StoredArrays
from downscaler.stats.kriging.varying_correlation import krigings
from downscaler.stats.regression.hyperprior import (
    RANGE,
    RATIO,
    SHRINKAGE,
    SMOOTHNESS,
    SPATIAL,
    UNUSED,
    Hyperprior,
)
from downscaler.stats.regression.latent_weights import LatentWeights, Reach
from downscaler.stats.regression.pooled_sampler import PooledChain, sample_pooled
from downscaler.stats.regression.priors import InverseGamma, Prior, vague_prior
from downscaler.stats.regression.replicates import Replicate, check_couplings, spacing
from downscaler.stats.samplers.chain_length import ChainLength

_VAGUE = 0.1  # the shape and relative scale of the paper's inverse gamma priors
_RANGE_SHARE, _RANGE_SD = 0.3, 2.0  # the range is about 30% of the monitors' span, on a log scale
_BORROWED_SHAPE = 5.0  # of σ_α² on a day that borrows: it strays from its mean by about 60%
_OFFSET_SDS = 2  # the prior sd of a local intercept, in residual sds
_FEWEST_OBSERVATIONS = 10  # beyond one for each coefficient


@dataclass(frozen=True)
class Pool(NeverBorrows):
    """The posterior of the shared parameters, from which any day can be predicted."""

    regressors: Regressors
    prior: Hyperprior
    chain: PooledChain
    dates: list[datetime.date]
    summary: Summary
    least_spacing_km: float

    def fit(self, day: Day, lenders: Sequence[Day], rng: np.random.Generator) -> GaussianPosterior:
        """Condition on the day's monitors. They are those that the pool saw, or else none."""
        day, proxy = day.take(day.order), self.regressors.proxy or Proxy()
        field, beta = self.regressors.field(day), self.chain.coefficients[:: self.chain.stride]
        design = self.regressors.design(day, field, day.monitors)
        residuals = self.regressors.response(day) - beta @ design.T
        if day.date in self.dates:
            knots = np.hsplit(self.chain.knots, len(self.dates))[self.dates.index(day.date)]
        elif weights := proxy.latent_weights(field, day.monitors):
            knots = weights.draw_knots(len(beta), rng)
        else:
            knots = np.empty((len(beta), 0))
        if perturbations := proxy.perturbations(field, day.monitors, knots):
            for perturbation in perturbations(np.arange(len(design))):
                residuals[:, perturbation.rows] -= perturbation.dense().T * beta[:, 1:2]
        by_correlation = krigings(
            day.monitors.xyz, residuals, knots, self.chain, self.prior, self.least_spacing_km
        )
        summary = Summary(borrowed=not len(design))
        return GaussianPosterior(self.regressors, day, field, by_correlation, summary)


_INVERSE_GAMMA = Schema(InverseGamma, shape="shape", scale="scale")
_REGRESSION_PRIOR = Schema(
    Prior,
    mean="beta_mean",
    precision="beta_precision",
    spatial=Group("sigma2", _INVERSE_GAMMA),
    nugget=Group("tau2", _INVERSE_GAMMA),
)
_HYPERPRIOR = Schema(
    Hyperprior,
    regression=Group("regression", _REGRESSION_PRIOR),
    total=Group("total_variance", _INVERSE_GAMMA, "optional"),
    range_km="range_km",
    range_sd="log_range_sd",
    matern="matern",
    shrunk="shrunk_coefficients",
    shrinkage=Group("sigma2_alpha", _INVERSE_GAMMA),
)
_CHAIN = Schema(
    PooledChain, coefficients="beta", points="log_covariance", knots="knots", stride="stride"
)
_POOL = Schema(
    Pool,
    prior=Group("prior", _HYPERPRIOR),
    chain=Group("chain", _CHAIN),
    least_spacing_km="least_spacing_km",
)


def _too_large(error: MemoryError) -> FitError:
    return FitError(f"{error}; pool fewer days, or lower model.knots")


@dataclass(frozen=True)
class PooledGaussian(PooledRegression):
    """A member of the Gaussian family with `pooling: pooled`."""

    settings: GaussianKeys
    regressors: Regressors
    domain: Domain
    length: ChainLength

    def check_pool(self, days: Sequence[Observed], rng: np.random.Generator) -> None:
        usable = self._usable(days)[0]
        if weights := LatentWeights.side_by_side([day.weights for day in usable if day.weights]):
            try:
                check_couplings(self._replicates(usable), Reach.of(weights).observations)
            except MemoryError as error:
                raise _too_large(error) from error

    def pool(self, days: Sequence[Observed], rng: np.random.Generator, threads: int = 1) -> Pool:
        """Draw the parameters from all the days that have readings, under vague priors."""
        return self.estimate(*self._usable(days), rng, threads=threads)

    def stored(self, pool: Pool) -> Arrays:
        return _POOL.arrays(pool) | {"dates": np.array(pool.dates, "M8[D]")}

    def restored(self, stored: StoredArrays, summary: Summary) -> Pool:
        dates = stored["dates"].tolist()
        return _POOL.restore(stored, regressors=self.regressors, dates=dates, summary=summary)

    def _usable(self, days: Sequence[Observed]) -> tuple[list[Observed], Prior]:
        usable, values = [], []
        for observed in monitored(days):
            with suppress(FitError):  # a day that can't be transformed fails in its own right
                values.append(self.regressors.response(observed.day))
                usable.append(observed)
        main = len(self.regressors.names)
        if sum(map(len, values)) < main + _FEWEST_OBSERVATIONS:
            raise FitError(f"there are under {main + _FEWEST_OBSERVATIONS} observations to pool")
        design = np.vstack([observed.design[:, :main] for observed in usable])
        prior = vague_prior(design, np.concatenate(values), len(self.settings.covariates))
        if prior is None:
            raise FitError(
                "the monitors' values or the proxy are constant, or one regressor follows "
                "exactly from the others; check model.covariates"
            )
        return usable, prior

    def _replicates(self, days: Sequence[Observed]) -> list[Replicate]:
        return [self.regressors.replicate(observed.day, observed.design) for observed in days]

    def estimate(
        self,
        days: Sequence[Observed],
        prior: Prior,
        rng: np.random.Generator,
        borrowed: bool = False,
        range_km: float | None = None,
        threads: int = 1,
    ) -> Pool:
        """Draw β, the covariance parameters and any Q, and report them under their names.

        `prior` covers the main design. A `borrowed` one is informative, and is kept whole.
        `range_km` is then the range, if the lending days settle it.
        """
        replicates = self._replicates(days)
        hyperprior = self._hyperprior(replicates, prior, borrowed, range_km)
        weights = LatentWeights.side_by_side([day.weights for day in days if day.weights])
        try:
            chain = sample_pooled(replicates, hyperprior, self.length, rng, weights, threads)
        except MemoryError as error:
            raise _too_large(error) from error

        natural = np.exp(chain.points).T
        draws = self.regressors.named(chain.coefficients)
        if hyperprior.shrunk:
            draws["sigma2_alpha"] = natural[SHRINKAGE]
        draws |= {"sigma2_beta0": natural[SPATIAL], "tau2": natural[SPATIAL] * natural[RATIO]}
        fixed = {} if hyperprior.range_sd else {"range_km": hyperprior.range_km}
        if not fixed:
            draws["range_km"] = natural[RANGE]
        if hyperprior.matern:
            draws["smoothness"] = 0.5 + natural[SMOOTHNESS]
        tables = {}
        if proxy := self.regressors.proxy:
            tables = proxy.tables(
                draws["beta1"],
                chain.coefficients[:, len(prior.mean) :],
                np.vstack([observed.survey for observed in days]),
                np.concatenate([replicate.values for replicate in replicates]),
            )
        dates = [observed.day.date for observed in days]
        least_km = self._spacing_km(replicates, borrowed) if hyperprior.matern else 0.0
        summary = Summary(draws, fixed, tables=tables)
        return Pool(self.regressors, hyperprior, chain, dates, summary, least_km)

    def _spacing_km(self, replicates: Sequence[Replicate], borrowed: bool) -> float:
        """Of the fullest day's monitors. A borrowed prior speaks for the whole domain, so then it
        is that of as many monitors spread over the domain."""
        xyz = max((replicate.xyz for replicate in replicates), key=len)
        if borrowed:
            return 0.5 * self.domain.diameter_km / np.sqrt(max(len(xyz), 1))
        distances_km = cdist(xyz, xyz)
        return spacing(distances_km) if distances_km.any() else 0.0

    def _hyperprior(
        self, replicates: Sequence[Replicate], prior: Prior, borrowed: bool, range_km: float | None
    ) -> Hyperprior:
        settings, proxy = self.settings, self.regressors.proxy or Proxy()
        variance = prior.spatial.mean + prior.nugget.mean
        given = settings.priors.sigma2_beta0 or settings.priors.tau2
        total = None if borrowed or given else InverseGamma(_VAGUE, _VAGUE * variance)
        if borrowed:
            span_km, range_sd = self.domain.diameter_km, 0.0 if range_km else _RANGE_SD / 2
        else:
            xyz = np.vstack([replicate.xyz for replicate in replicates])
            span_km, range_sd = max(float(np.linalg.norm(np.ptp(xyz, axis=0))), 1.0), _RANGE_SD

        shrinkage = UNUSED
        if proxy.shrunk and borrowed:
            slope_variance = np.linalg.inv(prior.precision)[1, 1]
            shrinkage = InverseGamma.with_mean(slope_variance, _BORROWED_SHAPE)
        elif proxy.shrunk:
            x = np.concatenate([replicate.design[:, 1] for replicate in replicates])
            y = np.concatenate([replicate.values for replicate in replicates])
            shrinkage = InverseGamma(_VAGUE, _VAGUE * y.var() / x.var())

        prior = settings.priors.over(prior, self.regressors.names)
        further = np.repeat([1 / (_OFFSET_SDS**2 * variance), 0.0], [proxy.offsets, proxy.shrunk])
        prior = replace(
            prior,
            mean=np.pad(prior.mean, (0, len(further))),
            precision=block_diag(prior.precision, np.diag(further)),
        )
        return Hyperprior(
            regression=prior,
            total=total,
            range_km=settings.range_km or range_km or _RANGE_SHARE * span_km,
            range_sd=0.0 if settings.range_km else range_sd,
            matern=settings.covariance == "matern",
            shrunk=proxy.shrunk,
            shrinkage=shrinkage,
        )
