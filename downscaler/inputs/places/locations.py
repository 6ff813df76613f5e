"""Places to predict at: a user's own, or the Census Bureau's."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import numpy as np

from downscaler.errors import InputError
from downscaler.inputs.places.census import KEY, Area, read_census
from downscaler.inputs.places.download import cached_centers
from downscaler.inputs.text.batch import Batch
from downscaler.inputs.text.opening import is_unicode
from downscaler.inputs.text.sources import TableSource
from downscaler.inputs.text.table import Table
from downscaler.run_log import RunLogger

log = RunLogger(__name__)

SHIPPED_COUNTIES = Path(__file__).with_name("counties.csv")
_FORMER_COUNTIES = Path(__file__).with_name("former_counties.csv")
# By the start of their codes: the counties made since each census, and those that they replaced.
_SINCE = {
    2020: (("09",), ("09",)),
    2010: (("09", "02063", "02066", "02158", "46102"), ("09", "02", "46", "51")),
}
_OUTPUT_COLUMNS = re.compile(
    "date|latitude|longitude|prediction|uncertainty|median|lower|upper|species|start|end|days"
    "|(quantile|exceedance)_.*|(additive|multiplicative)_bias(_sd)?"
)


@dataclass(frozen=True, eq=False)
class Locations:
    """Points in degrees. `labels` maps output columns, in order, to object arrays of str.

    A covariate that is a category is such an array too, of its levels.
    """

    latitude: np.ndarray
    longitude: np.ndarray
    labels: dict[str, np.ndarray]
    files: list[Path]
    covariates: dict[str, np.ndarray] = field(default_factory=dict)


def read_locations(
    source: TableSource, labels: Sequence[str] = (), covariates: Sequence[str] = ()
) -> Locations:
    """Every row of a user's file, in order, repeats included. `labels` names columns to carry."""
    table = Table(source.files(KEY), source, ("latitude", "longitude"), KEY, (*labels, *covariates))
    return locations_in(table, list(table.batches()), labels, covariates)


def locations_in(
    table: Table, batches: Sequence[Batch], labels: Sequence[str], covariates: Sequence[str]
) -> Locations:
    for batch in batches:
        batch.warn_if_cut()
    latitude, longitude = np.hstack([batch.coordinates() for batch in batches])
    values = {
        name: np.concatenate([batch.covariate(name) for batch in batches]) for name in covariates
    }
    return Locations(latitude, longitude, _labels(table, batches, labels), table.files, values)


def _labels(table: Table, batches: Sequence[Batch], names: Sequence[str]) -> dict[str, np.ndarray]:
    """The site role as `Site`, then the named columns, all as text."""

    def column(name: str) -> np.ndarray:
        return np.concatenate([batch.texts(name) for batch in batches])

    labels = {"Site": column("site")} if "site" in table.layout.declared else {}
    for name in names:
        texts = column(name)
        twin = next((known for known in labels if known.casefold() == name.casefold()), None)
        if twin and np.array_equal(labels[twin], texts):
            continue
        if twin or _OUTPUT_COLUMNS.fullmatch(name.casefold()):
            raise InputError(
                f"{KEY}.labels: the output already has a column named {name}. "
                f"Remove it from the list, or rename it in {table.name}."
            )
        labels[name] = texts
    _warn_of_code_page(table, labels)
    return labels


def _warn_of_code_page(table: Table, labels: dict[str, np.ndarray]) -> None:
    """Labels are the only text that reaches the output, and no file says which code page it has."""
    foreign = next((text for texts in labels.values() for text in texts if not text.isascii()), "")
    if foreign and not table.layout.encoding and not all(map(is_unicode, table.files)):
        log.warning(
            "%s is not UTF-8, so labels such as %r are read as Windows-1252. If that is wrong, "
            "set %s.encoding.",
            *(table.name, foreign, KEY),
        )


def read_counties(path: Path | None, vintage: int = 2022) -> Locations:
    """The counties of a Census file, or else the shipped ones as they were in `vintage`."""
    latitude, longitude, labels = read_census(path or SHIPPED_COUNTIES, "county")
    if path or vintage == 2022:
        return Locations(latitude, longitude, labels, [path or SHIPPED_COUNTIES])
    old_latitude, old_longitude, old = read_census(_FORMER_COUNTIES, "county")
    newer, older = _SINCE[vintage]
    fips = np.concatenate([labels["FIPS"], old["FIPS"]])
    kept = [not code.startswith(newer) for code in labels["FIPS"]]
    kept += [code.startswith(older) for code in old["FIPS"]]
    rows = np.flatnonzero(kept)[np.argsort(fips[kept])]
    return Locations(
        np.append(latitude, old_latitude)[rows],
        np.append(longitude, old_longitude)[rows],
        {name: np.append(values, old[name])[rows] for name, values in labels.items()},
        [SHIPPED_COUNTIES, _FORMER_COUNTIES],
    )


def read_tracts(
    path: Path | None, vintage: Literal[2010, 2020] = 2020, area: Area = "tract"
) -> Locations:
    """The tracts or block groups of a Census file, or else all of `vintage`, downloaded once."""
    path = path or cached_centers(area, vintage)
    return Locations(*read_census(path, area), [path])
