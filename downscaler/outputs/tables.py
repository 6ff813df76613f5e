"""The manual's tables, with its column names."""

import datetime
from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa

from downscaler.evaluation.scores import covered

SPECIES = "Species"


def numbers_table(columns: Mapping[str, np.ndarray]) -> pa.Table:
    return pa.table(
        {
            name: values.astype(np.float32) if values.dtype.kind == "f" else values
            for name, values in columns.items()
        }
    )


def places_table(
    latitude: np.ndarray, longitude: np.ndarray, labels: Mapping[str, np.ndarray]
) -> pa.Table:
    columns = {name: pa.array(values, pa.string()) for name, values in labels.items()}
    return pa.table(columns | {"Latitude": latitude, "Longitude": longitude})


def predictions_table(
    places: pa.Table,
    inside: np.ndarray,
    columns: Mapping[str, np.ndarray],
    species: Sequence[str] = (),
) -> pa.Table:
    """`columns` has a value for each place that is `inside` the grid; the rest get NaN.

    With species, each place has a row and a value for each of them in turn.
    """
    count, per_place = len(places), len(species) or 1
    table = places.take(np.arange(count).repeat(per_place)) if species else places
    for name, values in columns.items():
        whole = np.full((count, per_place), np.nan, np.float32)
        whole[inside] = values.reshape(-1, per_place)
        table = table.append_column(name, pa.array(whole.ravel()))
    if species:
        turns = np.tile(range(per_place), count)
        table = table.append_column(SPECIES, pa.array(species).take(turns))
    return table


def species_side_by_side(table: pa.Table) -> pa.Table:
    """A row for each place, with the species at the end of each value's name."""
    if table.column_names[-1] != SPECIES:
        return table
    species, first = table[SPECIES].unique().to_pylist(), table.column_names.index("Longitude") + 1
    parts = [table.take(np.arange(k, len(table), len(species))) for k in range(len(species))]
    wide = parts[0].select(range(first))
    for name, of_species in zip(species, parts, strict=True):
        for column in table.column_names[first:-1]:
            wide = wide.append_column(f"{column} {name}", of_species[column])
    return wide


def led_by(table: pa.Table, constants: Mapping[str, object]) -> pa.Table:
    for at, (name, value) in enumerate(constants.items()):
        table = table.add_column(at, name, pa.repeat(value, len(table)))
    return table


def side_by_side(*parts: pa.Table) -> pa.Table:
    return pa.table({name: table[name] for table in parts for name in table.column_names})


def dated(table: pa.Table, date: datetime.date | int) -> pa.Table:
    return led_by(table, {"Date": date})


def validation_table(held_out: pa.Table) -> pa.Table:
    """From the full record of held-out observations: places, `observed` and the assessment."""
    columns = {
        name: held_out[name].to_numpy() for name in ("observed", "predicted", "lower", "upper")
    }
    bias = columns["predicted"] - columns["observed"]
    return pa.table(
        {name: held_out[name] for name in ("Date", "Latitude", "Longitude")}
        | {
            "Bias": bias.astype(np.float32),
            "Squared Error": (bias**2).astype(np.float32),
            "Coverage": covered(columns),
        }
        | {name: held_out[name] for name in held_out.column_names if name == SPECIES}
    )


def rows_table(rows: list[dict[str, object]], columns: list[str]) -> pa.Table:
    """A small table from rows that may lack some columns. Numbers keep six figures."""
    return pa.table(
        {name: pa.array([_cell(row.get(name)) for row in rows], pa.string()) for name in columns}
    )


def _cell(value: object) -> str | None:
    if isinstance(value, float):
        return "NaN" if np.isnan(value) else f"{value:.6g}"
    return None if value is None else str(value)
