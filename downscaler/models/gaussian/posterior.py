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
        """Y(s) at the sites: a mixture, over the draws, of each draw's kriging distribution."""
        proxy, transform = self.regressors.proxy, self.regressors.response_transform
        design, mixtures = self.regressors.design(self.day, self.field, sites), []
        for kriging in self.krigings:
            knots = kriging.chain.knots
            perturbations = proxy.perturbations(self.field, sites, knots) if proxy else None
            mixtures.append(
                kriging.predict(sites, design, perturbations, transform, threads, moments_only)
            )
        return blend(mixtures)

    def joint(self, sites: Sites, threads: int = 1) -> JointErrors:
        """The errors as a kriged field, plus the spread of the draws' means, plus the nugget.

        The field has the correlation and the mean σ² and τ² of the middle one of `krigings`. Its
        variance at each site is what the other two terms leave of the predictive variance.
        """
        z, middle = self.predict(sites, threads), self.krigings[len(self.krigings) // 2]
        spatial, nugget = (draws.mean() for draws in middle.variances)
        noise = np.concatenate([kriging.variances[1] for kriging in self.krigings]).mean()
        ones, monitors = np.ones(len(sites)), featureless(middle.monitors)
        layer = KrigedField(
            stationary(middle.correlation, spatial),
            monitors,
            np.full(len(monitors), nugget),
            featureless(sites.xyz),
            np.maximum(z.cumulants.variance - z.mean_spread - noise, 0.0),
            ones,
        )
        return JointErrors(z, [layer], [LowRankError.between_draws(z)], noise * ones, 0 * ones)

    def residuals(self) -> Residuals:
        """Leave-one-site-out residuals, under the middle one of `krigings`."""
        middle = self.krigings[len(self.krigings) // 2]
        errors, variances = middle.left_out()
        return Residuals(middle.monitors, errors / np.sqrt(variances), detrended=middle.detrended)

    def bias(self, sites: Sites, threads: int = 1) -> Columns:
        """The mean and sd of β₀ + β₀(s) and of β₁, each (sites,), on the transformed scale."""
        chains = [kriging.chain for kriging in self.krigings]
        draws = np.hstack([(chain.coefficients[:, 1], chain.nugget) for chain in chains])
        slope, nugget = draws[:, :: chains[0].stride]
        design, ones = np.zeros((len(sites), chains[0].coefficients.shape[1])), np.ones(len(sites))
        design[:, 0] = 1.0
        arguments = sites, design, None, Identity(), threads, True
        z = blend([kriging.predict(*arguments) for kriging in self.krigings]).cumulants
        return bias_columns(
            (z.mean, z.variance - nugget.mean()), (slope.mean() * ones, slope.var() * ones)
        )
