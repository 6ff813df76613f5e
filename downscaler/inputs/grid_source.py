"""The config keys of the grid."""

from typing import Self

from pydantic import Field, model_validator

from downscaler.inputs.sources import REQUIRED_ROLES, TableSource
from downscaler.inputs.units import Units


class GridSource(TableSource):
    """The numerical model's values at cell centroids."""

    resolution_km: float | None = Field(default=None, gt=0)
    units: Units | None = None

    @model_validator(mode="after")
    def _check_roles(self) -> Self:
        for role in self.declared:
            if role not in REQUIRED_ROLES:
                raise ValueError(
                    f"columns: a grid has no {role} role; its roles are {', '.join(REQUIRED_ROLES)}"
                )
        return self
