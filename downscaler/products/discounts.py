"""What a model discounted: as it is stored with each day, and as rows of `suspects.csv`.

A day stores each reading's place and value, and never its line, which may change while the day
stays current. Lines are looked up in the input at the end of each run.
"""

import numpy as np
import pandas as pd
import pyarrow as pa

from downscaler.dataset.dataset import Dataset
from downscaler.dataset.screening.findings import (
    DOWN_WEIGHTED,
    DROPPED,
    KEPT_LOCAL,
    findings,
    joined,
    of_network,
    ranked,
)
from downscaler.dataset.screening.networks import instruments_of
from downscaler.dataset.sites import PLACE
from downscaler.products.days import FittedDay

_REFERENCE = ""  # in place of a network's name
_STORED = pa.schema(
    [(name, pa.string()) for name in ("kind", "network", "file")]
    + [(name, pa.float64()) for name in (*PLACE, "value", "expected", "weight")]
)
_READING = ["date", *PLACE, "value"]
_DIGITS = "{:.10g}"  # of a value that has been converted to other units and back


def stored_discounts(day: FittedDay) -> pa.Table:
    """Those of all the day's folds, in the units of the input."""
    plan, rows = day.plan, []
    conversion = plan.dataset.conversion
    for fit in day.fits:
        tables = {
            network: plan.fitted_readings(day.date, fit.fold, network)
            for network in {discount.network for discount in fit.discounts}
        }
        columns = {
            network: table[["file", *PLACE, "value"]].to_numpy()
            for network, table in tables.items()
        }
        for discount in fit.discounts:
            readings = columns[discount.network]
            if discount.row is not None:
                file, latitude, longitude, value = readings[discount.row]
            elif len(readings):
                file, latitude, longitude, value = readings[0, 0], np.nan, np.nan, discount.value
            else:
                continue
            row = discount.kind, discount.network or _REFERENCE, str(file), latitude, longitude
            sizes = value / conversion, discount.expected / conversion, discount.weight
            rows.append(dict(zip(_STORED.names, (*row, *map(float, sizes)), strict=True)))
    return pa.Table.from_pylist(rows, _STORED)


def with_discounts(dataset: Dataset, discounts: pd.DataFrame) -> pd.DataFrame:
    """The data set's suspects, and the stored `discounts` of a run, which have a `date` each."""
    if discounts.empty:
        return dataset.suspects
    parts = [_listed(dataset, str(network), rows) for network, rows in discounts.groupby("network")]
    return ranked(_merged(dataset.suspects, joined(parts), dataset.domain.annual))


def _listed(dataset: Dataset, network: str, discounts: pd.DataFrame) -> pd.DataFrame:
    """One network's findings. Where folds differ, the lowest weight stands."""
    rows = discounts.sort_values(["date", "weight", *PLACE], kind="stable")
    days = rows[rows["kind"] == "day"].drop_duplicates("date")
    rows = _located(dataset, network, rows[rows["kind"] != "day"])

    of_instruments = rows[rows["kind"] == "instrument"].drop_duplicates(_READING)
    by_instrument = of_instruments.groupby("instrument")
    instruments = of_instruments.assign(
        days=by_instrument["date"].transform("nunique"),
        weight=by_instrument["weight"].transform("median"),
    ).drop_duplicates("instrument")
    covered = rows["instrument"].isin(instruments["instrument"]) | rows["date"].isin(days["date"])
    readings = rows[~covered].drop_duplicates(_READING)

    step = "year" if dataset.domain.annual else "day"
    parts = []
    for part in filter(len, (days, instruments, readings)):
        reasons = [_reason(row, network, step) for row in part.to_dict("records")]
        actions = np.where(part["kind"] == "local", KEPT_LOCAL, DOWN_WEIGHTED)
        parts.append(findings(part.assign(reason=reasons, action=actions)))
    return joined(parts)


def _located(dataset: Dataset, network: str, discounts: pd.DataFrame) -> pd.DataFrame:
    """With each one's `file` and `line` of today, and a number for its `instrument`. A reading
    that the input no longer has keeps its file, and has no line."""
    table = dataset.networks[network] if network else dataset.readings
    table = table.filter([*_READING, "file", "line", "site"])
    table = table[table["date"].isin(discounts["date"].unique())]
    table = table.assign(value=table["value"] / dataset.conversion).drop_duplicates(_READING)
    rows = discounts.merge(table, "left", _READING, suffixes=(" stored", ""))
    rows["file"] = rows["file"].astype(object).where(rows["line"].notna(), rows["file stored"])
    if "site" in rows:  # so that an instrument's days are one row, whichever the input still has
        rows["site"] = rows["site"].fillna(rows.groupby(PLACE)["site"].transform("first"))
    return rows.assign(instrument=instruments_of(rows))


def _reason(row: dict, network: str, step: str) -> str:
    weight = f"a weight of {row['weight']:.2g}"
    if row["kind"] == "local":
        words = f"unlike the readings around it, so it is kept at its site, with {weight} elsewhere"
    elif row["kind"] == "reading":
        words = f"the readings around it contradict it, so it has {weight}"
    elif row["kind"] == "instrument":
        days = f"{row['days']:,} {step}{'s' * (row['days'] > 1)}"
        words = f"this instrument is contradicted over the run, so it has {weight} on {days}"
    else:
        words = f"the reference contradicts the whole {step}, so its readings have {weight}"
    return of_network(network, words) if network else f"stations: {words}"


def _merged(screened: pd.DataFrame, discounted: pd.DataFrame, annual: bool) -> pd.DataFrame:
    """With one row for a reading that both list. It stays `dropped` if some fold dropped it."""

    def subjects(table: pd.DataFrame) -> list[tuple[str, ...]]:
        # A year's value has the line of its first day, and is not that day's reading.
        values = table["value"].map(_DIGITS.format) if annual else ""
        keys = table[["file", "line", "date", *PLACE]].astype(object).assign(value=values)
        return [tuple(map(str, key)) for key in keys.to_numpy()]

    screened, is_new = screened.reset_index(drop=True), np.ones(len(discounted), bool)
    listed = {subject: row for row, subject in enumerate(subjects(screened))}
    for number, subject in enumerate(subjects(discounted)):
        if (row := listed.get(subject)) is not None and pd.notna(screened.at[row, "line"]):
            is_new[number], discount = False, discounted.iloc[number]
            screened.at[row, "reason"] += f"; {discount['reason']}"
            if screened.at[row, "action"] != DROPPED:
                screened.at[row, "action"] = discount["action"]
    return joined([screened, discounted[is_new]])
