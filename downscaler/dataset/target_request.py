"""Where a run is asked to predict, and where the covariates of those places come from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from downscaler.dataset.categories import Levels
from downscaler.dataset.sections import CENSUS, AreasSection, Prediction
from downscaler.errors import InputError
from downscaler.inputs.places.locations import Locations
from downscaler.inputs.text.levels import Category, level_of
from downscaler.settings import listing, quoted

# YAML reads these words, left bare, as true and false, which a constant holds as 1 and 0.
_TRUTHS: Mapping[str, tuple[str, ...]] = {"1": ("true", "yes", "on"), "0": ("false", "no", "off")}


@dataclass(frozen=True)
class TargetRequest:
    """`dated` targets differ from day to day, and bring their own model values."""

    section: Prediction
    covariates: tuple[str, ...]  # the model's, with each category marked as a `Category`
    dated: bool
    county_fips: bool
    areas: AreasSection | None = None

    def __post_init__(self) -> None:
        for name in self.covariates:
            constant = self.section.covariates.get(name)
            if isinstance(constant, str) and not isinstance(name, Category):
                raise InputError(
                    f"prediction.covariates.{name}: the stations have numbers in that column, so "
                    f"give a number, not {quoted(constant)}."
                )

    def covariates_at(self, *locations: str) -> list[str]:
        """The covariates to read, if the run predicts at one of these kinds of location."""
        if self.section.locations not in locations:
            return []
        return [name for name in self.covariates if name not in self.section.covariates]

    @property
    def from_grid(self) -> list[str]:
        return self.covariates_at("grid", *CENSUS)

    @property
    def from_stations(self) -> list[str]:
        return [] if self.dated else self.covariates_at("stations")

    def with_constants(self, locations: Locations, levels: Levels) -> Locations:
        """Raises `InputError` for a category's constant that is not among its `levels`."""
        count = len(locations.latitude)
        constants = {
            name: np.full(count, _level(name, value, levels[name]), object)
            if name in levels
            else np.full(count, value)
            for name, value in self.section.covariates.items()
        }
        return replace(locations, covariates=locations.covariates | constants)


def _level(name: str, constant: float | str, known: Sequence[str]) -> str:
    given, by_lower_case = level_of(str(constant)), {level.casefold(): level for level in known}
    for spelling in (given.casefold(), *_TRUTHS.get(given, ())):
        if spelling in by_lower_case:
            return by_lower_case[spelling]
    raise InputError(
        f"prediction.covariates.{name}: no monitor has the level {quoted(given)}. "
        f"Choose from {listing(known)}."
    )


def station_places(table: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    """Each distinct place, with the covariates needed to predict there on every day."""
    columns = ["latitude", "longitude", *(f"covariate {name}" for name in names)]
    places = table.drop_duplicates(columns)
    if (varies := places.duplicated(columns[:2])).any():
        first = places[varies].iloc[0]
        raise InputError(
            f"{first['file']}, line {first['line']}: a covariate differs between the rows of one "
            "place, and locations: stations needs one value. Set it under prediction.covariates, "
            "or predict at grid, counties or tracts."
        )
    return places[columns]
