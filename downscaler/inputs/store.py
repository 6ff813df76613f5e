"""The grid's values on disk: a row of float32 for each day, a column for each cell."""

import datetime
import hashlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np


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

    def field(self, date: datetime.date) -> np.ndarray:
        """The day's values, float32, in the order of `latitude` and `longitude`."""
        if date not in self.dates:
            raise KeyError(f"the grid has no values for {date}")
        path = day_file(self.folder, date)
        values = np.fromfile(path, dtype=np.float32)
        if values.size != self.latitude.size:
            raise OSError(f"{path} was changed during the run")
        return values

    def digest(self, date: datetime.date) -> str:
        """The SHA-256 of `field(date)`."""
        return hashlib.sha256(self.field(date).data).hexdigest()
