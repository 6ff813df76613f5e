"""The days' predictions, read back from the folder, so that no day need store anything more."""

import datetime
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import pandas as pd
import pyarrow as pa
from pyarrow import csv

from downscaler.products.days import HeldDays
from downscaler.products.surfaces import Csv
from downscaler.run_log import RunLogger

log = RunLogger(__name__)

PLACE = ("Latitude", "Longitude")


def quarter_of(date: datetime.date) -> str:
    return f"{date.year}Q{(date.month + 2) // 3}"


@dataclass(frozen=True)
class WrittenDays:
    """Reads the days of `surface`, which must be one of the run's products: its CSV files, or
    with one file for the run, the tables that it has kept."""

    surface: Csv

    def read(
        self, held: HeldDays, labels: Sequence[str], values: Sequence[str], purpose: str
    ) -> Iterator[tuple[datetime.date, pd.DataFrame]]:
        """The labels, place and values of each day whose file can still be read."""
        types = dict.fromkeys(labels, pa.string()) | dict.fromkeys((*PLACE, *values), pa.float64())
        for date in held.dates:
            try:
                table = self._table(held, date, types)
            except (OSError, KeyError, pa.ArrowInvalid):
                log.warning(f"{purpose} leaves out {date}, whose predictions can't be read")
            else:
                yield date, table.to_pandas()

    def _table(
        self, held: HeldDays, date: datetime.date, types: dict[str, pa.DataType]
    ) -> pa.Table:
        if not self.surface.by_day:
            return held.table(date).select(list(types)).cast(pa.schema(types))
        return csv.read_csv(
            held.root / self.surface.day_names(date)[0],
            parse_options=csv.ParseOptions(newlines_in_values=True),
            convert_options=csv.ConvertOptions(column_types=types, include_columns=list(types)),
        )
