"""A monitor table's columns, with what its other header lines say of them."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import pyarrow as pa

from downscaler.inputs.monitors.conventions import Convention, stated_convention
from downscaler.inputs.text.batch import Batch
from downscaler.inputs.text.headers import bare
from downscaler.inputs.text.roles import Columns
from downscaler.inputs.text.sniffing import Head
from downscaler.inputs.units import UnitName, parse_units

_AT = "column at "


@dataclass(frozen=True)
class Series:
    """One of the columns of readings in a wide table. `constants` has what its header gives, a
    site or a time, and `positions` the roles that are its own: the value, and perhaps a flag."""

    constants: dict[str, str]
    positions: dict[str, int]


@dataclass(frozen=True)
class MonitorColumns(Columns):
    """`measure` names what the readings are of, and `units` is given outside that name."""

    measure: str = ""
    units: UnitName | None = None
    convention: Convention = field(default_factory=Convention)
    series: tuple[Series, ...] = ()


def described(
    head: Head,
    columns: Columns,
    series: tuple[Series, ...] = (),
    measure: str = "",
    units: UnitName | None = None,
) -> MonitorColumns:
    """`found` with its wide columns, and with what the titles and a line of units say."""
    other_lines = [row for row in head.header.values() if row != columns.names]
    titles = "\n".join(" ".join(row) for row in other_lines)
    entries = {bare(row[0]): row[1] for row in other_lines if len(row) > 1}
    if (at := columns.positions.get("value")) is not None:
        measure = columns.name("value")
        below = (parse_units(row[at]) for row in other_lines if len(row) == columns.width)
        units = next(filter(None, below), None)
    return MonitorColumns(
        columns.width,
        columns.positions | {f"{_AT}{at}": at for wide in series for at in wide.positions.values()},
        columns.names,
        re.sub("</?sub>", "", measure or entries.get("pollutant", "")),
        units or parse_units(entries.get("units") or entries.get("unit", "")),
        stated_convention(columns, titles),
        series,
    )


def columns_of(batch: Batch) -> MonitorColumns:
    assert isinstance(batch.columns, MonitorColumns)
    return batch.columns


def lengthened(batch: Batch) -> Iterator[Batch]:
    """A batch for each column of readings; or the batch itself, if it has a row for each."""
    columns = columns_of(batch)
    shared = {role: text for role, text in batch.fields.items() if not role.startswith(_AT)}
    for wide in columns.series:
        fields = {role: batch.fields[f"{_AT}{at}"] for role, at in wide.positions.items()}
        fields |= {role: pa.repeat(text, len(batch)) for role, text in wide.constants.items()}
        positions = wide.positions | dict.fromkeys(wide.constants, wide.positions["value"])
        yield replace(batch, columns=columns.placing(positions), fields=shared | fields)
    if not columns.series:
        yield batch
