"""The config keys of the grid."""

import datetime
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from downscaler.inputs.text.sources import REQUIRED_ROLES, TableSource
from downscaler.inputs.units import Daily, Units
from downscaler.settings import ConfigPath


class GridSource(TableSource):
    """The numerical model's values at cell centroids. The keys from `variable` on are netCDF's."""

    format: Literal["ioapi", "cf", "epa_downscaler"] | None = None
    resolution_km: float | None = Field(default=None, gt=0)
    units: Units | None = None
    variable: str | None = None
    daily: Daily | None = None
    utc_offset: int | None = Field(default=None, ge=-12, le=14)
    stamp: Literal["start", "end"] | None = None
    date: datetime.date | None = None
    level: int | None = Field(default=None, ge=1)

    @field_validator("date", mode="before")
    @classmethod
    def _check_date(cls, date: object) -> object:
        if isinstance(date, int | float):  # which pydantic would take for seconds since 1970
            raise ValueError("write the day as in 2016-07-15")
        return date

    @model_validator(mode="after")
    def _check_roles(self) -> Self:
        for role in self.declared:
            if role not in REQUIRED_ROLES:
                raise ValueError(
                    f"columns: a grid has no {role} role; its roles are {', '.join(REQUIRED_ROLES)}"
                )
        return self


class ProxySource(GridSource):
    """A further grid, which may have gaps; or on paired input, a `column` of the station file."""

    path: tuple[ConfigPath, ...] = ()
    column: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _without_blanks(cls, given: Any) -> Any:
        is_column = isinstance(given, dict) and given.get("column") and not given.get("path")
        return {k: v for k, v in given.items() if v not in (None, [])} if is_column else given

    @model_validator(mode="after")
    def _check_kind(self) -> Self:
        grid_keys = self.model_fields_set - {"column"}
        if grid_keys if self.column else not self.path:
            raise ValueError("give path and the keys of a grid, or else column alone")
        return self
