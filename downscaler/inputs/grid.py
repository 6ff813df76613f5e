"""The numerical model's grid from text tables."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from downscaler.inputs.batch import Batch
from downscaler.inputs.builder import Origin, StoreBuilder
from downscaler.inputs.grid_source import GridSource
from downscaler.inputs.sources import REQUIRED_ROLES
from downscaler.inputs.store import GridStore
from downscaler.inputs.table import Table


def read_grid(source: GridSource, folder: Path) -> GridStore:
    """Stream the grid into a store in `folder`."""
    table = Table(source.files("grid"), source, REQUIRED_ROLES, "grid")
    pattern = table.date_pattern()
    builder = StoreBuilder(folder)
    batches = table.batches()
    # Arrow releases Python's lock, so the next batch is parsed while this one is stored.
    with ThreadPoolExecutor(max_workers=1) as reader:
        ahead = reader.submit(next, batches, None)
        while (batch := ahead.result()) is not None:
            ahead = reader.submit(next, batches, None)
            _store(batch, pattern, builder)
    return builder.finish(table.files)


def _store(batch: Batch, pattern: str, builder: StoreBuilder) -> None:
    days, (latitude, longitude) = batch.dates(pattern), batch.coordinates()
    builder.add(days, latitude, longitude, batch.numbers("value"), Origin(batch.path, batch.lines))
