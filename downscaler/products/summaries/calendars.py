"""The rows of a summary of units, such as areas, each of which has its own days."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from downscaler.evaluation.periods import Window
from downscaler.products.summaries.summariser import Summariser, Windows


@dataclass(frozen=True)
class UnitBlock:
    """Units that have the same `days`. `rows` has, for each summary, windows by units."""

    units: np.ndarray
    days: np.ndarray
    windows: Windows
    rows: dict[str, np.ndarray]


class _SummaryRows(NamedTuple):
    """A summary's rows, sorted by period and unit. `window` numbers each row's among `windows`.
    `row` has the row of each pair of a window and a unit, in the order of `Calendars._sets`."""

    windows: list[Window]
    window: np.ndarray
    unit: np.ndarray
    row: np.ndarray


@dataclass(frozen=True, eq=False)
class Calendars:
    """`present` is days by units. A unit with no day keeps its row in each of the run's windows."""

    summariser: Summariser
    present: np.ndarray

    @cached_property
    def _sets(self) -> list[tuple[np.ndarray, np.ndarray, Windows]]:
        dates, packed = self.summariser.held.dates, np.packbits(self.present, axis=0).T.copy()
        kinds = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_inverse=True)[1]
        sets: list[tuple[np.ndarray, np.ndarray, Windows]] = []
        for units in np.split(np.argsort(kinds, kind="stable"), np.bincount(kinds).cumsum()[:-1]):
            days = np.flatnonzero(self.present[:, units[0]])
            sets.append((units, days, self.summariser.windows([dates[t] for t in days] or dates)))
        return sets

    @cached_property
    def _sorted(self) -> dict[str, _SummaryRows]:
        by_name = {}
        for name, whole in self.summariser.windows(self.summariser.held.dates).items():
            pairs = [(w, units) for units, _, of_set in self._sets for w in of_set.get(name, ())]
            if pairs:
                windows, sizes = [w for w, _ in pairs], [len(units) for _, units in pairs]
                ends, until = (np.array([w.last for w in ws], "M8[D]") for ws in (whole, windows))
                number = np.repeat(np.arange(len(pairs)), sizes)
                units = np.concatenate([units for _, units in pairs])
                order = np.lexsort((units, np.searchsorted(ends, until)[number]))
                by_name[name] = _SummaryRows(windows, number[order], units[order], order.argsort())
        return by_name

    @property
    def windows(self) -> Windows:
        return {name: rows.windows for name, rows in self._sorted.items()}

    def keys(self, name: str) -> tuple[pa.Table, np.ndarray]:
        """Each row's span, and its unit."""
        rows = self._sorted[name]
        spans = pa.Table.from_pylist([self.summariser.span(name, w) for w in rows.windows])
        return spans.take(rows.window), rows.unit

    def blocks(self, most: int) -> Iterator[UnitBlock]:
        """Of the units that have days, at `most` so many at a time."""
        done = dict.fromkeys(self._sorted, 0)
        for units, days, windows in self._sets:
            rows = {}
            for name, periods in windows.items():
                first, done[name] = done[name], done[name] + len(periods) * len(units)
                rows[name] = self._sorted[name].row[first : done[name]].reshape(len(periods), -1)
            for first in range(0, len(units) if len(days) and windows else 0, most):
                cut = slice(first, first + most)
                yield UnitBlock(units[cut], days, windows, {k: v[:, cut] for k, v in rows.items()})
