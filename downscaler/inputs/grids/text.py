"""The numerical model's grid from text tables."""

from collections import Counter, defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from contextvars import copy_context
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from downscaler.errors import InputError
from downscaler.inputs.grids.builder import Origin, StoreBuilder
from downscaler.inputs.grids.known_days import KnownDays
from downscaler.inputs.grids.store import GridStore
from downscaler.inputs.text.batch import Batch
from downscaler.inputs.text.headers import plain
from downscaler.inputs.text.roles import Columns
from downscaler.inputs.text.sniffing import Head
from downscaler.inputs.text.table import Table
from downscaler.inputs.units import units_in_name

_NUMBERS = {"col": "grid column", "column": "grid column", "row": "grid row"}
_NUMBERS_ONLY = " A grid holds only numbers, so give a category as numeric codes."


class GridTable(Table):
    def columns(self, head: Head) -> Columns:
        """With the cells' own column and row numbers, if it has both."""
        columns = super().columns(head)
        taken = columns.positions.values()
        free = {plain(name): at for at, name in enumerate(columns.names) if at not in taken}
        numbering = {role: free[name] for name, role in _NUMBERS.items() if name in free}
        return columns.placing(numbering) if len(numbering) == 2 else columns


def read_text(table: Table, folder: Path, gaps: bool, known: KnownDays) -> GridStore:
    reader, (first, *rest) = _Reader(table, folder, gaps), table.files
    builder, known = reader.builder, replace(known, settings=[known.settings, reader.pattern])
    reader.read([first])
    cells = len(builder)
    reader.read([path for path in rest if not reader.restore(path, known)])
    if not reader.names:
        raise table.without_rows()
    units, numbered = set(map(units_in_name, reader.names.values())), np.vstack(reader.numbers)
    complete = np.isfinite(numbered).all()
    distinct = complete and len(np.unique(numbered @ [1, 2**31])) == len(numbered)
    if len(units - {None}) > 1:
        raise InputError(f"{table.name}: the files' headers state different units. Convert them.")
    store = replace(
        builder.finish(table.files),
        units=units.pop() if len(units) == 1 else None,
        name=min(reader.names.values()),
        numbers=numbered.astype(int) if distinct else None,
        covariates={name: extra.finish(table.files) for name, extra in reader.extra.items()},
    )
    if cells == len(builder):
        reader.keep(rest, known)
    return store


class _Reader:
    def __init__(self, table: Table, folder: Path, gaps: bool) -> None:
        self._table, self.pattern = table, table.date_pattern()
        self.builder, self.extra = StoreBuilder(folder, gaps=gaps), {}
        for number, name in enumerate(table.extra):
            (folder / str(number)).mkdir()
            self.extra[name] = StoreBuilder(folder / str(number), signed=True)
        self.names: dict[Path, str] = {}  # of each file's column of values
        self.numbers: list[np.ndarray] = []
        self._days: defaultdict[Path, set[int]] = defaultdict(set)
        self._cut: set[Path] = set()

    def read(self, files: list[Path]) -> None:
        batches, context = self._table.batches_of(files), copy_context()  # for the run's log
        # Arrow releases Python's lock, so the next batch is parsed while this one is stored.
        with ThreadPoolExecutor(max_workers=1) as reader:
            ahead = reader.submit(context.run, lambda: next(batches, None))
            while (batch := ahead.result()) is not None:
                ahead = reader.submit(context.run, lambda: next(batches, None))
                self._store(batch)

    def _store(self, batch: Batch) -> None:
        if batch.warn_if_cut():
            self._cut.add(batch.path)
        dates, builder, before = batch.dates(self.pattern), self.builder, len(self.builder)
        where, origin = (dates, *batch.coordinates()), Origin(batch.path, batch.lines)
        builder.add(*where, batch.numbers("value"), origin)
        for name, layer_builder in self.extra.items():
            layer_builder.add(*where, batch.complete_numbers(name, _NUMBERS_ONLY), origin)
        self.names[batch.path] = batch.columns.name("value")
        days = dates.astype("datetime64[D]", copy=False).view(np.int64)
        self._days[batch.path].update(pd.unique(days).tolist())
        if len(builder) > before:
            self.numbers.append(_new_numbers(batch, builder, before))

    def restore(self, path: Path, known: KnownDays) -> bool:
        stored = known.recall("contents", [path])
        days = {day: [path] for day in stored["days"].tolist()} if stored else {}
        if stored and known.restore(days, self.builder, path):
            self.names[path] = str(stored["name"])
        return path in self.names

    def keep(self, files: list[Path], known: KnownDays) -> None:
        """Those that were read, held whole days, and drew no warning."""
        holders = Counter(day for days in self._days.values() for day in days)
        for path in set(files).intersection(self._days) - self._cut:
            if all(holders[day] == 1 for day in self._days[path]):
                for day in self._days[path]:
                    known.keep_day(day, [path], self.builder)
                known.keep("contents", [path], days=list(self._days[path]), name=self.names[path])


def _new_numbers(batch: Batch, builder: StoreBuilder, known: int) -> np.ndarray:
    """The column and row of each cell that the batch brought, or NaN."""
    if "grid column" in batch.fields:
        cells, first = np.unique(builder.number(*batch.coordinates()), return_index=True)
        with suppress(InputError):  # they are labels of another kind
            numbers = np.column_stack([batch.numbers("grid column"), batch.numbers("grid row")])
            return np.where(numbers % 1 == 0, numbers, np.nan)[first[cells >= known]]
    return np.full((len(builder) - known, 2), np.nan)
