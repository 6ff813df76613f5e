"""The sections of the config that say where to predict, what to hold out, and how to form years."""

import datetime
import math
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from downscaler.evaluation.calendar import Season
from downscaler.inputs.places.polygons import PolygonSource
from downscaler.inputs.text.sources import Layout, TableSource
from downscaler.settings import ConfigPath, Section, as_list, quoted

CENSUS = ("counties", "tracts", "block_groups")
SCHEMES = ("percent", "path", "folds", "forecast_days")


class OptionalTable(Layout):
    """A section that names a file in some of its modes."""

    path: tuple[ConfigPath, ...] | None = None

    @field_validator("path", mode="before")
    @classmethod
    def _as_many(cls, path: Any) -> Any:
        return as_list(path)

    @property
    def layout_keys(self) -> dict[str, Any]:
        """The layout keys that were given."""
        return {
            key: value for key in Layout.model_fields if (value := getattr(self, key)) is not None
        }


def _constant(given: Any) -> float | str:
    """A number; or else text, which names a level of a category."""
    try:
        if math.isfinite(number := float(given)):
            return number
    except (TypeError, ValueError, OverflowError):
        if isinstance(given, str) and given.strip():
            return given.strip()
    raise ValueError(f"give a finite number, or a level of a category, not {quoted(given)}")


class Prediction(OptionalTable):
    locations: Literal["grid", "stations", "counties", "tracts", "block_groups", "file"]
    vintage: Literal[2010, 2020, 2022] | None = None
    labels: Annotated[tuple[str, ...], BeforeValidator(as_list)] = ()
    covariates: dict[str, Annotated[float | str, BeforeValidator(_constant)]] = Field(
        default_factory=dict
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.locations == "file" and not self.path:
            raise ValueError("locations: file needs path, the file of latitudes and longitudes")
        if self.locations in ("grid", "stations") and self.path:
            raise ValueError(f"path has no use with locations: {self.locations}; use file")
        if self.locations != "file" and self.layout_keys:
            raise ValueError(f"{', '.join(self.layout_keys)} can be set only with locations: file")
        if self.labels and self.locations != "file":
            raise ValueError("labels names columns of your own file, so needs locations: file")
        if self.vintage and (self.locations not in CENSUS or self.path):
            raise ValueError("vintage is for counties, tracts or block_groups, with no path")
        if self.vintage == 2022 and self.locations != "counties":
            raise ValueError(f"vintage: the {self.locations} are those of 2010 or 2020")
        if ("start" in self.declared) != ("end" in self.declared):
            raise ValueError("columns: a cohort needs both the start and the end role")
        if self.is_cohort and self.labels:
            raise ValueError("labels: a cohort's results have a row a person. Join them on Site")
        return self

    @property
    def is_cohort(self) -> bool:
        return "start" in self.declared

    @property
    def source(self) -> TableSource:
        return TableSource(path=self.path or (), **self.layout_keys)


class AreasSection(Section):
    by: Annotated[str | None, Field(min_length=1)] = None
    polygons: PolygonSource | None = None
    weights: Annotated[str | None, Field(min_length=1)] = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if bool(self.by) == bool(self.polygons):
            raise ValueError("give exactly one of by and polygons")
        return self


class Validation(OptionalTable):
    percent: float | None = Field(None, gt=0, lt=100)
    folds: int | Literal["column"] | None = None
    forecast_days: int | None = Field(None, ge=1)
    by: Literal["site", "day", "block"] | None = None

    @field_validator("folds", mode="before")
    @classmethod
    def _check_folds(cls, folds: Any) -> Any:
        if not (folds in (None, "column") or (type(folds) is int and folds >= 2)):
            raise ValueError(f"give a number from 2 up, or the word column, not {folds!r}")
        return folds

    @model_validator(mode="after")
    def _check(self) -> Self:
        if sum(bool(getattr(self, key)) for key in SCHEMES) != 1:
            raise ValueError("give exactly one of percent, path, folds and forecast_days")
        if self.by and not (isinstance(self.folds, int) or (self.percent and self.by == "site")):
            raise ValueError("by needs a number of folds; with percent, it can only be site")
        if self.layout_keys and not self.path:
            raise ValueError(f"{', '.join(self.layout_keys)} can be set only with path")
        return self

    @property
    def redraws_sites(self) -> bool:
        """Whether each day has its own draw of sites, as in the manual."""
        return bool(self.percent and not self.by)

    @property
    def holds_out_whole_days(self) -> bool:
        return bool(self.forecast_days or self.by == "day")


class Annual(Section):
    """How daily files become annual values, and those become design values."""

    rank: int = Field(4, ge=1, le=100)
    season: Season = ("05-01", "09-30")
    min_complete_percent: float = Field(75, ge=0, le=100)
    years: int = Field(3, ge=1, le=10)
    truncate: bool | None = None

    def season_of(self, year: int) -> tuple[datetime.date, datetime.date]:
        first, last = (datetime.date.fromisoformat(f"{year:04}-{day}") for day in self.season)
        return first, last
