"""The `output` section of the config."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from downscaler.evaluation.gases import CriteriaPollutant
from downscaler.inputs.units import Units
from downscaler.settings import ConfigPath, Section, as_list

PUBLISHED = ("faqsd", "benmap", "benmap_web")


class Output(Section):
    directory: ConfigPath = Field(Path("out"), validate_default=True)
    layout: Literal["by_day", "one_file"] = "by_day"
    county_fips: bool = False
    bias: bool = False
    point: Literal["mean", "median"] = "mean"
    points: bool = True
    draws: int = Field(0, ge=0, le=10_000, strict=True)
    report: bool = False
    portable: bool = False
    formats: tuple[Literal["csv", "netcdf", "parquet", "faqsd", "benmap", "benmap_web"], ...] = ()
    benmap_offset: tuple[int, int] = (0, 0)
    pollutant: CriteriaPollutant | None = None
    quantiles: tuple[Annotated[float, Field(ge=0.001, le=0.999)], ...] = Field((), max_length=20)
    thresholds: tuple[float, ...] = Field((), max_length=20)
    units: Units | None = None

    @field_validator("formats", "quantiles", "thresholds", mode="before")
    @classmethod
    def _as_many(cls, given: Any) -> Any:
        return as_list(given) or ()

    @property
    def published(self) -> bool:
        """Whether any of the formats is one of EPA's."""
        return bool(set(PUBLISHED) & set(self.formats))
