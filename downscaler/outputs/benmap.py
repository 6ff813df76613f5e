"""A year as a BenMAP air-quality surface: a row a location, with every day or with their mean."""

import calendar
import datetime
from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from downscaler.outputs.published import Published

_METRICS = {"ozone": "D8HourMax", "pm25": "D24HourMean"}
_HEADER = b"Column,Row,Metric,Seasonal Metric,Annual Metric,Values\n"
_BLOCK_ROWS = 1000
# By the digits of a code: the states, counties, tracts and block groups of the 2020 census.
_NATIONAL_ROWS = {2: 52, 5: 3_221, 11: 85_395, 12: 242_335}
# The web tool's name for each pollutant's season, and the months whose means are averaged.
SEASONS = {
    "ozone": ("WarmSeason_D8HourMax", [range(5, 10)]),
    "pm25": ("QuarterlyMean", [range(first, first + 3) for first in (1, 4, 7, 10)]),
}


def benmap_chunks(
    year: int,
    days: Iterable[tuple[datetime.date, pa.Table]],
    places: int,
    run: Published,
) -> Iterator[bytes]:
    values = np.full((365 + calendar.isleap(year), places), np.nan, np.float32)
    for date, table in days:
        values[date.timetuple().tm_yday - 1] = table["Prediction"].to_numpy() * run.scale
    keys, metric = _keys(places, run), _METRICS[run.pollutant]
    yield _HEADER
    for first in range(0, places, _BLOCK_ROWS):
        block = values[:, first : first + _BLOCK_ROWS].T
        # Rounded so that no value is written with an exponent.
        numbers = pa.array(np.round(block, 4).ravel(), from_pandas=True)
        text = pc.cast(numbers, pa.string()).fill_null(".")
        lists = pa.ListArray.from_arrays(np.arange(len(block) + 1) * len(values), text)
        rows = zip(keys[first:][: len(block)], pc.binary_join(lists, ",").to_pylist(), strict=True)
        yield "".join(f'{c},{r},{metric},,,"{days}"\n' for (c, r), days in rows).encode()


def season_means(
    days: Iterable[tuple[datetime.date, pa.Table]], places: int, run: Published
) -> np.ndarray:
    """The mean of the means of the season's parts, (places,), in ppb or µg/m³. `days` are those
    of the season."""
    parts = SEASONS[run.pollutant][1]
    totals, counts = np.zeros((len(parts), places)), np.zeros(len(parts))
    for date, table in days:
        quarter = next(at for at, months in enumerate(parts) if date.month in months)
        totals[quarter] += table["Prediction"].to_numpy()
        counts[quarter] += 1
    return run.scale * np.mean(totals[counts > 0] / counts[counts > 0, None], axis=0)


def web_chunks(means: np.ndarray, run: Published) -> Iterator[bytes]:
    """One number for each location that has any. The web tool refuses a negative, which is 0."""
    known = ~np.isnan(means)
    rows = zip(_keys(len(means), run)[known], np.where(means > 0, means, 0.0)[known], strict=True)
    labels = f"{_METRICS[run.pollutant]},{SEASONS[run.pollutant][0]},Mean"
    yield _HEADER + "".join(f"{c},{r},{labels},{mean:.4f}\n" for (c, r), mean in rows).encode()


def whole_grid_rows(places: int, run: Published) -> int:
    """How many rows the grid definition is likely to have that the keys belong to: the nation's
    for FIPS codes, and for cells the rectangle from column and row 1."""
    if run.cells is not None:
        return max(places, int(np.prod(run.cells.max(axis=0).clip(1), dtype=np.int64)))
    return max(places, _NATIONAL_ROWS.get(_code_length(run), 0))


def _code_length(run: Published) -> int:
    """The digits of each location's FIPS code, or 0 if they are not all codes of one kind."""
    codes = () if run.fips is None else run.fips
    lengths = {len(code) if code.isascii() and code.isdigit() else 0 for code in codes}
    return lengths.pop() if len(lengths) == 1 and lengths <= _NATIONAL_ROWS.keys() else 0


def _keys(places: int, run: Published) -> np.ndarray:
    """Column and Row. A whole tract code would overflow their 32 bits."""
    if run.cells is not None:
        return run.cells
    if run.fips is None or not (length := _code_length(run)):
        return np.column_stack([np.ones(places, dtype=int), np.arange(places) + 1])
    cut = 2 if length <= 5 else 5
    return np.array([(int(code[:cut]), int(code[cut:] or 1)) for code in run.fips])
