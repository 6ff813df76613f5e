"""Which covariates are categories, what their levels are, and the codes that a model gets.

Tables and locations hold a level's name, and a grid's layer holds the user's own numbers. Both
become positions among `Domain.categories` only as they are handed to a model.
"""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from downscaler.dataset.dataset import Dataset
from downscaler.errors import InputError
from downscaler.inputs.monitors.layouts import text_columns
from downscaler.inputs.monitors.source import StationSource
from downscaler.inputs.monitors.stations import Stations
from downscaler.inputs.text.levels import Category, code_of
from downscaler.models.registry import WITH_CATEGORIES
from downscaler.models.settings import ModelSettings
from downscaler.run_log import RunLogger
from downscaler.settings import listing

log = RunLogger(__name__)

Levels = Mapping[str, tuple[str, ...]]
"""Each category's sorted levels, by its name."""

MOST_LEVELS = 50  # land-cover schemes have up to 44 classes; a column with more is likely an id
UNKNOWN = -1.0  # the code of a level that no monitor has
_MOST_NAMED = 5  # of the unknown levels, in a warning


def find_categories(stations: StationSource, model: ModelSettings) -> tuple[str, ...]:
    """The covariates that the model declares as categories, or that the station file has as
    text."""
    declared = model.category_names
    text = text_columns(stations, [name for name in model.covariate_names if name not in declared])
    if text and not model.takes_categories:
        raise InputError(
            f"model.covariates: {text[0]} is text in {stations.files('stations')[0]}, so it is a "
            f"category, which model {model.name} can't take. Set model.name to {WITH_CATEGORIES}, "
            "or give a column of 0 and 1 for each level but one."
        )
    return tuple(name for name in model.covariate_names if name in (*declared, *text))


def marked(names: Iterable[str], categories: Collection[str]) -> tuple[str, ...]:
    """The names, with those of categories marked so that the readers keep their text."""
    return tuple(Category(name) if name in categories else name for name in names)


def in_one_spelling(read: Mapping[str, Stations], names: Sequence[str]) -> dict[str, Stations]:
    """With levels that differ only in case all spelt as the first of them is."""
    tables = {key: stations.table for key, stations in read.items()}
    for name in names:
        column, spellings = f"covariate {name}", _spellings(name, tables.values())
        for key, table in tables.items():
            respelt = {level: spellings[level.casefold()] for level in table[column].unique()}
            tables[key] = table.assign(**{column: table[column].map(respelt)})
    return {key: replace(stations, table=tables[key]) for key, stations in read.items()}


def with_levels(dataset: Dataset, names: Sequence[str]) -> Dataset:
    """With the levels that the stations and networks have, in its domain.

    They come from `readings`, so no held-out value can change them by being screened out.
    """
    if not names:
        return dataset
    second = dataset.readings["second"]
    tables = [dataset.readings[~second], *dataset.networks.values()]
    levels = {name: tuple(sorted(_spellings(name, tables).values())) for name in names}
    for name, known in levels.items():
        log.info("%s is a category, with the levels %s", name, listing(known))
        held_out = dataset.readings[f"covariate {name}"][second].to_numpy()
        unknown = held_out[codes(held_out, known) == UNKNOWN]
        warn_of_unknown(name, known, unknown, "reading(s) of the validation file")
    return replace(dataset, domain=replace(dataset.domain, categories=levels))


def _spellings(name: str, tables: Iterable[pd.DataFrame]) -> dict[str, str]:
    """The first spelling of each level, by its lower case."""
    spellings: dict[str, str] = {}
    for table in tables:
        column = table[f"covariate {name}"]
        for level in column.unique():
            spellings.setdefault(level.casefold(), level)
            if len(spellings) > MOST_LEVELS:
                row = table[column == level].iloc[0]
                raise InputError(
                    f"{row['file']}, line {row['line']}: the category {name} has more than "
                    f"{MOST_LEVELS} levels by this row, such as {listing([level])}, so it is "
                    "probably an id. Remove it from the model, or group its levels. If it is a "
                    "quantity, give bare numbers, and list it only under model.covariates."
                )
    return spellings


def coded(covariates: Mapping[str, np.ndarray], levels: Levels) -> dict[str, np.ndarray]:
    """Covariates or a grid's layers, with each category as its codes."""
    return {
        name: codes(values, levels[name]) if name in levels else values
        for name, values in covariates.items()
    }


def codes(values: np.ndarray, known: Sequence[str]) -> np.ndarray:
    """Each value's position among the `known` levels, as a float, or else `UNKNOWN`.

    `values` are levels' names, or a grid's numbers in single precision.
    """
    index, distinct = pd.factorize(values)
    if values.dtype.kind == "f":
        numbers = {np.float32(code): at for at, code in _numeric(known).items()}
        return np.array([numbers.get(value, UNKNOWN) for value in distinct], values.dtype)[index]
    positions = {level.casefold(): at for at, level in enumerate(known)}
    return np.array([positions.get(level.casefold(), UNKNOWN) for level in distinct], float)[index]


def _numeric(levels: Iterable[str]) -> dict[int, float]:
    """The levels that are numbers, by their positions."""
    return {at: code for at, level in enumerate(levels) if (code := code_of(level)) is not None}


def fits_a_grid(levels: Iterable[str]) -> bool:
    """Whether some are numbers, which stay distinct in a grid's single precision."""
    numbers = list(_numeric(levels).values())
    return 0 < len(numbers) == len(set(map(np.float32, numbers)))


def check_grid_categories(table: pd.DataFrame, names: Iterable[str]) -> None:
    """Refuse to look in the grid for a category that its layers can't hold."""
    for name in (name for name in names if isinstance(name, Category)):
        if not fits_a_grid(levels := sorted(table[f"covariate {name}"].unique())):
            raise InputError(
                f"model.covariates: {name} is needed at every cell, and a grid can give a category "
                f"only as numeric codes of up to 7 digits, not as {listing(levels)}. Set one level "
                "under prediction.covariates, predict at a file that has the column, or use codes "
                "in every file and list it under model.categories."
            )


def warn_of_unknown(
    name: str, known: Sequence[str], levels: np.ndarray, what: str, confidential: bool = False
) -> None:
    """`levels` are those of some of `what`, such as locations, which no monitor has."""
    if not len(levels):
        return
    counts = Counter(levels.tolist())
    named = listing(f"{level} ({count:,})" for level, count in counts.most_common(_MOST_NAMED))
    named += f" and {len(counts) - _MOST_NAMED:,} more" * (len(counts) > _MOST_NAMED)
    log.warning(
        f"{len(levels):,} {what} have a level of {name} that no monitor has"
        f"{'' if confidential else f': {named}'}. The known levels are {listing(known)}. An "
        "unknown level gets no effect, and a wider interval"
    )
