"""Bayesian ordinary kriging: the monitors alone, with no proxy.

    Y(s) = β₀ + β₀(s) + ε(s),    ε(s) ~ N(0, τ²)
    Cov(β₀(s), β₀(s + h)) = σ² exp(-3 ‖h‖ / range)

This is (1) and (2) of Heaton, Holland and Leininger (2012) with β₁ = 0. Reich, Chang and Foley
(2014) list it as model 1 of section 3, with no equation number.

    Y and the design      `models.regressors.Regressors`
    Correlation           `stats.covariances.correlation.Exponential`
    Priors                `stats.regression.priors.vague_prior`
    Range                 `stats.regression.range_search.choose_range`
    Draws of β₀, σ², τ²   `stats.regression.sampler.sample`
    A day's sampling      `models.gaussian.daily.DailyModel.sample`
    Conditioning on y     `models.gaussian.daily.DayDraws.fit`
    Prediction            `stats.kriging.from_chain.Kriging.predict`

The priors and the fixed range are those of `models.svw`. Pooled and Matérn fits use the priors and
sampler of `models.spectral`; Reich et al.'s version is both. Berrocal, Gelfand and Holland (2010,
section 3.4) plug in estimates of the variances, which are averaged over here.
"""

from downscaler.models.base import Domain
from downscaler.models.gaussian.family import GaussianSettings


class KrigingSettings(GaussianSettings):
    """The keys of `kriging`."""

    needs = "nothing"

    def proxy(self, domain: Domain) -> None:
        return None
