"""The schema of the config file."""

import datetime
import os
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    SerializeAsAny,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)

from downscaler.inputs.grid_source import GridSource
from downscaler.inputs.sources import Layout, StationSource, TableSource
from downscaler.inputs.units import Pollutant
from downscaler.models.base import ModelSettings
from downscaler.models.multivariate.keys import MultivariateKeys, OwnGrid
from downscaler.models.registry import DEFAULT_MODEL, MODELS
from downscaler.settings import ConfigPath, Section, as_list, nearest
from downscaler.stats.sampler import ChainLength

MAX_ITERATIONS = 10_000_000
SCHEMES = ("percent", "path", "folds", "forecast_days")


class Mcmc(Section):
    draws: int = Field(2500, ge=10, le=1_000_000)
    burn: int = Field(500, ge=0, le=1_000_000)
    thin: int = Field(1, ge=1, le=10_000)
    seed: int = Field(0, ge=0, lt=2**64)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.draws * self.thin > MAX_ITERATIONS:
            raise ValueError(f"draws times thin is over the limit of {MAX_ITERATIONS:,}. Lower one")
        return self

    @property
    def length(self) -> ChainLength:
        return ChainLength(self.draws, self.burn, self.thin)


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


class Prediction(OptionalTable):
    locations: Literal["grid", "stations", "counties", "tracts", "file"]
    vintage: Literal[2010, 2020] | None = None
    labels: Annotated[tuple[str, ...], BeforeValidator(as_list)] = ()
    covariates: dict[str, float] = Field(default_factory=dict)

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
        if self.vintage and (self.locations != "tracts" or self.path):
            raise ValueError("vintage picks the download for locations: tracts, with no path")
        return self

    @property
    def source(self) -> TableSource:
        return TableSource(path=self.path or (), **self.layout_keys)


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
        if self.by and not isinstance(self.folds, int):
            raise ValueError("by needs a number of folds")
        if self.layout_keys and not self.path:
            raise ValueError(f"{', '.join(self.layout_keys)} can be set only with path")
        return self


class Output(Section):
    directory: ConfigPath = Field(Path("out"), validate_default=True)
    layout: Literal["by_day", "one_file"] = "by_day"
    county_fips: bool = False
    bias: bool = False
    formats: tuple[Literal["csv", "netcdf", "parquet", "faqsd", "benmap"], ...] = ()
    pollutant: Pollutant | None = None
    quantiles: tuple[Annotated[float, Field(ge=0.001, le=0.999)], ...] = Field((), max_length=20)
    thresholds: tuple[float, ...] = Field((), max_length=20)

    @field_validator("formats", "quantiles", "thresholds", mode="before")
    @classmethod
    def _as_many(cls, given: Any) -> Any:
        return as_list(given) or ()


class Run(Section):
    workers: int | None = Field(None, ge=1, le=1024)
    dates: tuple[datetime.date, datetime.date] | None = None
    scheduler: str | None = None

    @field_validator("dates", mode="before")
    @classmethod
    def _check_dates(cls, dates: Any) -> Any:
        if dates is None:
            return None
        try:
            first, last = (datetime.date.fromisoformat(str(date)) for date in dates)
        except (TypeError, ValueError):
            raise ValueError(
                f"give a real first and last day, as in [2016-06-01, 2016-06-30]; not {dates}"
            ) from None
        if first > last:
            raise ValueError(f"the first day, {first}, is after the last, {last}")
        return first, last

    @property
    def cores(self) -> int:
        if self.workers:
            return self.workers
        usable = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else ()
        return len(usable) or os.cpu_count() or 1


def _first_species_grid(model: Any, info: ValidationInfo) -> tuple[Path, ...] | None:
    """Species that name their own files need no grid section."""
    try:
        keys = MultivariateKeys.model_validate(model, context=info.context)
    except ValidationError:
        return None
    paths = [one.path if isinstance(one, OwnGrid) else None for one in keys.species.values()]
    return paths[0] if all(paths) else None


class Config(Section):
    stations: StationSource
    grid: GridSource | None = None
    model: SerializeAsAny[ModelSettings]
    mcmc: Mcmc = Mcmc()
    prediction: Prediction | None = None
    validation: Validation | None = None
    output: Output
    run: Run = Run()

    @model_validator(mode="before")
    @classmethod
    def _fill_in(cls, given: dict[str, Any], info: ValidationInfo) -> dict[str, Any]:
        sections = {
            key: value
            for key, value in given.items()
            if value is not None or key not in cls.model_fields
        }
        if "grid" not in sections and (path := _first_species_grid(sections.get("model"), info)):
            sections["grid"] = {"path": path}
        if "prediction" not in sections and "validation" not in sections:
            sections["prediction"] = {"locations": "grid" if "grid" in sections else "stations"}
        return {"model": {}, "output": {}} | sections

    @field_validator("model", mode="before")
    @classmethod
    def _pick_model(cls, given: Any, info: ValidationInfo) -> ModelSettings:
        keys = given if isinstance(given, dict) else {"name": given}
        name = keys.get("name", DEFAULT_MODEL)
        if not isinstance(name, str) or name not in MODELS:
            raise ValueError(f"no model has the name {name!r}. {nearest(name, MODELS)}")
        return MODELS[name].model_validate(keys | {"name": name}, context=info.context)

    @property
    def paired(self) -> bool:
        return "model" in self.stations.declared or bool(self.model.species_names and not self.grid)

    @property
    def paired_columns(self) -> tuple[str, ...]:
        """The columns that hold each species' model value, in paired input."""
        if self.grid or not isinstance(self.model, MultivariateKeys):
            return ()
        return tuple(one for one in self.model.species.values() if isinstance(one, str))

    @model_validator(mode="after")
    def _check_species(self) -> Self:
        if not isinstance(model := self.model, MultivariateKeys):
            return self
        if "species" not in self.stations.declared or "model" in self.stations.declared:
            raise ValueError(
                "model multivariate needs the species role in stations.columns, and takes its "
                "model values from model.species, not from the model role"
            )
        if not self.grid and any(isinstance(one, OwnGrid) for one in model.species.values()):
            raise ValueError("model.species: give every species a path, or add a grid section")
        if self.paired_columns and model.proxy == "spectral":
            raise ValueError(
                "model.proxy: spectral needs grids. For paired input, list each species' "
                "spectral covariates under model.species"
            )
        if self.prediction and {"faqsd", "benmap"} & set(self.output.formats):
            raise ValueError("output.formats: faqsd and benmap hold one pollutant. Use parquet")
        return self

    @model_validator(mode="after")
    def _check(self) -> Self:
        name, needs = self.model.name, self.model.needs
        if self.prediction and self.validation:
            raise ValueError("a run either predicts or validates: remove one of the two sections")
        if self.stations.keep_negative and self.model.transform.stations != "none":
            raise ValueError("stations.keep_negative needs model.transform: none. Change one")
        if self.grid and self.paired:
            raise ValueError("stations.columns has the model role: remove it, or the grid section")
        if not self.grid and needs == "grid":
            raise ValueError(
                f"model {name} reads the cells round each place, so it needs the grid section. "
                "Add one, or for paired input set model.name to linear"
            )
        if not (self.grid or self.paired) and needs == "cell":
            raise ValueError(f"model {name} needs a grid section, or model in stations.columns")
        if self.prediction and not self.grid:
            locations = self.prediction.locations
            if locations == "grid" or (needs == "cell" and locations in ("counties", "tracts")):
                raise ValueError(
                    f"prediction.locations: {locations} needs the grid section. "
                    "Without one, use stations or file"
                )
        by_column = self.validation and self.validation.folds == "column"
        if by_column and "fold" not in self.stations.declared:
            raise ValueError("validation.folds: column needs the fold role in stations.columns")
        return self

    @model_validator(mode="after")
    def _check_output(self) -> Self:
        if not self.prediction:
            return self  # validation has no use for these keys, and a config may serve for both
        if "faqsd" in self.output.formats and self.prediction.locations not in (
            "counties",
            "tracts",
        ):
            raise ValueError("output.formats: faqsd needs prediction.locations: tracts or counties")
        if self.output.bias and not self.model.has_bias:
            able = ", ".join(name for name, model in MODELS.items() if model.has_bias)
            raise ValueError(f"output.bias needs a model with an intercept and one slope: {able}")
        names, constants = set(self.model.covariate_names), set(self.prediction.covariates)
        if unused := sorted(constants - names):
            raise ValueError(f"prediction.covariates: {unused[0]} is not in model.covariates")
        if (
            names - constants
            and not self.grid
            and self.prediction.locations in ("counties", "tracts")
        ):
            raise ValueError(
                "model.covariates: with no grid, give each under prediction.covariates"
            )
        if self.dated_targets and {"netcdf", "benmap"} & set(self.output.formats):
            raise ValueError(
                "output.formats: netcdf and benmap need the same locations every day, "
                "which paired input lacks. Use parquet"
            )
        return self

    @property
    def dated_targets(self) -> bool:
        """Whether each day has its own locations, which bring their model values."""
        return self.paired and self.model.needs == "cell"
