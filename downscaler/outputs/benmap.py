"""A year as a BenMAP-CE air-quality surface: a row a location, with a value for every day."""

import calendar
import datetime
from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from downscaler.geometry.lattice import Lattice
from downscaler.outputs.published import Published

_METRICS = {"ozone": "D8HourMax", "pm25": "D24HourMean"}
_HEADER = b"Column,Row,Metric,Seasonal Metric,Annual Metric,Values\n"
_BLOCK_ROWS = 1000


def benmap_chunks(
    year: int,
    days: Iterable[tuple[datetime.date, pa.Table]],
    places: int,
    run: Published,
    lattice: Lattice | None,
) -> Iterator[bytes]:
    """`lattice` is given when the locations are its cells."""
    values = np.full((365 + calendar.isleap(year), places), np.nan, np.float32)
    for date, table in days:
        values[date.timetuple().tm_yday - 1] = table["Prediction"].to_numpy() * run.scale
    keys, metric = _keys(places, run, lattice), _METRICS[run.pollutant]
    yield _HEADER
    for first in range(0, places, _BLOCK_ROWS):
        block = values[:, first : first + _BLOCK_ROWS].T
        # Rounded so that no value is written with an exponent.
        numbers = pa.array(np.round(block, 4).ravel(), from_pandas=True)
        text = pc.cast(numbers, pa.string()).fill_null(".")
        lists = pa.ListArray.from_arrays(np.arange(len(block) + 1) * len(values), text)
        rows = zip(keys[first:][: len(block)], pc.binary_join(lists, ",").to_pylist(), strict=True)
        yield "".join(f'{c},{r},{metric},,,"{days}"\n' for (c, r), days in rows).encode()


def _keys(places: int, run: Published, lattice: Lattice | None) -> np.ndarray:
    """Column and Row. A whole tract code would overflow their 32 bits."""
    if lattice:
        return np.column_stack([lattice.columns, lattice.rows]) + 1
    if run.fips is None:
        return np.column_stack([np.ones(places, dtype=int), np.arange(places) + 1])
    cut = 2 if len(run.fips[0]) == 5 else 5
    return np.array([(int(code[:cut]), int(code[cut:])) for code in run.fips])
