"""The linear downscaler: the proxy is the value of the cell B that holds the site.

    Y(s) = β₀ + β₀(s) + β₁ x(B) + ε(s),    ε(s) ~ N(0, τ²)
    Cov(β₀(s), β₀(s + h)) = σ² exp(-3 ‖h‖ / range)

This is (3.1) to (3.3) of Berrocal, Gelfand and Holland (2010) with β₁(s) = 0 and σ = A₁₁. It is
also (1) and (2) of Heaton, Holland and Leininger (2012) with x(B) for X̃(s).

    x(B)                 `covariates.proxy.Proxy.at`
    Y and the design     `models.regressors.Regressors`
    Correlation          `stats.covariances.correlation.Exponential`
    Priors               `stats.regression.priors.vague_prior`
    Range                `stats.regression.range_search.choose_range`
    Draws of β, σ², τ²   `stats.regression.sampler.sample`
    A day's sampling     `models.gaussian.daily.DailyModel.sample`
    Conditioning on y    `models.gaussian.daily.DayDraws.fit`
    Prediction           `stats.kriging.from_chain.Kriging.predict`

The priors and the fixed range are those of `models.svw`. The 2010 paper instead samples the range
and has a lognormal A₁₁, as `models.space_time` does. Pooled and Matérn fits use the priors and
sampler of `models.spectral`.
"""

from downscaler.covariates.proxy import Proxy
from downscaler.models.base import Domain
from downscaler.models.gaussian.family import GaussianSettings


class LinearSettings(GaussianSettings):
    """The keys of `linear`."""

    needs = "cell"
    has_bias = True

    def proxy(self, domain: Domain) -> Proxy:
        """x(B), the value of the site's cell."""
        return Proxy()
