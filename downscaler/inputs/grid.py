"""The numerical model's grid from text tables."""

import datetime
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from downscaler.errors import InputError
from downscaler.inputs.batch import Batch
from downscaler.inputs.builder import Origin, StoreBuilder
from downscaler.inputs.sources import REQUIRED_ROLES, GridSource
from downscaler.inputs.store import GridStore
from downscaler.inputs.table import Table

DateRange = tuple[datetime.date, datetime.date]


def read_grid(source: GridSource, folder: Path, dates: DateRange | None = None) -> GridStore:
    """Stream the grid into a store in `folder`, keeping the days from `dates[0]` to `dates[1]`."""
    table = Table(source.files("grid"), source, REQUIRED_ROLES, "grid")
    pattern = table.date_pattern()
    builder = StoreBuilder(folder)
    batches = table.batches()
    # Arrow releases Python's lock, so the next batch is parsed while this one is stored.
    with ThreadPoolExecutor(max_workers=1) as reader:
        ahead = reader.submit(next, batches, None)
        while (batch := ahead.result()) is not None:
            ahead = reader.submit(next, batches, None)
            _store(batch, pattern, dates, builder)
    store = builder.finish(table.files)
    if dates is not None and not store.dates:
        raise InputError(
            f"{table.name} has no day from {dates[0]} to {dates[1]}. "
            "Check the range of days, grid.path and grid.date_format."
        )
    return store


def _store(batch: Batch, pattern: str, dates: DateRange | None, builder: StoreBuilder) -> None:
    days = batch.dates(pattern)
    if dates is not None:
        keep = (days >= np.datetime64(dates[0])) & (days <= np.datetime64(dates[1]))
        batch, days = batch.select(keep), days[keep]
    latitude, longitude = batch.coordinates()
    builder.add(days, latitude, longitude, batch.numbers("value"), Origin(batch.path, batch.lines))
