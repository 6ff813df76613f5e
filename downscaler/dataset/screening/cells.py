"""One pass over the grid's days: its spikes and odd days, and its values at the monitors."""

import datetime
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from downscaler.geometry.lattice import Lattice

SHIFTS = (-2, -1, 1, 2)
_MOST_SPIKES = 20  # listed for one day
_ODD_DAY = 100.0  # times the other days' level
# By whether the pollutant is steady: a spike's least ratios to the day's 99th percentile, and to
# the median of the cells round it.
_SPIKE_RATIOS = {True: (2.0, 3.0), False: (4.0, 10.0)}


@dataclass(frozen=True)
class GridAtReadings:
    """The grid at each reading: as given, and as each of some slips would mend it, or NaN."""

    given: np.ndarray
    shifted: dict[int, np.ndarray]
    flipped: dict[str, np.ndarray]
    suspects: list[dict[str, Any]]


def sample_grid(
    field: Callable[[datetime.date], Any],
    dates: Sequence[datetime.date],
    lattice: Lattice,
    readings: pd.DataFrame,
    steady: bool,
) -> GridAtReadings:
    cells, values = readings["cell"].to_numpy(), readings["value"].to_numpy()
    rows_on = {day.date(): rows for day, rows in readings.groupby("date").indices.items()}
    mirrors, none = _mirrors(lattice, cells), np.empty(0, int)
    shifted = {days: np.full(len(cells), np.nan) for days in (0, *SHIFTS)}
    flipped = {name: np.full(len(cells), np.nan) for name in mirrors}
    suspects: list[dict[str, Any]] = []
    levels, flat = [], []
    for date in dates:
        day, today = field(date), rows_on.get(date, none)
        for days, into in shifted.items():
            rows = rows_on.get(date - datetime.timedelta(days), none)
            into[rows] = day[cells[rows]]
        for name, mirrored in mirrors.items():
            flipped[name][today] = np.where(mirrored[today] < 0, np.nan, day[mirrored[today]])
        middle, high = np.quantile(day[:: len(day) // 20_000 + 1], [0.5, 0.99])
        levels.append(middle)
        flat.append(day.min() == day.max())
        spikes = _spikes(day, high, lattice, cells[today], values[today], steady)
        suspects += [{"date": date} | spike for spike in spikes]
    suspects += _odd_days(dates, np.array(levels), np.array(flat))
    return GridAtReadings(shifted.pop(0), shifted, flipped, suspects)


def sample_pairs(readings: pd.DataFrame, column: str) -> GridAtReadings:
    """Paired input has the model's values only on each place's own days."""
    keys = ["latitude", "longitude", "date"]
    known = readings.groupby(keys)[column].first().reset_index()

    def later(days: int) -> np.ndarray:
        moved = readings[keys].assign(date=readings["date"] + np.timedelta64(days, "D"))
        return moved.merge(known, how="left")[column].to_numpy()

    shifted = {days: later(days) for days in SHIFTS}
    return GridAtReadings(readings[column].to_numpy(), shifted, {}, [])


def _mirrors(lattice: Lattice, cells: np.ndarray) -> dict[str, np.ndarray]:
    index, at = lattice.index, (lattice.rows[cells], lattice.columns[cells])
    views = {
        "flipped north to south": index[::-1],
        "flipped east to west": index[:, ::-1],
        "flipped both north to south and east to west": index[::-1, ::-1],
        "read with its rows and columns swapped": index.ravel().reshape(index.shape[::-1]).T,
        "written with its rows and columns swapped": index.T.reshape(index.shape),
    }
    return {name: view[at] for name, view in views.items()}


def _spikes(
    day: np.ndarray,
    high: float,
    lattice: Lattice,
    cells: np.ndarray,
    readings: np.ndarray,
    steady: bool,
) -> list[dict[str, Any]]:
    """Cells far above most of the eight round them, unless a monitor there agrees."""
    over_field, over_ring = _SPIKE_RATIOS[steady]
    tall = np.flatnonzero(day > over_field * high)
    tall = tall[~np.isin(tall, cells[readings > day[cells] / over_ring**0.5])]
    if not len(tall):
        return []
    steps = np.delete(np.indices((3, 3)).reshape(2, -1).T, 4, axis=0)  # all but the middle
    padded = np.pad(lattice.index, 1, constant_values=-1)
    ring = padded[lattice.rows[tall, None] + steps[:, 0], lattice.columns[tall, None] + steps[:, 1]]
    tall, ring = tall[(ring >= 0).any(axis=1)], ring[(ring >= 0).any(axis=1)]
    if not len(tall):
        return []
    ring_median = np.nanmedian(np.where(ring < 0, np.nan, day[ring]), axis=1)
    spikes = np.flatnonzero(day[tall] > over_ring * ring_median)
    more = f", one of {len(spikes):,} that day" * (len(spikes) > _MOST_SPIKES)
    return [
        {
            "latitude": lattice.latitude[tall[at]],
            "longitude": lattice.longitude[tall[at]],
            "value": float(day[tall[at]]),
            "expected": float(ring_median[at]),
            "reason": f"a spike in the grid{more}",
        }
        for at in spikes[np.argsort(-day[tall[spikes]])][:_MOST_SPIKES]
    ]


def _odd_days(
    dates: Sequence[datetime.date], levels: np.ndarray, flat: np.ndarray
) -> list[dict[str, Any]]:
    usual = float(np.quantile(levels, 0.5, method="higher"))
    unlike = (levels < usual / _ODD_DAY) | ((levels > usual * _ODD_DAY) & (usual > 0))
    reasons = np.where(unlike, "the grid's day is unlike its others, as if in other units", "")
    reasons = np.where(flat & ~flat.all(), "every cell of the grid has the same value", reasons)
    return [
        {"date": date, "value": float(level), "expected": usual, "reason": str(reason)}
        for date, level, reason in zip(dates, levels, reasons, strict=True)
        if reason
    ]
