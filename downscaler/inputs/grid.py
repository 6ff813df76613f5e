"""The numerical model's grid from text tables."""

import datetime
from pathlib import Path

import numpy as np

from downscaler.errors import InputError
from downscaler.inputs.builder import Origin, StoreBuilder
from downscaler.inputs.sources import REQUIRED_ROLES, GridSource
from downscaler.inputs.store import GridStore
from downscaler.inputs.table import Table


def read_grid(
    source: GridSource, folder: Path, dates: tuple[datetime.date, datetime.date] | None = None
) -> GridStore:
    """Stream the grid into a store in `folder`, keeping the days from `dates[0]` to `dates[1]`."""
    table = Table(source.files("grid"), source, REQUIRED_ROLES, "grid")
    pattern = table.date_pattern()
    builder = StoreBuilder(folder)
    for batch in table.batches():
        days = batch.dates(pattern)
        if dates is not None:
            keep = (days >= np.datetime64(dates[0])) & (days <= np.datetime64(dates[1]))
            batch, days = batch.select(keep), days[keep]
        latitude, longitude = batch.coordinates()
        values = batch.numbers("value")
        builder.add(days, latitude, longitude, values, Origin(batch.path, batch.lines))
    store = builder.finish(table.files)
    if dates is not None and not store.dates:
        raise InputError(
            f"{table.name} has no day from {dates[0]} to {dates[1]}. "
            "Check the range of days, grid.path and grid.date_format."
        )
    return store
