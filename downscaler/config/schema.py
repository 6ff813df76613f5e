"""The whole config file, and the checks that span its sections."""

import re
from pathlib import Path
from typing import Any, Self

from pydantic import (
    Field,
    SerializeAsAny,
    ValidationInfo,
    field_validator,
    model_validator,
)

from downscaler.config.sections import Mcmc, Run
from downscaler.dataset.screening.findings import Screening
from downscaler.dataset.sections import CENSUS, Annual, AreasSection, Prediction, Validation
from downscaler.evaluation.periods import PeriodSummary
from downscaler.evaluation.standards import STANDARDS
from downscaler.inputs.grids.source import GridSource, ProxySource
from downscaler.inputs.monitors.source import StationSource
from downscaler.models.registry import (
    DEFAULT_MODEL,
    FOR_FUSING,
    FOR_PAIRED_INPUT,
    MODELS,
    WITH_JOINT_ERRORS,
)
from downscaler.models.settings import ModelSettings, OwnGrid, Use
from downscaler.products.section import PUBLISHED, Output
from downscaler.settings import Section, in_any_case, nearest

_MOST_SOURCES = 20


def _model_settings(given: Any, info: ValidationInfo) -> ModelSettings:
    keys = given if isinstance(given, dict) else {"name": given}
    name = in_any_case(keys.get("name", DEFAULT_MODEL), MODELS)
    if not isinstance(name, str) or name not in MODELS:
        raise ValueError(f"no model has the name {name!r}. {nearest(name, MODELS)}")
    return MODELS[name].model_validate(keys | {"name": name}, context=info.context)


def _first_species_grid(model: Any, info: ValidationInfo) -> tuple[Path, ...] | None:
    """Species that name their own files need no grid section."""
    try:
        sources = _model_settings(model, info).species_sources.values()
    except ValueError:  # which the model's own field reports
        return None
    paths = [source.path if isinstance(source, OwnGrid) else None for source in sources]
    return paths[0] if paths and all(paths) else None


def _annual_section(sections: dict[str, Any]) -> dict[str, Any]:
    """The year role and a model that ranks years each make a run annual. They share one rank."""
    model, annual = sections.get("model"), sections.get("annual", {})
    keys = model if isinstance(model, dict) else {"name": model}
    if not isinstance(annual, dict):
        return {}
    if MODELS.get(str(keys.get("name")).lower(), ModelSettings).ranks_years:
        if "rank" in annual and "rank" not in keys:
            return {"model": keys | {"rank": annual["rank"]}}
        return {"annual": ({"rank": keys["rank"]} if "rank" in keys else {}) | annual}
    for source in (sections.get("stations"), sections.get("grid")):
        columns = source.get("columns") if isinstance(source, dict) else None
        if isinstance(columns, dict):
            columns = [role for role, column in columns.items() if column is not None]
        if isinstance(columns, list | tuple) and "year" in columns:
            return {"annual": annual}
    return {}


class Config(Section):
    stations: StationSource
    grid: GridSource | None = None
    networks: dict[str, StationSource] = Field(default_factory=dict, max_length=_MOST_SOURCES)
    proxies: dict[str, ProxySource] = Field(default_factory=dict, max_length=_MOST_SOURCES)
    model: SerializeAsAny[ModelSettings]
    mcmc: Mcmc = Mcmc()
    prediction: Prediction | None = None
    areas: AreasSection | None = None
    validation: Validation | None = None
    screening: Screening = Screening()
    annual: Annual | None = None
    summaries: dict[str, PeriodSummary] = Field(default_factory=dict)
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
        return {"model": {}, "output": {}} | sections | _annual_section(sections)

    @field_validator("model", mode="before")
    @classmethod
    def _pick_model(cls, given: Any, info: ValidationInfo) -> ModelSettings:
        return _model_settings(given, info)

    @property
    def paired(self) -> bool:
        return "model" in self.stations.declared or bool(self.model.species_names and not self.grid)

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
                f"Add one, or for paired input set model.name to {FOR_PAIRED_INPUT}"
            )
        if not (self.grid or self.paired) and needs == "cell":
            raise ValueError(f"model {name} needs a grid section, or model in stations.columns")
        if self.prediction and not self.grid:
            locations = self.prediction.locations
            if locations == "grid" or (
                (needs == "cell" or self.dated_targets) and locations in CENSUS
            ):
                raise ValueError(
                    f"prediction.locations: {locations} needs the grid section. "
                    "Without one, use stations or file"
                )
        by_column = self.validation and self.validation.folds == "column"
        if by_column and "fold" not in self.stations.declared:
            raise ValueError("validation.folds: column needs the fold role in stations.columns")
        return self

    @model_validator(mode="after")
    def _check_model(self) -> Self:
        whole_days = bool(self.validation and self.validation.holds_out_whole_days)
        roles = frozenset(self.stations.declared)
        self.model.check(Use(bool(self.grid), roles, bool(self.annual), whole_days))
        published = self.prediction and self.output.published
        if self.model.species_names and published:
            raise ValueError("output.formats: faqsd and benmap hold one pollutant. Use parquet")
        return self

    @model_validator(mode="after")
    def _check_further_sources(self) -> Self:
        for section, sources in (("networks", self.networks), ("proxies", self.proxies)):
            if sources and not self.model.fuses:
                raise ValueError(
                    f"model {self.model.name} can't use {section}. Remove that section, or set "
                    f"model.name to {FOR_FUSING}"
                )
            for name, source in sources.items():
                if source.yearly and not self.annual:
                    raise ValueError(
                        f"{section}.{name}.columns has the year role, and the run is daily. Give "
                        "it daily values, or add an annual section"
                    )
                if name == "stations" or not re.fullmatch(r"\w{1,40}", name):
                    raise ValueError(
                        f"{section}: {name!r} names columns of the results, so use only letters "
                        "and digits, and not the word stations"
                    )
        for name, network in self.networks.items():
            if ("model" in network.declared) != self.paired:
                raise ValueError(f"networks.{name}.columns has the model role only if stations has")
        if not self.paired and (
            columns := [k for k, proxy in self.proxies.items() if proxy.column]
        ):
            raise ValueError(f"proxies.{columns[0]}.column is for paired input. Give it a path")
        for name, proxy in self.proxies.items():
            if proxy.column in self.model.category_names:
                raise ValueError(f"proxies.{name}.column is in model.categories too. Remove one")
        if self.run.hold_pooled and (self.validation or not self.model.can_hold):
            raise ValueError(f"run.hold_pooled is for predictions with model {FOR_FUSING}")
        return self

    @model_validator(mode="after")
    def _check_output(self) -> Self:
        if not self.prediction:
            return self  # validation has no use for these keys, and a config may serve for both
        if "faqsd" in self.output.formats and not (
            self.prediction.locations in CENSUS or self.areas
        ):
            raise ValueError(
                "output.formats: faqsd needs prediction.locations: tracts or counties, or areas"
            )
        if any(self.output.benmap_offset) and (self.prediction.locations != "grid" or self.areas):
            raise ValueError(
                "output.benmap_offset moves cells, so needs prediction.locations: grid"
            )
        if self.output.bias and not self.model.has_bias:
            able = ", ".join(name for name, model in MODELS.items() if model.has_bias)
            raise ValueError(f"output.bias needs a model with an intercept and one slope: {able}")
        names, constants = set(self.model.covariate_names), set(self.prediction.covariates)
        if unused := sorted(constants - names):
            raise ValueError(f"prediction.covariates: {unused[0]} is not in model.covariates")
        if names - constants and not self.grid and self.prediction.locations in CENSUS:
            raise ValueError(
                "model.covariates: with no grid, give each under prediction.covariates"
            )
        fixed = {"netcdf"} if self.areas else {"netcdf", "benmap", "benmap_web"}
        if self.dated_targets and fixed & set(self.output.formats):
            raise ValueError(
                "output.formats: netcdf and benmap need the same locations every day, "
                "which paired input lacks. Use parquet"
            )
        return self

    @model_validator(mode="after")
    def _check_people(self) -> Self:
        sources = {"stations": self.stations, "grid": self.grid, "validation": self.validation}
        for key, source in (sources | self.networks | self.proxies).items():
            if source and {"start", "end"} & source.declared.keys():
                raise ValueError(f"{key}.columns: the start and end roles are for prediction")
        if not self.prediction:
            return self
        output, model, is_cohort = self.output, self.model, self.prediction.is_cohort
        of_places: dict[str, object] = {"areas": self.areas, "summaries": self.summaries}
        of_places |= {"annual": self.annual, "output.bias": output.bias}
        of_places["output.formats"] = set(output.formats) - {"csv"}
        for key in (key for key, asked in of_places.items() if asked and is_cohort):
            raise ValueError(f"{key} can't go with a cohort's daily exposures. Use another run")
        if not (output.points or self.areas or self.summaries or self.annual or is_cohort):
            raise ValueError("output.points: false leaves nothing to write. Add areas or summaries")
        lost = set(output.formats) - {"csv", *(PUBLISHED if self.areas else ())}
        if lost and not output.points:
            raise ValueError(f"output.formats: {min(lost)} holds points, so needs output.points")
        if output.draws and not (self.areas or self.summaries or self.annual or is_cohort):
            raise ValueError("output.draws are of areas, exposures or summaries. Add one of them")
        if output.draws and not model.has_joint:
            raise ValueError(
                f"output.draws: model {model.name} doesn't say how the errors at different places "
                f"hang together. Use one of {WITH_JOINT_ERRORS}"
            )
        return self

    @model_validator(mode="after")
    def _check_periods(self) -> Self:
        model = self.model
        if self.annual and model.ranks_years and self.annual.rank != dict(model)["rank"]:
            raise ValueError("annual.rank and model.rank differ. Remove one")
        if self.annual and self.prediction and self.output.published:
            raise ValueError("output.formats: faqsd and benmap hold daily values. Use parquet")
        if self.summaries and not model.sampled:
            raise ValueError(
                f"summaries come from draws, and model {model.name} has none. Use {DEFAULT_MODEL}"
            )
        for name, summary in self.summaries.items():
            if (
                self.annual
                and summary.period != "run"
                and (summary.period, summary.statistic) != ("year", "mean")
            ):
                raise ValueError(
                    f"summaries.{name}: an annual run has one value a year. Use period: run to "
                    "summarise the years, or a daily model for statistics of days"
                )
            if not re.fullmatch(r"[\w.-]{1,60}", name):
                raise ValueError(
                    f"summaries: {name!r} names a file, so use only letters and digits"
                )
        return self

    @model_validator(mode="after")
    def _check_standards(self) -> Self:
        pollutant = self.output.pollutant
        if pollutant in (None, *(standard.pollutant for standard in STANDARDS.values())):
            return self
        for name, summary in self.summaries.items():
            if summary.standard and not summary.levels and summary.statistic != "days_above":
                raise ValueError(
                    f"summaries.{name}: {summary.standard} is not a standard for {pollutant}. "
                    "To use its form all the same, give levels of your own"
                )
        return self

    @property
    def dated_targets(self) -> bool:
        """Whether each day has its own locations, which bring their model values."""
        return self.paired and self.model.needs in ("cell", "any")
