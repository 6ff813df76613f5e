"""The keys that the five Gaussian models share."""

from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field, PositiveFloat

from downscaler.models.gaussian.prior_settings import PriorSettings
from downscaler.models.settings import MOST_SHRUNK, MOST_UNSHRUNK, ModelSettings
from downscaler.settings import as_list

_TAKEN = ("date", "latitude", "longitude", "value", "site", "fold", "model", "species", "year")


def _check_names(names: tuple[str, ...]) -> tuple[str, ...]:
    for name in names:
        if name in _TAKEN or names.count(name) > 1:
            raise ValueError(f"{name} is listed twice, or is the name of a role. Rename it")
    return names


_AS_LIST, _CHECKED = BeforeValidator(as_list), AfterValidator(_check_names)
ColumnNames = Annotated[tuple[str, ...], Field(max_length=MOST_UNSHRUNK), _AS_LIST, _CHECKED]
ManyColumnNames = Annotated[tuple[str, ...], Field(max_length=MOST_SHRUNK), _AS_LIST, _CHECKED]


class GaussianKeys(ModelSettings):
    """The keys apart from `build`, so that the models that it builds can read them."""

    pooling: Literal["daily", "pooled"] = "daily"
    covariance: Literal["exponential", "matern"] = "exponential"
    covariates: ColumnNames = ()
    min_monitors: int = Field(15, ge=4)
    range_km: PositiveFloat | None = None
    priors: PriorSettings = PriorSettings()

    @property
    def covariate_names(self) -> tuple[str, ...]:
        return self.covariates

    @property
    def sampled(self) -> Literal["daily", "pooled"]:
        return self.pooling

    @property
    def parameter_count(self) -> int:
        return 4 + len(self.covariates) + 2 * (self.covariance == "matern")
