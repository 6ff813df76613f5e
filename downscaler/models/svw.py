"""The smoothed downscaler with spatially varying weights (Heaton, Holland and Leininger 2012).

Numbers are those of that manual's section 2.2. Each day is fitted alone, so t is left out. Y and
X are the transformed monitors and cells, and cₖ is the centroid of cell Bₖ.

    Y(s) = β₀ + β₀(s) + β₁ X̃(s) + ε(s),    ε(s) ~ N(0, τ²)                 (1)
    Cov(β₀(s), β₀(s + h)) = σ² exp(-φ ‖h‖),    φ = 3 / range               (2)
    X̃(s) = Σₖ wₖ(s) X(Bₖ)                                                  (3)
    wₖ(s) ∝ exp(-φ_w ‖s - cₖ‖) exp(Q(cₖ)),    Σₖ wₖ(s) = 1                 (4)

Q is a Gaussian process like (2), with decay φ_Q. "Item" is an item of section 2.3.

    Transforms g₁, g₂       `stats.distributions.transforms.TRANSFORMS`
    (1) Y and the design    `models.regressors.Regressors`
    (2) correlation         `stats.covariances.correlation.Exponential`
    (3) X̃ at Q = 0          `covariates.varying_weights.VaryingWeights.at`
    (3), (4) X̃ given Q      `stats.regression.sampler._sweep`
    (4) distance weights    `covariates.stencil.Stencil.around`
    Priors, items 1 and 3   `stats.regression.priors.vague_prior`
    Range, item 4           `stats.regression.range_search.choose_range`
    Q from knots, item 6    `covariates.knots.Knots.over`
    Draws of β, σ², τ²      `stats.regression.sampler.sample`
    Draws of β₀(s), item 2  `stats.regression.sampler._draw_noise`, as ε = y - Xβ - β₀(s)
    Draws of Q, item 6      `stats.regression.sampler._sweep`, explained at `draw_knots`
    A day's sampling        `models.gaussian.daily.DailyModel.sample`
    Conditioning on y       `models.gaussian.daily.DayDraws.fit`
    Prediction              `stats.kriging.from_chain.Kriging.predict`
    Q's effect at targets   `covariates.varying_weights.VaryingWeights.perturbations`

Our choices, where the manual gives no value: β is flat; σ² and τ² are inverse gamma (2, half the
least-squares residual variance); Var Q = 1; φ_w = φ_Q = 3 / (`radius_cells` cell widths). The
range is where correlation is 5%. It maximises the marginal likelihood at Q = 0, and is then fixed.

Departures: (3) stops `radius_cells` rows and columns from s. Knot weights under 0.003 are dropped.
β, σ² and τ² are drawn with β₀(s) integrated out, and knots move singly, by tuned steps. A day with
few monitors takes `models.gaussian.borrowing.borrowed_prior`. Pooled and Matérn fits use the priors
and sampler of `models.spectral`. From 300 monitors up, the range comes from a climb over Laplace
approximations, and one Cholesky factor may serve every draw (`stats.covariances.shifted`). Q has
variance 1 only at the knots; on a national grid it is nearly zero in most cells.
"""

from pydantic import Field

from downscaler.covariates.varying_weights import VaryingWeights
from downscaler.models.base import Domain
from downscaler.models.gaussian.family import GaussianSettings


class SvwSettings(GaussianSettings):
    """The keys of `svw`."""

    needs = "grid"
    has_bias = True

    knots: int = Field(100, ge=0, le=5000)
    radius_cells: int = Field(3, ge=1, le=10)

    @property
    def stored_draw_bytes(self) -> int:
        return super().stored_draw_bytes + 2 * self.knots

    def proxy(self, domain: Domain) -> VaryingWeights:
        """X̃ of (3) and (4)."""
        assert domain.lattice and domain.resolution_km
        return VaryingWeights(domain.lattice, domain.resolution_km, self.radius_cells, self.knots)
