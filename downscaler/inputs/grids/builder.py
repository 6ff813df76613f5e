"""Filling a GridStore from values that come in any order, from any format."""

import datetime
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from downscaler.errors import InputError
from downscaler.inputs.grids.cells import CellIndex
from downscaler.inputs.grids.size import MAX_CELLS
from downscaler.inputs.grids.store import GridStore, day_file
from downscaler.inputs.units import FILL_VALUE, LOWEST_PROXY

PENDING_ROWS = 2_000_000
"""Rows of mixed days wait in memory, up to this many, so that each write is worth making."""

_ROUNDING = 1e-3  # of the largest value: a negative within this is the model's rounding

_EPOCH = datetime.date(1970, 1, 1)
_COMPLETE = "The grid needs one value, zero or more, for every cell on each of its days."


@dataclass(frozen=True, eq=False)
class Origin:
    """Where some values come from: a file, and each one's line if it is a text file."""

    path: Path
    lines: np.ndarray | None = None

    def place(self, row: int) -> str:
        return str(self.path) if self.lines is None else f"{self.path}, line {self.lines[row]}"


class StoreBuilder:
    """Call `add` any number of times, then `finish`.

    NaN marks on disk the cells still to come, so memory holds nothing for each day and cell.
    Files are read and written, never mapped: a full disk is then an OSError.
    """

    def __init__(self, folder: Path, signed: bool = False, gaps: bool = False) -> None:
        self._has_gaps = gaps
        self._folder, self._lowest = folder, -FILL_VALUE if signed else 0
        self._cells = CellIndex()
        self._filled: dict[int, int] = {}
        self._day_paths: dict[int, Path] = {}
        self._origins: list[Origin] = []
        self._pending: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
        self._pending_rows = 0
        self._largest = 0.0
        self._zeroed: Counter[int] = Counter()
        self._gaps: Counter[int] = Counter()
        self._first_gap = ""

    def add(
        self,
        dates: np.ndarray,
        latitude: np.ndarray,
        longitude: np.ndarray,
        values: np.ndarray,
        origin: Origin,
    ) -> None:
        """Take rows of one length: datetime64[D], valid coordinates in degrees, and values."""
        if not len(values):
            return
        days = dates.astype("datetime64[D]", copy=False).astype(np.int32)
        cells = self._cells.number(latitude, longitude)
        if len(self._cells) > MAX_CELLS:
            raise InputError(
                f"{origin.path}: the grid has over {MAX_CELLS:,} distinct cells. "
                "Check its coordinate columns, and that a cell's are the same on every day."
            )
        if self._has_gaps:
            present = (values > LOWEST_PROXY) & (values < FILL_VALUE)
            if not present.any():
                return
            days, cells, values = days[present], cells[present], values[present]
            origin = Origin(origin.path, None if origin.lines is None else origin.lines[present])
        elif not ((values >= self._lowest) & (values < FILL_VALUE)).all():
            values = self._mended(days, cells, values, origin)
        self._largest = max(self._largest, float(values.max()))
        self._origins.append(origin)
        # Adding zero clears the sign of -0.0, so that equal days have equal bytes.
        self._pending.append((days, cells, values.astype(np.float32) + np.float32(0)))
        self._pending_rows += len(values)
        if self._pending_rows >= PENDING_ROWS or _ascending(days):
            self._flush()

    def _mended(
        self, days: np.ndarray, cells: np.ndarray, values: np.ndarray, origin: Origin
    ) -> np.ndarray:
        """With 0 for rounding-sized negatives; and for gaps, which `finish` refuses."""

        def account(row: int) -> str:
            place = f"{origin.place(row)}: the value for {self._name(days[row], cells[row])}"
            return f"{place} is {_fault(values[row])}."

        largest = values[values < FILL_VALUE].max(initial=self._largest)
        low, gaps = values < self._lowest, np.isnan(values)
        if (bad := (low & (values < -_ROUNDING * largest)) | (values >= FILL_VALUE)).any():
            raise InputError(f"{account(int(bad.argmax()))} {_COMPLETE}")
        if gaps.any():
            self._first_gap = self._first_gap or account(int(gaps.argmax()))
            self._gaps.update(days[gaps].tolist())
        self._zeroed.update(days[low].tolist())
        return np.where(low | gaps, 0.0, values)

    def finish(self, files: list[Path]) -> GridStore:
        """The store, once every day is seen to have every cell."""
        self._flush()
        days = sorted(self._filled)
        if self._gaps:
            raise InputError(
                f"{self._first_gap} In all {self._gaps.total():,} value(s) are missing, on "
                f"{len(self._gaps):,} of {len(days):,} day(s), and at most "
                f"{max(self._gaps.values()) / len(self._cells):.0%} of a day. {_COMPLETE} "
                "Fill the gaps, or leave those days or cells out. A satellite's field, with its "
                "gaps, can go under proxies."
            )
        for day in days:
            if self._has_gaps:
                with self._file(day).open("ab") as file:
                    absent = len(self._cells) - file.tell() // 4
                    file.write(np.full(absent, np.nan, np.float32).data)
            elif absent := len(self._cells) - self._filled[day]:
                values = np.fromfile(self._file(day), np.float32)
                cell = int(np.isnan(np.append(values, np.nan)).argmax())
                raise InputError(
                    f"{self._day_paths[day]}: there is no value for {self._name(day, cell)}. "
                    f"That day lacks {absent:,} of the {len(self._cells):,} cells. {_COMPLETE} "
                    "A cell's coordinates must be the same on every day."
                )
        dates = tuple(map(_date, days))
        return GridStore(
            *(self._folder, self._cells.latitude, self._cells.longitude, dates, files),
            dropped=+Counter(negative_read_as_zero=self._zeroed.total()),
            day_files={_date(day): path for day, path in self._day_paths.items()},
        )

    def whole_day(self, day: int) -> tuple[np.ndarray, int]:
        """After `finish`: its values, and how many of them were negative."""
        return np.fromfile(self._file(day), np.float32), self._zeroed[day]

    def restore(self, day: int, values: np.ndarray, zeroed: int, path: Path) -> bool:
        """Take back a `whole_day`, unless it has other cells or that day has values already."""
        self._flush()
        if len(values) != len(self._cells) or day in self._filled:
            return False
        self._file(day).write_bytes(values.data)
        self._filled[day], self._zeroed[day], self._day_paths[day] = len(values), zeroed, path
        self._largest = max(self._largest, float(values.max()))
        return True

    def withdraw(self, days: list[int]) -> None:
        for day in days:
            del self._filled[day], self._zeroed[day], self._day_paths[day]

    def number(self, latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
        """The cells of rows that have been added."""
        return self._cells.number(latitude, longitude)

    def __len__(self) -> int:
        return len(self._cells)

    def _flush(self) -> None:
        if not self._pending:
            return
        sizes = [len(days) for days, _, _ in self._pending]
        days, cells, values = map(np.concatenate, zip(*self._pending, strict=True))
        origins, self._origins, self._pending, self._pending_rows = self._origins, [], [], 0
        starts = np.cumsum([0, *sizes])

        def locate(row: int) -> tuple[Origin, int]:
            source = int(np.searchsorted(starts, row, side="right")) - 1
            return origins[source], row - starts[source]

        for day, rows in _by_day(days):
            self._day_paths.setdefault(day, locate(rows[0])[0].path)
            repeat = self._write(day, cells[rows], values[rows])
            if repeat is not None:
                origin, row = locate(rows[repeat])
                raise InputError(
                    f"{origin.place(row)}: a second value for "
                    f"{self._name(day, cells[rows[repeat]])}. {_COMPLETE} "
                    "Remove the repeat, and check that no two files cover the same day."
                )

    def _write(self, day: int, cells: np.ndarray, values: np.ndarray) -> int | None:
        """Merge values into the day's file, or return the first row whose cell is taken."""
        with self._file(day).open("r+b" if day in self._filled else "w+b") as file:
            # Starting no later than the file's end leaves no hole, which would read as zeros.
            start = min(int(cells.min()), file.seek(0, 2) // values.itemsize)
            span = np.full(int(cells.max()) + 1 - start, np.nan, np.float32)
            file.seek(start * values.itemsize)
            file.readinto(span.data)
            free = np.isnan(span)
            at = cells - start
            span[at] = values
            if np.count_nonzero(free) - np.count_nonzero(np.isnan(span)) != len(cells):
                first = np.zeros(len(cells), bool)
                first[np.unique(cells, return_index=True)[1]] = True
                return int((first & free[at]).argmin())
            file.seek(start * values.itemsize)
            file.write(span.data)
        self._filled[day] = self._filled.get(day, 0) + len(cells)
        return None

    def _file(self, day: int) -> Path:
        return day_file(self._folder, _date(day))

    def _name(self, day: int, cell: int) -> str:
        latitude, longitude = self._cells.latitude[cell], self._cells.longitude[cell]
        return f"{_date(day)} at latitude {latitude}, longitude {longitude}"


def _by_day(days: np.ndarray) -> list[tuple[int, np.ndarray]]:
    """Each day with its rows, in their order."""
    if _ascending(days):
        order = np.arange(len(days))
    else:
        # The narrowest type lets NumPy use a radix sort.
        offsets = days - days.min()
        order = np.argsort(offsets.astype(np.min_scalar_type(offsets.max())), kind="stable")
        days = days[order]
    groups = np.flatnonzero(days[1:] != days[:-1]) + 1
    return list(zip(days[np.r_[0, groups]].tolist(), np.split(order, groups), strict=True))


def _ascending(days: np.ndarray) -> bool:
    return bool((days[1:] >= days[:-1]).all())


def _date(day: int) -> datetime.date:
    return _EPOCH + datetime.timedelta(days=int(day))


def _fault(value: float) -> str:
    if np.isnan(value):
        return "missing"
    return f"negative ({value:g})" if value < 0 else f"too large to be real ({value:g})"
