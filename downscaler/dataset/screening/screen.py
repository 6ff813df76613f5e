"""Screening a data set, and acting on what is found."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd

from downscaler.dataset.dataset import Dataset
from downscaler.dataset.screening import agreement, cells
from downscaler.dataset.screening.findings import (
    DROPPED,
    WARNED,
    Screening,
    describe,
    findings,
    headline,
    joined,
)
from downscaler.dataset.screening.readings import screen_readings
from downscaler.dataset.screening.scale import ReadingScale
from downscaler.errors import InputError
from downscaler.evaluation.gases import CriteriaPollutant
from downscaler.inputs.monitors.stations import Stations
from downscaler.inputs.units import UnitName, pollutant_in

_IMPOSSIBLE_OZONE = {"ppb": 500.0, "ppm": 0.5, "ug/m3": 1000.0}
_QUOTED = 5


def without_impossible(
    stations: Stations, key: str, units: UnitName | None, may_be_ozone: bool = True
) -> tuple[Stations, pd.DataFrame]:
    """Whatever the action, as for negative values. `may_be_ozone` is for unnamed readings."""
    table = stations.table
    ppb = table["value"].median() * {"ppb": 1, "ppm": 1000}.get(units or "", 0)
    like_ozone = may_be_ozone and 20 < ppb < 150 and not pollutant_in(stations.name)
    if stations.pollutant != "ozone" and not like_ozone:
        return stations, findings()
    unit = units or ("ppm" if table["value"].median() < _IMPOSSIBLE_OZONE["ppm"] else "ppb")
    limit = _IMPOSSIBLE_OZONE[unit]
    impossible = table["value"] >= limit
    if not impossible.any():
        return stations, findings()
    reason = f"ozone of {limit:g} {unit} or more can't be real"
    listed = findings(table[impossible].assign(reason=reason, action=DROPPED))
    if impossible.mean() > 0.9:
        raise InputError(
            f"{describe(next(listed.itertuples()))}, and nor can {impossible.mean():.0%} of the "
            f"readings. Set {key}.units to what they are in."
        )
    return stations.without(impossible, "impossible_value"), listed


def screen_days(
    stations: Stations, units: UnitName | None, section: Screening
) -> tuple[Stations, pd.DataFrame]:
    """Daily readings that are about to become annual values, and so have no grid beside them."""
    if section.action == "off":
        return stations, findings()
    suspects = screen_readings(stations.table, None, stations.pollutant, units)
    if section.action != "drop":
        return stations, suspects.findings.assign(action=WARNED)
    return stations.without(suspects.rows, "suspect"), suspects.findings.assign(action=DROPPED)


def screen(dataset: Dataset, section: Screening, validating: bool, reduced: bool) -> Dataset:
    """With its `suspects`. If it was `reduced` from days, those readings are screened already.

    A validation drops nothing here: it scores every reading, and each fold screens its own.
    """
    if section.action == "off":
        return replace(dataset, suspects=findings())
    monitors, dropping = dataset.monitors, section.action == "drop" and not validating
    parts, marked = [dataset.suspects], np.zeros(len(monitors), bool)
    for name, rows in _species_rows(dataset, monitors):
        of_readings, marked[rows], of_grid = _screen_species(
            dataset, monitors.iloc[rows], name, reduced
        )
        parts += [of_readings.assign(action=DROPPED if dropping else WARNED), of_grid]
    suspects = joined(parts)
    refuse_if_asked(suspects, section)
    dataset = replace(dataset, suspects=suspects)
    return _without(dataset, marked) if dropping and marked.any() else dataset


def refuse_if_asked(suspects: pd.DataFrame, section: Screening) -> None:
    if section.action == "refuse" and len(suspects):
        listed = "".join(f"\n  {describe(row)}" for row in suspects[:_QUOTED].itertuples())
        raise InputError(
            f"screening.action is refuse, and the input has {len(suspects):,} suspect(s):{listed}\n"
            "Mend them, or set screening.action to warn or drop, which list them all."
        )


def modelled_at(dataset: Dataset, readings: pd.DataFrame) -> np.ndarray | None:
    """The grid's value, or the paired one, at each reading; None if the run has neither."""
    modelled = np.full(len(readings), np.nan)
    for species, rows in _species_rows(dataset, readings):
        species_readings = readings.iloc[rows]
        if dataset.store_of(species) and dataset.domain.lattice:
            cell = species_readings["cell"].to_numpy()
            for date, on_day in species_readings.groupby("date").indices.items():
                field = dataset.field_of(date.date(), species)
                assert field is not None
                modelled[rows[on_day]] = field[cell[on_day]]
        elif (column := dataset.model_column(species)) in readings:
            modelled[rows] = species_readings[column]
        else:
            return None
    return modelled


def suspect_readings(
    dataset: Dataset, readings: pd.DataFrame, modelled: np.ndarray | None
) -> tuple[pd.DataFrame, np.ndarray]:
    """Judged by these `readings` alone: the findings, and which rows they are about."""
    parts, marked = [], np.zeros(len(readings), bool)
    for species, rows in _species_rows(dataset, readings):
        at_rows = None if modelled is None else modelled[rows]
        suspects = screen_readings(readings.iloc[rows], at_rows, *_quantity(dataset, species))
        parts.append(_of_species(suspects.findings, species))
        marked[rows] = suspects.rows
    return joined(parts), marked


def _species_rows(dataset: Dataset, readings: pd.DataFrame) -> list[tuple[str, np.ndarray]]:
    """The row numbers of each species that has any; with no species, all under an empty name."""
    if not dataset.species:
        return [("", np.arange(len(readings)))]
    every = ((name, np.flatnonzero(readings["species"] == name)) for name in dataset.species)
    return [(name, rows) for name, rows in every if len(rows)]


def _quantity(dataset: Dataset, species: str) -> tuple[CriteriaPollutant | None, UnitName | None]:
    return (None, dataset.units or "ug/m3") if species else (dataset.pollutant, dataset.units)


def _of_species(table: pd.DataFrame, species: str) -> pd.DataFrame:
    if not species:
        return table
    return table.assign(reason=[f"{species}: {reason}" for reason in table["reason"]])


def _screen_species(
    dataset: Dataset, readings: pd.DataFrame, species: str, reduced: bool
) -> tuple[pd.DataFrame, np.ndarray, pd.DataFrame]:
    """The findings about readings, which readings those are, and the findings about the grid."""
    pollutant, units = _quantity(dataset, species)
    store, lattice, sampled = dataset.store_of(species), dataset.domain.lattice, None
    if store and lattice:
        steady = ReadingScale.of(readings["value"].to_numpy(), pollutant, units).steady
        sampled = cells.sample_grid(
            lambda date: dataset.field_of(date, species), store.dates, lattice, readings, steady
        )
    elif (column := dataset.model_column(species)) in readings:
        sampled = cells.sample_pairs(readings, column)

    of_readings, marked = findings(), np.zeros(len(readings), bool)
    if not reduced:
        suspects = screen_readings(readings, sampled.given if sampled else None, pollutant, units)
        of_readings, marked = suspects.findings, suspects.rows
    if not sampled:
        return of_readings, marked, findings()
    rows = [] if species or not store else agreement.misnamed(dataset.name, store.name)
    rows = (rows or agreement.misaligned(readings, sampled, ~marked)) + sampled.suspects
    of_grid = findings(rows).assign(action=WARNED)
    if store:
        dates = (date.date() if pd.notna(date) else None for date in of_grid["date"])
        of_grid["file"] = [str(store.file_of(date)) for date in dates]
    else:
        of_grid["file"] = [str(readings["file"].iloc[0])] * len(of_grid)
    return _of_species(of_readings, species), marked, _of_species(of_grid, species)


def _without(dataset: Dataset, marked: np.ndarray) -> Dataset:
    if marked.all():
        raise InputError(
            f"{headline(dataset.suspects)}. No reading is left: mend the file, or set "
            "screening.action to warn."
        )
    counts = dataset.dropped["stations"] + Counter(suspect=int(marked.sum()))
    monitors = dataset.monitors[~marked].reset_index(drop=True)
    return replace(dataset, monitors=monitors, dropped=dataset.dropped | {"stations": counts})
