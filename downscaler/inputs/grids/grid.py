"""The numerical model's grid from text tables or netCDF files."""

from collections.abc import Sequence
from pathlib import Path

from downscaler.errors import InputError
from downscaler.file_cache import FileCache
from downscaler.inputs.grids.known_days import KnownDays
from downscaler.inputs.grids.netcdf.file import is_netcdf
from downscaler.inputs.grids.netcdf.reading import read_netcdf
from downscaler.inputs.grids.source import GridSource, ProxySource
from downscaler.inputs.grids.store import GridStore
from downscaler.inputs.grids.text import GridTable, read_text
from downscaler.inputs.text.sources import REQUIRED_ROLES, Layout

_NETCDF_KEYS = ("variable", "daily", "utc_offset", "stamp", "date", "level")


def read_grid(
    source: GridSource, folder: Path, covariates: Sequence[str] = (), cache: FileCache | None = None
) -> GridStore:
    """Stream the grid into a store in `folder`. A proxy's has NaN in its gaps."""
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
    for key in Layout.model_fields if netcdf else _NETCDF_KEYS:
        if getattr(source, key) is not None:
            raise InputError(
                f"grid.{key}: {files[0]} is {kind}, so this key has no use. Remove it."
            )
    if netcdf and covariates:
        raise InputError(
            f"model.covariates: {covariates[0]} is needed at every cell, and only a text grid can "
            "give it. Set it under prediction.covariates, or predict at a file that has it."
        )
    gaps, keys = isinstance(source, ProxySource), source.model_dump(mode="json", exclude={"path"})
    cache = FileCache() if cache is None or gaps or covariates or len(files) == 1 else cache
    cache.watch(files)
    known = KnownDays(cache, keys, files[:1])
    if netcdf:
        return read_netcdf(source, files, folder, known)
    table = GridTable(files, source, REQUIRED_ROLES, "grid", covariates)
    return read_text(table, folder, gaps, known)
