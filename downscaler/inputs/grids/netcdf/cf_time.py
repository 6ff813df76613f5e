"""The time axes of CF files, and of WRF's and CAMS's, which are nearly CF."""

import datetime
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from downscaler.errors import InputError
from downscaler.inputs.grids.netcdf.averaging import averaging_of
from downscaler.inputs.grids.netcdf.file import Averaging, attribute

_LEAD_NAMES = "period|step|lead"


@dataclass(frozen=True, eq=False)
class TimeAxis:
    """`indices` has each time's position along the `dimensions`."""

    dimensions: tuple[str, ...]
    indices: np.ndarray
    times: np.ndarray
    step_minutes: int | None = None
    averaging: Averaging | None = None


def time_axis(dataset: Any, field: Any, plane: list[str], path: Path) -> TimeAxis | None:
    free = set(field.dimensions) - set(plane)
    stamps = dataset.variables.get("Times")
    if stamps is not None and stamps.dtype == "S1" and stamps.dimensions[0] in free:
        return _spelt(stamps, path)
    clocks = [
        variable
        for variable in dataset.variables.values()
        if _units(variable)
        and attribute(variable, "standard_name") != "forecast_reference_time"
        and set(variable.dimensions) <= free
    ]
    # A forecast has several, and the one of its validity is wanted.
    if not clocks:
        return None
    clock = max(clocks, key=lambda t: (t.size, "valid" in t.name, t.name in field.dimensions))
    times, step = _decode(dataset, clock, path)
    indices = np.indices(clock.shape).reshape(clock.ndim, clock.size).T
    if leads := [at for at, name in enumerate(clock.dimensions) if re.search(_LEAD_NAMES, name)]:
        # Of forecasts that overlap, the one made last.
        order = np.argsort(indices[:, leads[0]], kind="stable")
        times, first = np.unique(times[order], return_index=True)
        indices = indices[order][first]
    averaging = Averaging("bounds")
    if _bounds(dataset, clock) is None:
        averaging = averaging_of(dataset, field, clock, times)
    return TimeAxis(clock.dimensions, indices, times, step, averaging)


def _bounds(dataset: Any, clock: Any) -> Any:
    return dataset.variables.get(attribute(clock, "bounds") or attribute(clock, "climatology"))


def _units(variable: Any) -> str | None:
    """CAMS Europe gives plain `hours`, and their start in the long name."""
    units = attribute(variable, "units")
    start = re.search(r"time from (\d{4})(\d\d)(\d\d)", attribute(variable, "long_name").lower())
    if start and units.lower() in ("hours", "days"):
        return f"{units} since {'-'.join(start.groups())}"
    return units if " since " in units.lower() else None


def _spelt(stamps: Any, path: Path) -> TimeAxis:
    stamps.set_auto_chartostring(False)
    texts = [row.tobytes().decode("latin-1").strip("\0 ") for row in np.ma.filled(stamps[:], b" ")]
    try:
        times = np.array([text[:16].replace("_", "T") or "none" for text in texts], "M8[m]")
    except ValueError as error:
        raise InputError(
            f"grid.path: Times in {path} has a step that is no date ({error}), as when a model "
            "run stops early. Give a finished file, or cut the step off."
        ) from None
    return TimeAxis(stamps.dimensions[:1], np.arange(len(times))[:, None], times)


def _decode(dataset: Any, clock: Any, path: Path) -> tuple[np.ndarray, int | None]:
    import netCDF4

    calendar = attribute(clock, "calendar") or "standard"
    if calendar.lower() == "360_day":
        raise InputError(
            f"grid.path: {path} has a 360-day calendar, whose days are not the monitors'. That is "
            "not supported: put it on real dates first, as xarray's convert_calendar does."
        )

    def decode(numbers: Any) -> np.ndarray:
        if np.ma.is_masked(numbers) or not np.isfinite(numbers).all():
            raise ValueError("some are missing")
        stamps: Any = netCDF4.num2date(np.ravel(numbers), str(_units(clock)), calendar)
        exact = np.array([datetime.datetime(*stamp.timetuple()[:6]) for stamp in stamps], "M8[s]")
        # Fractions of a day fall just short of the hour.
        return (exact + np.timedelta64(30, "s")).astype("M8[m]")

    try:
        bounds = _bounds(dataset, clock)
        if bounds is None or not clock.size:
            return decode(clock[...]), None
        # A mean may be stamped at its end, which belongs to the next day.
        start, end = decode(bounds[...]).reshape(-1, 2).T
        length = int(np.median((end - start).astype(int)))
        return start + (end - start) // 2, length if length == 60 or length >= 1440 else None
    except (ValueError, OverflowError) as error:
        raise InputError(
            f"grid.path: the times in {clock.name} of {path} are not real dates ({error}). "
            "Give them in days or hours since a date, on the standard calendar."
        ) from None
