"""The one interface of all that a run writes. A product overrides the steps that it has."""

import datetime
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from downscaler.corrections import Correction
from downscaler.fitting.prediction import Wanted
from downscaler.fitting.tasks import Fitted
from downscaler.outputs.csv_text import CsvWriter
from downscaler.outputs.staging import Staging
from downscaler.outputs.tables import rows_table
from downscaler.products.days import FittedDay, HeldDays

Rows = list[dict[str, Any]]
NUMBER_BYTES, DATE_BYTES = 11, 11  # in a CSV, on the generous side


@dataclass
class Delivery:
    """Files staged under their names in the folder. `rows` keeps the small tables."""

    staging: Staging
    files: dict[str, Path] = field(default_factory=dict)
    rows: dict[str, Rows] = field(default_factory=dict)

    def path(self, name: str) -> Path:
        """Where to write the file of this name."""
        self.files[name] = self.staging.new_path()
        return self.files[name]

    def chunks(self, name: str, chunks: Iterable[bytes | memoryview]) -> None:
        self.files[name] = self.staging.write(chunks)

    def csv(self, name: str, tables: Iterable[pa.Table]) -> None:
        self.chunks(name, CsvWriter().chunks(tables))

    def array(self, name: str, values: np.ndarray) -> None:
        with self.path(name).open("wb") as file:
            np.save(file, values)

    def arrays(self, name: str, arrays: Mapping[str, Any]) -> None:
        with self.path(name).open("wb") as file:
            np.savez(file, **arrays)

    def small_table(self, name: str, rows: Rows, columns: Sequence[str] = ()) -> None:
        self.rows[name] = rows
        names = columns or dict.fromkeys(key for row in rows for key in row)
        self.csv(name, [rows_table(rows, list(names))])


class Product:
    """Each `stage_` method writes the files that its `_names` method promised.

    A run's products may be taken in any order. None sees what another is staging, or changes what
    another holds. `stage_run` may read the days' files of any product, since all are in place by
    then; it asks that product for them.
    """

    @property
    def corrections(self) -> tuple[Correction, ...]:
        """Those that changed the files that it stores with each day."""
        return ()

    @property
    def needs_days(self) -> bool:
        """Whether `stage_run` waits for some day to stand."""
        return True

    @property
    def needs_tables(self) -> bool:
        """Whether `stage_run` reads the days' tables, which are then kept in the folder."""
        return False

    @property
    def needs_fixed_rows(self) -> bool:
        """Whether all the folder's days must have the same locations."""
        return False

    def wants(self, wanted: Wanted) -> Wanted:
        """With whatever else it needs of each day's distribution. It takes nothing away."""
        return wanted

    def expected_bytes(self, days_to_fit: int, days_held: int) -> float:
        """Files that span the run are written anew, with every day that the folder holds."""
        return 0

    def pool_names(self) -> list[str]:
        return []

    def stage_pool(self, fits: Sequence[Fitted], into: Delivery) -> None:
        """Once, from the fit of what a pooled model's days share."""

    def day_names(self, date: datetime.date) -> list[str]:
        return []

    def stage_day(self, day: FittedDay, into: Delivery) -> None:
        """As each day is fitted."""

    def run_names(self, dates: list[datetime.date]) -> list[str]:
        return []

    def stage_run(self, held: HeldDays, into: Delivery) -> None:
        """At the end of a run. A file with nothing to hold is left out."""
