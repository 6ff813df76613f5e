"""A cohort: addresses and their dates. No message shows anything that its file holds."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from downscaler.errors import InputError
from downscaler.inputs.places.census import KEY
from downscaler.inputs.places.locations import Locations
from downscaler.inputs.places.paired_locations import paired_values
from downscaler.inputs.text.errors import TableError
from downscaler.inputs.text.sources import TableSource
from downscaler.inputs.text.table import Table
from downscaler.run_log import RunLogger

log = RunLogger(__name__)

_MOST_PAIRS = 20_000_000  # of one person's stays, over all people


@dataclass(frozen=True, eq=False)
class Cohort:
    """A stay is a person's time at one address. They are sorted by person, and then by date.

    `location` is each stay's row among the locations. On paired input, where those are a stay's
    days, it is the first of them, and `stay` has each location's stay.
    """

    people: np.ndarray
    person: np.ndarray
    start: np.ndarray
    end: np.ndarray
    location: np.ndarray
    stay: np.ndarray | None = None

    @property
    def pairs(self) -> tuple[np.ndarray, np.ndarray]:
        """Every two stays of one person: the earlier, and the later."""
        before = np.arange(len(self.person)) - np.searchsorted(self.person, self.person)
        later = np.repeat(np.arange(len(before)), before)
        steps_back = np.arange(len(later)) - np.repeat(before.cumsum() - before, before)
        return later - 1 - steps_back, later


def read_cohort(
    source: TableSource, covariates: Sequence[str], paired: Sequence[str] | None
) -> tuple[Cohort, Locations, pd.DataFrame]:
    """With its distinct addresses, and their rows. `paired` names each row's model values."""
    files = source.files(KEY)
    try:
        rows = _without_copies(_rows(source, covariates, paired))
        return _cohort(rows, files, covariates, paired)
    except TableError as error:
        message = error.discreet
    except MemoryError:
        raise
    except Exception as error:  # its words are unknown, and may quote the file
        message = (
            f"{files[0]} can't be read as a cohort ({type(error).__name__}). The details are "
            "withheld, as they may hold an address. Save it again as CSV in UTF-8."
        )
    # Outside the handlers, so that the first error is not chained to this one.
    raise InputError(message)


def _cohort(
    rows: pd.DataFrame, files: list[Path], covariates: Sequence[str], paired: Sequence[str] | None
) -> tuple[Cohort, Locations, pd.DataFrame]:
    where = ["latitude", "longitude", *(f"covariate {name}" for name in covariates)]
    person, people = pd.factorize(rows["site"])
    rows = rows.assign(person=person).sort_values(["person", "start"], kind="stable")
    if paired is None:
        stays, places = rows, rows.drop_duplicates(where)
        location, stay = rows.groupby(where, sort=False).ngroup().to_numpy(), None
    else:
        keys = ["person", "start", "end", "latitude", "longitude"]
        rows["stay"] = rows.groupby(keys, sort=False).ngroup()
        repeated = rows.duplicated(["stay", "date"])
        _refuse(rows, repeated, "date", "the row repeats a day of this stay. Remove one")
        stays, places, stay = rows.drop_duplicates("stay"), rows, rows["stay"].to_numpy()
        location = np.unique(stay, return_index=True)[1]
    _check_stays(stays)
    start, end = (stays[name].to_numpy("M8[D]") for name in ("start", "end"))
    cohort = Cohort(
        np.asarray(people, object), stays["person"].to_numpy(), start, end, location, stay
    )
    latitude, longitude, *values = (places[name].to_numpy() for name in where)
    at_places = dict(zip(covariates, values, strict=True))
    return cohort, Locations(latitude, longitude, {}, files, at_places), places


def _rows(
    source: TableSource, covariates: Sequence[str], paired: Sequence[str] | None
) -> pd.DataFrame:
    dates = ["start", "end", *["date"] * (paired is not None)]
    roles = ("site", "latitude", "longitude", *dates, *["model"] * ("model" in (paired or ())))
    table = Table(source.files(KEY), source, roles, KEY, covariates)
    pattern, parts = table.date_pattern(dates), []
    for batch in table.batches():
        latitude, longitude = batch.coordinates()
        site = batch.texts("site")
        batch.refuse(site == "", "site", "is no person's id. Give every row one.")
        columns = {role: batch.dates(pattern, True, role) for role in dates}
        early = columns["end"] < columns["start"]
        batch.refuse(early, "end", "is before the row's start. Correct one of them.")
        columns |= {f"covariate {name}": batch.covariate(name) for name in covariates}
        columns |= paired_values(batch, paired or ())
        place = {"site": site, "latitude": latitude, "longitude": longitude}
        origin = {"file": batch.path, "line": batch.lines}
        origin |= {f"{role} column": batch.columns.positions[role] + 1 for role in ("site", *dates)}
        parts.append(pd.DataFrame(place | columns | origin))
    return pd.concat(parts, ignore_index=True)


def _without_copies(rows: pd.DataFrame) -> pd.DataFrame:
    """A row that says just what an earlier one does counts once."""
    origin = ["file", "line", *(f"{role} column" for role in ("site", "start", "end", "date"))]
    copies = rows.duplicated([name for name in rows if name not in origin])
    if copies.any():
        file, line = rows.loc[copies.idxmax(), ["file", "line"]]
        log.warning(
            f"{file}, line {line}: the row is a duplicate of an earlier one. "
            f"{copies.sum():,} such row(s) are dropped"
        )
    return rows[~copies]


def _refuse(rows: pd.DataFrame, bad: pd.Series, role: str, problem: str) -> None:
    if bad.any():
        file, line, column = rows[bad].iloc[0][["file", "line", f"{role} column"]]
        raise TableError(f"{file}, line {line}, column {column} ({role}): {problem}.")


def _check_stays(stays: pd.DataFrame) -> None:
    before = stays.shift()
    same = stays["person"] == before["person"]
    if (clash := same & (stays["start"] <= before["end"])).any():
        later, earlier = stays[clash].iloc[0], before[clash].iloc[0]
        moved = any(later[name] != earlier[name] for name in ("latitude", "longitude"))
        fault = (
            "is at two addresses on one day" if moved else "has overlapping stays at one address"
        )
        file = "" if later["file"] == earlier["file"] else f" of {earlier['file']}"
        _refuse(
            stays,
            clash,
            "start",
            f"this person {fault}, here and on line {earlier['line']:.0f}{file}. Both the start "
            "and the end count, so end one stay the day before the next starts",
        )
    counts = stays.groupby("person")["line"].transform("size")
    if (counts - 1).sum() / 2 > _MOST_PAIRS:
        _refuse(
            stays,
            counts == counts.max(),
            "site",
            f"this person has {counts.max():,} rows, and the cohort is over the limit of "
            f"{_MOST_PAIRS:,} pairs of one person's rows. Join the rows of one address, or split "
            "the cohort",
        )
    if gaps := int((same & (stays["start"] - before["end"] > pd.Timedelta(days=1))).sum()):
        log.info(f"{gaps:,} gap(s) between a person's rows count in neither Days nor Missing_Days")
