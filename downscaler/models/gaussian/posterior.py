"""A day's posterior under any of the Gaussian models."""

from dataclasses import dataclass

import numpy as np

from downscaler.covariates.proxy import Columns
from downscaler.covariates.sites import Sites
from downscaler.models.base import Day, Residuals, Summary, bias_columns
from downscaler.models.regressors import Regressors
from downscaler.stats.covariances.two_scale import featureless
from downscaler.stats.distributions.predictive import NormalMixture, blend
from downscaler.stats.distributions.transforms import Identity
from downscaler.stats.joint.covariance import stationary
from downscaler.stats.joint.errors import JointErrors, KrigedField, LowRankError
from downscaler.stats.kriging.from_chain import Kriging


@dataclass(frozen=True)
class GaussianPosterior:
    """`krigings` share out the draws, one for each correlation function."""

    regressors: Regressors
    day: Day
    field: np.ndarray
    krigings: list[Kriging]
    summary: Summary

    def predict(self, sites: Sites, threads: int = 1, moments_only: bool = False) -> NormalMixture:
        proxy, transform = self.regressors.proxy, self.regressors.response_transform
        design, parts = self.regressors.design(self.day, self.field, sites), []
        for kriging in self.krigings:
            perturbations = (
                proxy.perturbations(self.field, sites, kriging.chain.knots) if proxy else None
            )
            parts.append(
                kriging.predict(sites, design, perturbations, transform, threads, moments_only)
            )
        return blend(parts)

    def joint(self, sites: Sites, threads: int = 1) -> JointErrors:
        z, middle = self.predict(sites, threads), self.krigings[len(self.krigings) // 2]
        spatial, nugget = (one.mean() for one in middle.variances)
        noise = np.concatenate([one.variances[1] for one in self.krigings]).mean()
        ones, monitors, correlation = (
            np.ones(len(sites)),
            featureless(middle.monitors),
            middle.correlation,
        )
        layer = KrigedField(
            stationary(correlation, spatial),
            monitors,
            np.full(len(monitors), nugget),
            featureless(sites.xyz),
            np.maximum(z.cumulants.variance - z.mean_spread - noise, 0.0),
            ones,
        )
        return JointErrors(z, [layer], [LowRankError.between_draws(z)], noise * ones, 0 * ones)

    def residuals(self) -> Residuals:
        middle = self.krigings[len(self.krigings) // 2]
        errors, variances = middle.left_out()
        return Residuals(middle.monitors, errors / np.sqrt(variances), detrended=middle.detrended)

    def bias(self, sites: Sites, threads: int = 1) -> Columns:
        """β₀ + β₀(s), and β₁."""
        chains = [kriging.chain for kriging in self.krigings]
        slope, nugget = np.hstack([(one.coefficients[:, 1], one.nugget) for one in chains])[
            :, :: chains[0].stride
        ]
        design, ones = np.zeros((len(sites), chains[0].coefficients.shape[1])), np.ones(len(sites))
        design[:, 0] = 1.0
        z = blend(
            [one.predict(sites, design, None, Identity(), threads, True) for one in self.krigings]
        ).cumulants
        return bias_columns(
            (z.mean, z.variance - nugget.mean()), (slope.mean() * ones, slope.var() * ones)
        )
