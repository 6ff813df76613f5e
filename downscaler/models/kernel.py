"""The downscaler with a Gaussian-kernel smoothed proxy (Reich, Chang and Foley 2014).

    Y(s) = β₀ + β₁ X̃(s) + β₀(s) + ε(s),    ε(s) ~ N(0, τ²)
    X̃(sᵢ) = Σⱼ Wᵢⱼ X(sⱼ) / Σⱼ Wᵢⱼ,    Wᵢⱼ = exp(-‖sᵢ - sⱼ‖² / 2φ²)

The paper numbers neither. The weights are in section 3, where "(4)" labels a simulation design,
and the mean is model 4 of section 4.2. φ is `bandwidth_km`, by default one cell. β₀(s) is a
Gaussian process, and the days share all the parameters.

    X̃                  `covariates.gaussian_kernel.GaussianKernel.at`
    Y and the design   `models.regressors.Regressors`
    Correlation        `stats.covariances.correlation`
    Priors             `stats.regression.hyperprior.Hyperprior`
    Their values       `models.gaussian.pooled.PooledGaussian._hyperprior`
    Sampler            `stats.regression.pooled_sampler.sample_pooled`
    Conditioning on y  `models.gaussian.pooled.Pool.fit`
    Prediction         `stats.kriging.varying_correlation.krigings`

Departures: the paper prints no coefficient on X̃, and β₁ is estimated here. Its correlation is
Matérn, and the default here is exponential. sᵢ is the centroid of the cell that holds the site,
and distances run along the lattice. Priors depart as in `models.spectral`. A daily, exponential
fit uses the priors and sampler of `models.svw`.
"""

from typing import Literal

from pydantic import PositiveFloat

from downscaler.covariates.gaussian_kernel import GaussianKernel
from downscaler.models.base import Domain
from downscaler.models.gaussian.family import GaussianSettings


class KernelSettings(GaussianSettings):
    """The keys of `kernel`."""

    needs = "grid"
    has_bias = True

    pooling: Literal["daily", "pooled"] = "pooled"
    bandwidth_km: PositiveFloat | None = None

    def proxy(self, domain: Domain) -> GaussianKernel:
        """X̃, the kernel-weighted mean of the cells."""
        assert domain.lattice and domain.resolution_km
        return GaussianKernel(domain.lattice, self.bandwidth_km or domain.resolution_km)
