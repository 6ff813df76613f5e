"""The numerical model's grid from netCDF files, in the I/O API or the CF layout."""

from collections import Counter
from collections.abc import Generator
from contextlib import closing
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from downscaler.errors import InputError
from downscaler.file_cache import FileCache
from downscaler.geometry.lattice import Chart, Lattice, LatticeError
from downscaler.inputs.grids.builder import Origin, StoreBuilder
from downscaler.inputs.grids.known_days import KnownDays
from downscaler.inputs.grids.netcdf.cf import cf_fields, cf_variable
from downscaler.inputs.grids.netcdf.file import Variable, damaged, is_netcdf, open_netcdf
from downscaler.inputs.grids.netcdf.ioapi import ioapi_fields, ioapi_variable, is_ioapi
from downscaler.inputs.grids.netcdf.stamps import (
    describe_clock,
    doubts_of_stamps,
    settled_step,
    stamps_end,
    without_double_shift,
)
from downscaler.inputs.grids.netcdf.steps import (
    DAY,
    INCOMPLETE,
    SUB_DAILY,
    Steps,
    check_keys,
    choose_daily,
    local_days,
    schedule,
    step_minutes,
    without_marks,
)
from downscaler.inputs.grids.source import GridSource, ProxySource
from downscaler.inputs.grids.store import GridStore
from downscaler.inputs.units import FILL_VALUE, converted_units, parse_pollutant, parse_units
from downscaler.run_log import RunLogger

__all__ = ["draft_keys", "is_netcdf", "read_netcdf"]

log = RunLogger(__name__)

DECIMALS = 6  # a tenth of a metre, and the same on every platform
_READERS = {"ioapi": ioapi_variable, "cf": cf_variable}


def read_netcdf(source: GridSource, files: list[Path], folder: Path, known: KnownDays) -> GridStore:
    """Stream the files into a store in `folder`, a time step at a time."""
    layout, first, axes = _survey(source, files, folder, known)
    step = settled_step(source, first, axes)
    check_keys(source, files[0], step)
    source = without_double_shift(source, first, step)
    if step is None:
        axes = [Steps(files[0], np.array([source.date], "datetime64[m]"), DAY)]
    plan = schedule(axes, step or DAY, stamps_end(source, first, step))
    role = "proxy" if isinstance(source, ProxySource) else "grid"
    for warning in (*first.warnings, *doubts_of_stamps(source, first, axes, step)):
        log.warning("%s: %s", role, warning)
    latitude, longitude = _centroids(first)
    units, factor = converted_units(first.units, first.name)
    # A key that names the units says that the numbers are in those.
    factor = 1.0 if source.units not in (None, units) else factor
    dropped = Counter({INCOMPLETE: _report_unfilled(axes, plan)})
    builder, inside = StoreBuilder(folder, gaps=isinstance(source, ProxySource)), None
    local, clock, wanted = None, None, sorted(day for _, steps in plan for day in steps)
    if step in SUB_DAILY:
        local, wanted = local_days(source, plan, first, dropped)
        clock = describe_clock(source, first, files[0], step, local)
        log.info("%s: %s", role, clock)
    needs = local.needs if local else lambda day: [day]
    owners = {number: path for path, steps in plan for number in steps}
    sources = {day: list(dict.fromkeys(owners[number] for number in needs(day))) for day in wanted}

    def read(days: list[int]) -> Generator[tuple[int, np.ndarray], None, None]:
        numbers = {number for day in days for number in needs(day)}
        with closing(_fields(plan, numbers, layout, first.name, source.level, folder)) as fields:
            hours = ((hour, without_marks(field)) for hour, field in fields)
            yield from local.reduce(days, hours) if local else fields

    def file_of(day: int) -> Path:
        return owners.get(24 * day + 12, sources[day][-1]) if local else owners[day]

    def store_days(days: list[int]) -> list[int]:
        nonlocal inside
        stored = []
        with closing(read(days)) as fields:
            for day, values in fields:
                if not (present := ~np.isnan(values)).any():
                    dropped[INCOMPLETE] += 1
                    continue
                if inside is None:
                    # CF files mask what lies outside their domain; the I/O API has no such custom.
                    masks = layout == "cf" and not isinstance(source, ProxySource)
                    inside = present if masks else np.ones_like(present)
                # A cell that only appears later is passed on, and the builder names the gap.
                cells, path = inside | present, file_of(day)
                _check_on_earth(path, latitude[cells], longitude[cells])
                dates = np.full(np.count_nonzero(cells), day, "datetime64[D]")
                converted = values[cells] if factor == 1 else values[cells].astype(float) * factor
                builder.add(dates, latitude[cells], longitude[cells], converted, Origin(path))
                stored.append(day)
        return stored

    rest = wanted[1:]
    if store_days(wanted[:1]):
        settings = [known.settings, wanted[0], local and local.zone_sizes]
        known = KnownDays(known.cache, settings, known.first + sources[wanted[0]])
    else:  # then no one day fixes the cells
        known = replace(known, cache=FileCache())
    fresh = store_days([d for d in rest if not known.restore({d: sources[d]}, builder, file_of(d))])
    if inside is None:
        raise InputError(f"grid.variable: {first.name} in {files[0]} has no day with values.")
    store = builder.finish(files)
    for day in fresh:
        known.keep_day(day, sources[day], builder)
    return replace(
        store,
        units=units if source.units in (None, units) else parse_units(first.units),
        units_converted=not parse_units(first.units),
        name=first.name,
        lattice=None if first.chart is None else _lattice(store, first.chart, files[0]),
        dropped=dropped + store.dropped,
        numbers=_numbers(first)[inside],
        clock=clock,
    )


def _numbers(variable: Variable) -> np.ndarray:
    """Each cell's column and row in the file, from 1. Columns run along the parallels."""
    north = variable.latitude.reshape(variable.shape)
    climbs = [np.nansum(abs(np.diff(north, axis=axis))) for axis in (0, 1)]
    numbers = np.indices(variable.shape, np.int32).reshape(2, -1).T + 1
    return numbers[:, ::-1] if climbs[0] >= climbs[1] else numbers


def _unfilled(variable: Variable, path: Path, files: int) -> frozenset[int]:
    """`hr2day` marks the cells whose time zone lacks the hours for a file's first or last day."""
    count = 0 if variable.times is None or variable.step_minutes != DAY else len(variable.times)
    ends = {0, count - 1} if count > 1 or (count and files > 1) else set()
    lacking = frozenset(at for at in ends if np.isnan(_values(variable, at, path)).any())
    # Gaps on every day are of another kind, which the builder reports.
    is_everyday = count > 2 and lacking and np.isnan(_values(variable, 1, path)).any()
    return frozenset() if is_everyday else lacking


def _report_unfilled(axes: list[Steps], plan: list[tuple[Path, dict[int, int]]]) -> int:
    """How many such days no other file has."""
    held = {np.datetime64(day, "D") for _, steps in plan for day in steps}
    lost = {
        day: file.path
        for file in axes
        for at in file.unfilled
        if file.times is not None and (day := file.times[at].astype("M8[D]")) not in held
    }
    if lost:
        day = min(lost)
        log.warning(
            f"grid: {len(lost):,} day(s) are unfilled in some cells, and are dropped; the first is "
            f"{day} in {lost[day]}"
        )
    return len(lost)


def draft_keys(path: Path, alone: bool = True) -> dict[str, Any]:
    """The `grid` keys that the file needs besides `path`, `alone` or as the first of several.

    Raises `InputError`, naming the key, where only the user can choose.
    """
    with open_netcdf(Path(path)) as dataset:
        layout = "ioapi" if is_ioapi(dataset) else "cf"
        names = (ioapi_fields if layout == "ioapi" else cf_fields)(dataset)
        likely = [name for name in names if parse_pollutant(name)]
        variable = _READERS[layout](dataset, path, likely[0] if len(likely) == 1 else None, None)
    keys: dict[str, Any] = {"format": layout, "variable": variable.name}
    source = GridSource.model_construct(path=(path,))
    axes = [Steps(path, variable.times, variable.step_minutes)]
    step = settled_step(source, variable, axes) if alone else step_minutes(axes)
    check_keys(source, path, step)
    if step in SUB_DAILY:
        keys["daily"] = choose_daily(source, path, variable.name)
    return keys


def _survey(
    source: GridSource, files: list[Path], folder: Path, known: KnownDays
) -> tuple[str, Variable, list[Steps]]:
    """The layout, the first file's variable, and each file's times, once the files agree."""
    first, axes = None, []
    layout: str | None = source.format
    for path in files:
        if first and (stored := known.recall("steps", [path])):
            step, marked = int(stored["step"]) or None, frozenset(stored["unfilled"].tolist())
            axes.append(Steps(path, stored["times"], step, marked))
            continue
        with open_netcdf(path, folder) as dataset:
            layout = layout or ("ioapi" if is_ioapi(dataset) else "cf")
            variable = _READERS[layout](dataset, path, source.variable, source.level)
            may_be_marked = layout == "ioapi" and not isinstance(source, ProxySource)
            unfilled = _unfilled(variable, path, len(files)) if may_be_marked else frozenset()
        first = first or variable
        if fault := _difference(first, variable):
            raise InputError(
                f"grid.path: {files[0]} and {path} differ in {fault}. Give the files of one run."
            )
        axes.append(Steps(path, variable.times, variable.step_minutes, unfilled))
        if variable is not first and variable.times is not None:
            step = variable.step_minutes or 0
            known.keep("steps", [path], times=variable.times, step=step, unfilled=list(unfilled))
    assert layout and first
    return layout, first, axes


def _difference(first: Variable, later: Variable) -> str | None:
    if first.name != later.name:
        return f"variable ({first.name}, {later.name})"
    if (parse_units(first.units) or first.units) != (parse_units(later.units) or later.units):
        return f"units ({first.units}, {later.units})"
    if first.behind_utc != later.behind_utc:
        return "time zone"
    if (first.averaging.stamp == "end") != (later.averaging.stamp == "end"):
        return "whether a stamp starts or ends its step"
    places = zip((first.latitude, first.longitude), (later.latitude, later.longitude), strict=True)
    return None if all(np.array_equal(*pair, equal_nan=True) for pair in places) else "their cells"


def _centroids(variable: Variable) -> tuple[np.ndarray, np.ndarray]:
    east = np.where(np.abs(variable.longitude) <= 720, variable.longitude, np.nan)
    return variable.latitude.round(DECIMALS), ((east + 180) % 360 - 180).round(DECIMALS)


def _check_on_earth(path: Path, latitude: np.ndarray, longitude: np.ndarray) -> None:
    if not ((np.abs(latitude) <= 90) & np.isfinite(longitude)).all():
        raise InputError(
            f"grid.path: {path} puts some cells at no place on earth. "
            "Check its projection, or that its latitude and longitude are in degrees."
        )


def _fields(
    plan: list[tuple[Path, dict[int, int]]],
    wanted: set[int],
    layout: str,
    name: str,
    level: int | None,
    folder: Path,
) -> Generator[tuple[int, np.ndarray], None, None]:
    """Each wanted step's number and values."""
    for path, steps in plan:
        if not (step_numbers := [number for number in steps if number in wanted]):
            continue
        with open_netcdf(path, folder) as dataset:
            variable = _READERS[layout](dataset, path, name, level)
            for at, numbers in groupby(step_numbers, steps.__getitem__):
                values = _values(variable, at, path)
                yield from ((number, values) for number in numbers)


def _values(variable: Variable, at: int, path: Path) -> np.ndarray:
    """With NaN for what is missing."""
    try:
        values = np.ma.filled(variable.read(at).astype(float), np.nan).ravel()
    except (RuntimeError, OSError, IndexError) as error:
        raise damaged(path, error) from None
    values[np.abs(values) >= FILL_VALUE] = np.nan
    return values.astype(np.float32)


def _lattice(store: GridStore, chart: Chart, path: Path) -> Lattice:
    rows, columns = np.rint(chart(store.latitude, store.longitude))
    try:
        if not ((rows >= 0) & (columns >= 0)).all():
            raise LatticeError("its cells wrap round the earth")
        return Lattice(
            store.latitude, store.longitude, rows.astype(np.int32), columns.astype(np.int32), chart
        )
    except LatticeError as error:
        raise InputError(f"grid.path: {path} has no usable grid: {error}.") from None
