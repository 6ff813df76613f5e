"""The numerical model's grid from text tables or netCDF files."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

from downscaler.errors import InputError
from downscaler.inputs.batch import Batch
from downscaler.inputs.builder import Origin, StoreBuilder
from downscaler.inputs.grid_source import GridSource
from downscaler.inputs.netcdf import is_netcdf, read_netcdf
from downscaler.inputs.sources import REQUIRED_ROLES, Layout
from downscaler.inputs.store import GridStore
from downscaler.inputs.table import Table
from downscaler.inputs.units import units_in_name


def read_grid(source: GridSource, folder: Path) -> GridStore:
    """Stream the grid into a store in `folder`."""
    files = source.files("grid")
    kinds = {is_netcdf(path): path for path in reversed(files)}
    if len(kinds) > 1:
        raise InputError(
            f"grid.path: {kinds[True]} is netCDF and {kinds[False]} is not. Give one kind of file."
        )
    netcdf = True in kinds
    kind = "netCDF" if netcdf else "not netCDF"
    if source.format and netcdf != (source.format in ("ioapi", "cf")):
        raise InputError(f"grid.format: {files[0]} is {kind}. Check the file, or remove this key.")
    for key in Layout.model_fields if netcdf else ("variable", "daily", "utc_offset", "date"):
        if getattr(source, key) is not None:
            raise InputError(
                f"grid.{key}: {files[0]} is {kind}, so this key has no use. Remove it."
            )
    return (read_netcdf if netcdf else _read_text)(source, files, folder)


def _read_text(source: GridSource, files: list[Path], folder: Path) -> GridStore:
    table = Table(files, source, REQUIRED_ROLES, "grid")
    pattern = table.date_pattern()
    builder = StoreBuilder(folder)
    batches, units = table.batches(), set()
    # Arrow releases Python's lock, so the next batch is parsed while this one is stored.
    with ThreadPoolExecutor(max_workers=1) as reader:
        ahead = reader.submit(next, batches, None)
        while (batch := ahead.result()) is not None:
            ahead = reader.submit(next, batches, None)
            _store(batch, pattern, builder)
            units.add(units_in_name(batch.columns.name("value")))
    if len(units - {None}) > 1:
        raise InputError(f"{table.name}: the files' headers state different units. Convert them.")
    return replace(builder.finish(table.files), units=units.pop() if len(units) == 1 else None)


def _store(batch: Batch, pattern: str, builder: StoreBuilder) -> None:
    days, (latitude, longitude) = batch.dates(pattern), batch.coordinates()
    builder.add(days, latitude, longitude, batch.numbers("value"), Origin(batch.path, batch.lines))
