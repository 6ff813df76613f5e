"""The family Y(s) = β₀ + β₁ x̃(s) + covariates + β₀(s) + ε(s), whose members differ in x̃."""

from downscaler.corrections import Correction
from downscaler.covariates.proxy import Proxy
from downscaler.models.base import Domain
from downscaler.models.gaussian.daily import DailyModel
from downscaler.models.gaussian.keys import GaussianKeys
from downscaler.models.gaussian.pooled import PooledGaussian
from downscaler.models.regressors import Regressors
from downscaler.stats.samplers.chain_length import ChainLength

_CLOSE_MONITORS = Correction(
    "matern_close_monitors",
    "Matérn predictions had too large a variance on days whose monitors were very close together",
)


class GaussianSettings(GaussianKeys):
    """The settings of a member of the family, which says what its `proxy` is."""

    has_joint = True

    @property
    def corrections(self) -> tuple[Correction, ...]:
        matern = (_CLOSE_MONITORS,) if self.covariance == "matern" else ()
        return (*super().corrections, *matern)

    def proxy(self, domain: Domain) -> Proxy | None:
        """How x̃(s) is made from the grid, or None for a model without it."""
        raise NotImplementedError

    def build(self, domain: Domain, length: ChainLength) -> DailyModel | PooledGaussian:
        regressors = Regressors(self.transform, self.proxy(domain), self.covariates)
        kind = DailyModel if self.pooling == "daily" else PooledGaussian
        return kind(self, regressors, domain, length)
