"""The keys of `multivariate`, and what its `species` map stands for."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import (
    Field,
    PositiveFloat,
    ValidationInfo,
    field_validator,
    model_validator,
)

from downscaler.corrections import Correction
from downscaler.covariates.frequencies import SplineKnots
from downscaler.models.gaussian.keys import ColumnNames
from downscaler.models.settings import ModelSettings, OwnGrid, Use

_MOST_SPECIES, _MOST_COEFFICIENTS = 12, 1000
_CORRECTED_CONSENSUS = Correction(
    "corrected-consensus",
    "consensus Monte Carlo biased the range and the variances, and is now corrected against the "
    "likelihood of all the days",
)


class MultivariateKeys(ModelSettings):
    """The keys. `species` maps each observed species to the source of its model values."""

    needs = "cell"
    tables = ("association", "correlation")

    species: dict[str, str | tuple[str, ...] | OwnGrid]
    proxy: Literal["cell", "spectral"] = "cell"
    cross_species: bool = False
    spatial: bool = True
    nuggets: Literal["independent", "correlated"] = "independent"
    bases: int = Field(5, ge=2, le=20)
    spline_knots: SplineKnots = "even"
    reflect: bool = False
    cell_km: PositiveFloat | None = None
    covariates: ColumnNames = ()
    inference: Literal["exact", "consensus"] = "exact"
    batch_days: int = Field(3, ge=1)
    seasons: bool = False

    @field_validator("species", mode="before")
    @classmethod
    def _check_species(cls, given: Any, info: ValidationInfo) -> Any:
        # Checked here, since a failed union would give one message for each of its members.
        if not isinstance(given, dict) or not 1 <= len(given) <= _MOST_SPECIES:
            raise ValueError(
                f"map each of 1 to {_MOST_SPECIES} species to its model column or grid, "
                "as in {EC: cmaq_EC, OC: cmaq_OC}"
            )
        folder, checked = (info.context or {}).get("folder", Path.cwd()), {}
        for name, source in given.items():
            is_list = isinstance(source, list | tuple) and all(isinstance(c, str) for c in source)
            if not (source and (is_list or isinstance(source, str | dict | OwnGrid))):
                raise ValueError(
                    f"give {name} a column, a file, a grid's keys or a list of columns"
                )
            is_file = isinstance(source, str) and (
                re.search(r"\.(csv|txt|gz|zip|ncf?)$", source) or (folder / source).is_file()
            )
            checked[name] = {"path": source} if is_file else source
        lengths = {len(s) if isinstance(s, list | tuple) else 0 for s in checked.values()}
        if len(lengths) > 1:
            raise ValueError("give every species a list of columns of one length, or give none one")
        return checked

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.coefficient_count > _MOST_COEFFICIENTS:
            raise ValueError(f"the limit is {_MOST_COEFFICIENTS:,} coefficients. Lower bases")
        if self.nuggets == "correlated" and not self.spatial:
            raise ValueError("nuggets: correlated needs spatial: true. Set nuggets to independent")
        return self

    @property
    def species_names(self) -> tuple[str, ...]:
        return tuple(self.species)

    @property
    def species_sources(self) -> Mapping[str, str | OwnGrid]:
        return {name: given for name, given in self.species.items() if not isinstance(given, tuple)}

    @property
    def by_quarter(self) -> bool:
        return self.seasons

    @property
    def corrections(self) -> tuple[Correction, ...]:
        return (*super().corrections, *[_CORRECTED_CONSENSUS] * (self.inference == "consensus"))

    def check(self, use: Use) -> None:
        if "species" not in use.roles or "model" in use.roles:
            raise ValueError(
                "model multivariate needs the species role in stations.columns, and takes its "
                "model values from model.species, not from the model role"
            )
        if not use.grid and any(isinstance(source, OwnGrid) for source in self.species.values()):
            raise ValueError("model.species: give every species a path, or add a grid section")
        if not use.grid and self.species_sources and self.proxy == "spectral":
            raise ValueError(
                "model.proxy: spectral needs grids. For paired input, list each species' "
                "spectral covariates under model.species"
            )
        if use.annual:
            raise ValueError(
                "model multivariate needs daily values. For annual ones, use summaries"
            )
        self._check_sources_differ(use)

    def _check_sources_differ(self, use: Use) -> None:
        """A station file's column that several species name may hold each row's own species.

        One grid can't be misread so, and may stand in for several species.
        """
        seen: list[tuple[str, str | OwnGrid]] = []
        for name, given in self.species.items():
            sources = given if isinstance(given, tuple) else (given,)
            for earlier, source in seen:
                if source in sources and (self.given_columns or not use.grid):
                    raise ValueError(
                        f"model.species: {earlier} and {name} both name the column {source}. Every "
                        "species is predicted at every row's place, so give each a column of its "
                        "own, filled on every row, as in {EC: cmaq_EC, OC: cmaq_OC}"
                    )
                if source in sources and self.cross_species:
                    raise ValueError(
                        f"model.species: {earlier} and {name} have the same grid, so cross_species "
                        "can't tell their slopes apart. Give each its own, or set it to false"
                    )
            seen += [(name, source) for source in sources]

    @property
    def given_columns(self) -> tuple[str, ...]:
        """The covariates that the user computed to stand in for the proxy, species by species."""
        lists = (source for source in self.species.values() if isinstance(source, tuple))
        return tuple(name for names in lists for name in names)

    @property
    def covariate_names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((*self.given_columns, *self.covariates)))

    @property
    def terms(self) -> int:
        """How many regressors a modelled species gives."""
        given = len(self.given_columns) // len(self.species)
        return given or (self.bases if self.proxy == "spectral" else 1)

    @property
    def coefficient_count(self) -> int:
        """The length of β, over all the observed species."""
        count = len(self.species)
        return count * (1 + self.terms * count**self.cross_species + len(self.covariates))

    @property
    def sampled(self) -> Literal["pooled"]:
        return "pooled"

    @property
    def parameter_count(self) -> int:
        return (self.coefficient_count + len(self.species) ** 2) * 4**self.seasons
