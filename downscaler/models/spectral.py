"""The spectral downscaler (Reich, Chang and Foley 2014): a slope for each spatial scale.

With Zₗ the Fourier coefficients of the field X, at frequencies ωₗ:

    α(ω) = Σₖ Aₖ(ω) αₖ,    μ(s) = Σₖ X̃ₖ(s) αₖ                              (8), (9)
    X̃ₖ(s) = Σₗ Aₖ(ωₗ) exp(-i ωₗᵀs) Zₗ                                      (12)
    δ = whichever of ω and its alias is shorter                            (14)
    Aₖ = C(K - 1, k - 1) t^(k - 1) (1 - t)^(K - k),    t = ‖δ‖ / 2π        (15)
    μ(s) = Σⱼ wⱼ(s) [β₀ⱼ + Σₖ X̃ₖ(s) αₖⱼ],    with `knots`                  (16)

Section 2.3 has the rest, unnumbered: Y has mean x(s)ᵀβ + μ(s), a Matérn process and a nugget;
αₖ ~ N(ᾱ, σ_α²). The paper's σ² and r are our σ² + τ² and σ² / (σ² + τ²).

    (12) X̃ₖ                `covariates.frequencies.Frequencies.split`
    (14) δ                 `covariates.frequencies.Frequencies.shares`
    (15) Aₖ                `covariates.frequencies.basis_functions`
    (9), (16) regressors   `covariates.spectral.Spectral.terms`
    (8) α(ω)               `covariates.spectral.Spectral.tables`
    (17) bands             `covariates.spectral.Spectral.survey`
    Correlation            `stats.covariances.correlation.Matern`
    Priors                 `stats.regression.hyperprior.Hyperprior`
    Their values           `models.gaussian.pooled.PooledGaussian._hyperprior`
    Sampler                `stats.regression.pooled_sampler.sample_pooled`
    Conditioning on y      `models.gaussian.pooled.Pool.fit`
    Prediction             `stats.kriging.varying_correlation.krigings`

Departures: (14) and the 2π of (15) hold only with `frequency: paper`; by default each axis is
folded alone, and t = ‖δ‖ / (π √2). β and ᾱ are flat, not N(0, 100²). The inverse gamma (0.1, 0.1)
priors are scaled to the data. The range is lognormal with a median of 30% of the diagonal of the
monitors' bounding box, and a log sd of 2, not 10. It is where correlation has fallen to between 5%
and 1.4%, by ν, and is not the paper's λ. ν is cut off at 20.6. Each β₀ⱼ is normal about β₀, with
twice the residual sd. ᾱ is reported as `beta1`. Prediction sorts the draws into a few classes of
range and smoothness.
"""

from typing import Literal, Self

from pydantic import Field, model_validator

from downscaler.covariates.frequencies import Basis, Frequencies, Frequency, SplineKnots
from downscaler.covariates.spectral import Spectral
from downscaler.models.base import Domain
from downscaler.models.gaussian.family import GaussianSettings

_MOST_TERMS = 400


class SpectralSettings(GaussianSettings):
    """The keys of `spectral`."""

    needs = "grid"
    tables = ("slope", "bands")

    pooling: Literal["daily", "pooled"] = "pooled"
    covariance: Literal["exponential", "matern"] = "matern"
    basis: Basis = "bernstein"
    bases: int = Field(15, ge=2, le=50)
    frequency: Frequency = "folded"
    reflect: bool = False
    knots: int = Field(0, ge=0)
    spline_knots: SplineKnots = "even"

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.bases * self.knots > _MOST_TERMS:
            raise ValueError(f"bases times knots is over the limit of {_MOST_TERMS}. Lower one")
        if self.spline_knots != "even" and self.basis != "bspline":
            raise ValueError("spline_knots places the knots of B-splines. Set basis: bspline")
        return self

    @property
    def parameter_count(self) -> int:
        return super().parameter_count + (self.bases + 1) * max(self.knots, 1)

    def proxy(self, domain: Domain) -> Spectral:
        """The X̃ₖ of (12)."""
        assert domain.lattice and domain.resolution_km
        frequencies = Frequencies(domain.lattice, self.frequency, self.reflect)
        return Spectral(
            frequencies, domain.resolution_km, self.basis, self.bases, self.knots, self.spline_knots
        )
