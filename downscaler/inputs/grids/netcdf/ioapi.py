"""CMAQ's I/O API layout: a projection in global attributes, and times in TFLAG."""

from pathlib import Path
from typing import Any

import numpy as np

from downscaler.errors import InputError
from downscaler.inputs.grids.netcdf.file import Variable, attribute, choose_variable
from downscaler.inputs.grids.netcdf.ioapi_grid import GRID_ATTRIBUTES, Header, place_cells
from downscaler.inputs.grids.size import check_cells


def is_ioapi(dataset: Any) -> bool:
    # Tools that convert to CF keep the global attributes, but not these dimensions.
    return "GDTYP" in dataset.ncattrs() and bool({"ROW", "PERIM"} & set(dataset.dimensions))


def ioapi_fields(dataset: Any) -> dict[str, Any]:
    return {
        name: variable
        for name, variable in dataset.variables.items()
        if variable.dimensions == ("TSTEP", "LAY", "ROW", "COL")
    }


def ioapi_variable(dataset: Any, path: Path, wanted: str | None, level: int | None) -> Variable:
    """A layer of a variable, the first by default, row by row from the south-west corner."""
    if absent := [name for name in (*GRID_ATTRIBUTES, "TSTEP") if name not in dataset.ncattrs()]:
        raise InputError(
            f"{path} lacks the I/O API attributes {', '.join(absent)}. Give the file as CMAQ "
            "wrote it, or set grid.format to cf if it has latitude and longitude variables."
        )
    name = choose_variable(path, ioapi_fields(dataset), wanted)
    field = dataset[name]
    header = Header.of(dataset)
    if field.shape[2:] != (header.rows, header.columns):
        raise InputError(
            f"{path}: {name} has {field.shape[2]} rows and {field.shape[3]} columns, but NROWS "
            "and NCOLS disagree, so its corner is unknown. Cut windows with m3wndw, or correct "
            "NROWS, NCOLS, XORIG and YORIG."
        )
    check_cells(path, field.shape[2] * field.shape[3])
    if (layer := (level or 1) - 1) >= field.shape[1]:
        raise InputError(f"grid.level: {name} in {path} has {field.shape[1]} layer(s). Lower it.")
    cells = place_cells(dataset, header, path)
    step = int(_minutes(np.array(int(dataset.TSTEP))))
    if 23 * 60 <= step < 24 * 60:  # m3tproc's, from the first hour to the last
        step = 24 * 60
    times = _times(dataset, path, name) if step else None
    zone = int(dataset.ITZON) if "ITZON" in dataset.ncattrs() else 0  # CAMx's
    units = attribute(field, "units")
    return Variable(
        name,
        units,
        cells.latitude,
        cells.longitude,
        cells.chart,
        times,
        step,
        lambda at: field[at, layer],
        field.shape[2:],
        zone,
        warnings=cells.warnings,
    )


def _times(dataset: Any, path: Path, name: str) -> np.ndarray:
    flags = dataset.variables.get("TFLAG")
    if flags is None or flags.ndim != 3:
        raise InputError(
            f"grid.path: {path} has no TFLAG, so its times are unknown. "
            "Keep TFLAG when extracting variables."
        )
    names = attribute(dataset, "VAR-LIST").split()
    column = names.index(name) if name in names and len(names) == flags.shape[1] else 0
    dates, clocks = np.ma.filled(flags[:, column], 0).astype(np.int64).T
    years, days = np.divmod(dates, 1000)
    if (bad := (years < 1000) | (years > 9999) | (days < 1) | (days > 366)).any():
        raise InputError(
            f"grid.path: {path} has no date in TFLAG for step {bad.argmax() + 1} of {name}, as "
            "when a model run stops early. Give a finished file, or cut the step off."
        )
    new_years = (years - 1970).astype("datetime64[Y]").astype("datetime64[m]")
    return new_years + (1440 * (days - 1) + _minutes(clocks)).astype("timedelta64[m]")


def _minutes(hhmmss: np.ndarray) -> np.ndarray:
    return hhmmss // 10_000 * 60 + hhmmss // 100 % 100
