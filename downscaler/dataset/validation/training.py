"""Each fold's training set, from rules that see none of its held-out values."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from downscaler.dataset.annual import annual_stations
from downscaler.dataset.dataset import UNFITTED, Dataset
from downscaler.dataset.matching import is_repeated
from downscaler.dataset.screening.findings import DROPPED, Screening, joined, merged
from downscaler.dataset.screening.screen import (
    modelled_at,
    screen_days,
    suspect_readings,
    without_impossible,
)
from downscaler.dataset.sections import Annual
from downscaler.dataset.validation.folds import Folds, Training
from downscaler.errors import InputError
from downscaler.inputs.monitors.stations import Stations
from downscaler.inputs.units import UnitName

READING = "reading"
"""A column that numbers the observations. Days that become one annual value share a number."""


def numbered(read: Mapping[str, Stations], reduced: Mapping[str, bool]) -> dict[str, Stations]:
    """With the column `READING`. `reduced` says whose days become annual values."""
    with_numbers, first = {}, 0
    for key, stations in read.items():
        table = stations.table.reset_index(drop=True)
        numbers = np.arange(len(table))
        if reduced[key]:
            series = [table["date"].dt.year, "latitude", "longitude"]
            numbers = table.groupby(series).ngroup().to_numpy()
        with_numbers[key] = replace(stations, table=table.assign(**{READING: first + numbers}))
        first += len(table)
    return with_numbers


@dataclass(frozen=True)
class Rules:
    """What decides which of the station file's readings are fitted.

    `units` are the file's, and `scale` takes them to the run's. `annual` is set if its days become
    annual values.
    """

    screening: Screening
    units: UnitName | None
    scale: float
    annual: Annual | None
    may_be_ozone: bool


def with_folds(
    dataset: Dataset, stations: Stations, readings: pd.DataFrame, numbers: np.ndarray, rules: Rules
) -> Dataset:
    """`stations` is the station file as read, `numbered` first. `readings` and `numbers` are as
    in `Folds`. A reading counts as dropped if any fold leaves it out as a suspect."""
    row_of = pd.Index(readings[READING])
    rows = row_of.get_indexer(pd.Index(stations.table[READING]))
    table, rows = stations.table[rows >= 0], rows[rows >= 0]
    screens = rules.screening.action == "drop" and not rules.annual
    modelled = modelled_at(dataset, readings) if screens else None
    any_repeated = is_repeated(readings).any()

    training, findings, suspects = {}, joined([]), np.zeros(len(stations.table), bool)
    for fold in np.unique(numbers[numbers > 0]).tolist():
        offered = table[numbers[rows] != fold]
        kept, fold_findings = _plausible(replace(stations, table=offered), rules)
        suspects[offered.index.difference(kept.table.index)] = True
        fitted = readings.iloc[np.unique(row_of.get_indexer(pd.Index(kept.table[READING])))]
        revised = readings.iloc[:0][["value"]]
        if rules.annual and len(kept.table) < len(offered):
            years = annual_stations(kept, rules.annual).table
            year_rows = row_of.get_indexer(pd.Index(years[READING]))
            fitted = in_units(years, rules.scale).set_axis(year_rows)
            revised = _revised(fitted, readings)
        if any_repeated:
            fitted = fitted[~is_repeated(fitted)]
        if screens and len(fitted):
            at_fitted = None if modelled is None else modelled[fitted.index]
            of_readings, marked = suspect_readings(dataset, fitted, at_fitted)
            fold_findings = joined([fold_findings, of_readings.assign(action=DROPPED)])
            suspects[fitted[READING][marked]] = True
            fitted = fitted[~marked]
        if len(offered) and fitted.empty:
            raise InputError(
                f"{stations.files[0]}: every reading that fold {fold} would fit is suspect. "
                "Mend the file, or set screening.action to warn."
            )
        left_out = np.setdiff1d(np.flatnonzero(numbers != fold), fitted.index, True)
        training[fold] = Training(left_out, revised)
        findings = merged([findings, fold_findings])

    scored = row_of.get_indexer(pd.Index(dataset.monitors[READING]))
    folds = Folds(readings.drop(columns=READING), numbers, scored, training)
    # Impossible values are counted already.
    possible = without_impossible(stations, "stations", rules.units, rules.may_be_ozone)[0]
    dataset = _with_suspects(dataset, int(suspects[possible.table.index].sum()), findings, rules)
    unfitted = np.concatenate([fit.unfitted for fit in training.values()])
    monitors = dataset.monitors.drop(columns=READING)
    monitors[UNFITTED] = np.isin(scored, unfitted)
    return replace(dataset, monitors=monitors, folds=folds)


def in_units(table: pd.DataFrame, scale: float) -> pd.DataFrame:
    """Rounded, so that 0.071 ppm is exactly 71 ppb."""
    return table if scale == 1 else table.assign(value=(table["value"] * scale).round(9))


def _plausible(stations: Stations, rules: Rules) -> tuple[Stations, pd.DataFrame]:
    """Without what is dropped before the grid is consulted; and the findings about that."""
    if stations.table.empty:
        return stations, joined([])
    stations, impossible = without_impossible(stations, "stations", rules.units, rules.may_be_ozone)
    if rules.annual and rules.screening.action == "drop":
        stations, of_days = screen_days(stations, rules.units, rules.screening)
        impossible = joined([impossible, of_days])
    return stations, impossible


def _revised(years: pd.DataFrame, readings: pd.DataFrame) -> pd.DataFrame:
    """The annual values, with their model values and covariates, that differ from `readings`."""
    measured = years.filter(regex="^(value$|model$|covariate )")
    whole = readings.loc[years.index, measured.columns]
    return measured[(measured.ne(whole) & (measured.notna() | whole.notna())).any(axis=1)]


def _with_suspects(dataset: Dataset, count: int, findings: pd.DataFrame, rules: Rules) -> Dataset:
    dropped = dataset.dropped | {"stations": dataset.dropped["stations"] + Counter(suspect=count)}
    if rules.screening.action == "off":
        return replace(dataset, dropped=dropped)
    return replace(dataset, dropped=dropped, suspects=merged([dataset.suspects, findings]))
