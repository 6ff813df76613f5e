"""The grid's values on disk: a row of float32 for each day, a column for each cell."""

import datetime
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from downscaler.geometry.lattice import Lattice

if TYPE_CHECKING:
    from downscaler.inputs.units import UnitName


def day_file(folder: Path, date: datetime.date) -> Path:
    """A file a day lets both days and cells be added while the grid is still being read."""
    return folder / f"{date.isoformat()}.f32"


@dataclass(frozen=True, eq=False)
class GridStore:
    """A complete grid. It holds no open file, so it can be sent to another process."""

    folder: Path
    latitude: np.ndarray
    longitude: np.ndarray
    dates: tuple[datetime.date, ...]
    files: list[Path]
    units: "UnitName | None" = None  # as the file states them
    lattice: Lattice | None = None  # where the file gives its rows, columns and projection
    dropped: Counter[str] = field(default_factory=Counter)  # days, by reason
    covariates: dict[str, "GridStore"] = field(default_factory=dict)
    order: np.ndarray | None = None  # in which to give the cells, to match another grid
    name: str | None = None  # of the variable or column
    units_converted: bool = False  # from such as kg/m³
    numbers: np.ndarray | None = None  # each cell's column and row, where the file numbers them
    day_files: dict[datetime.date, Path] = field(default_factory=dict)
    clock: str | None = None  # how its hours became days, if it had hours

    @property
    def clocks(self) -> list[str]:
        """Its own `clock`, and those of the species among its layers."""
        stores = (self, *self.covariates.values())
        return list(dict.fromkeys(store.clock for store in stores if store.clock))

    def file_of(self, date: datetime.date | None) -> Path:
        return self.day_files.get(date, self.files[0]) if date else self.files[0]

    def field(self, date: datetime.date) -> np.ndarray:
        """The day's values, float32, in the order of `latitude` and `longitude`."""
        if date not in self.dates:
            raise KeyError(f"the grid has no values for {date}")
        path = day_file(self.folder, date)
        values = np.fromfile(path, dtype=np.float32)
        if values.size != self.latitude.size:
            raise OSError(f"{path} was changed during the run")
        return values if self.order is None else values[self.order]
