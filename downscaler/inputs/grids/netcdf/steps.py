"""The time steps of a grid's netCDF files, as one series of days."""

from collections import Counter
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from downscaler.errors import InputError
from downscaler.inputs.grids.netcdf.file import Variable
from downscaler.inputs.grids.netcdf.hourly import METRICS, LocalDays, default_daily
from downscaler.inputs.grids.source import GridSource
from downscaler.inputs.units import Daily
from downscaler.inputs.zones import standard_offsets

HOUR, DAY = 60, 1440  # minutes
SUB_DAILY = (HOUR, 2 * HOUR, 3 * HOUR, 4 * HOUR, 6 * HOUR)
INCOMPLETE = "incomplete day"


@dataclass(frozen=True, eq=False)
class Steps:
    """One file's time axis, as in `Variable`. The `unfilled` steps are left out."""

    path: Path
    times: np.ndarray | None
    step_minutes: int | None
    unfilled: frozenset[int] = frozenset()


def all_times(files: list[Steps]) -> np.ndarray:
    """The distinct times of the files, rising."""
    return np.unique(np.concatenate([file.times for file in files if file.times is not None]))


def step_minutes(files: list[Steps]) -> int | None:
    """One of `SUB_DAILY`, or `DAY`; or None for a single field that belongs to no one day."""
    for file in files:
        if file.times is not None and not file.times.size:
            raise InputError(f"grid.path: {file.path} has no time steps. Leave it out.")
    if undated := [file.path for file in files if file.times is None]:
        if len(files) > 1:
            raise InputError(f"grid.path: {undated[0]} has no time axis, so it must be read alone.")
        return None
    times = all_times(files)
    stated = {file.step_minutes: file.path for file in files if file.step_minutes}
    if len(stated) > 1:
        first, second, *_ = stated.values()
        raise InputError(f"grid.path: {first} and {second} differ in time step. Give one kind.")
    gap = int(np.diff(times).astype(int).min()) if times.size > 1 else DAY
    # Days may be skipped, but steps a month apart are monthly means.
    step = next(iter(stated), DAY if DAY <= gap < 28 * DAY else gap)
    if step in (*SUB_DAILY, DAY):
        return step
    if step > DAY and times.size == len(files) == 1:
        return None
    raise InputError(
        f"grid.path: {files[0].path} has a step of {step / HOUR:g} hours. "
        "Give daily values, or steps of 1, 2, 3, 4 or 6 hours."
    )


def check_keys(source: GridSource, path: Path, step: int | None) -> None:
    """A key that would be ignored shows that the file is not what its user thinks."""
    if step is None and source.date is None:
        raise InputError(
            f"{path} has no hourly or daily time axis. "
            "Set grid.date to the day that it stands for, as in 2016-07-15."
        )
    if step is None and source.stamp is not None:
        raise InputError(f"grid.stamp: {path} is dated by grid.date. Remove this key.")
    if step is not None and source.date is not None:
        raise InputError(f"grid.date: {path} has its own dates. Remove this key.")
    for key in ("daily", "utc_offset"):
        if step not in SUB_DAILY and getattr(source, key) is not None:
            raise InputError(f"grid.{key}: {path} is not hourly. Remove this key.")


def schedule(
    files: list[Steps], step: int, ending: bool = False
) -> list[tuple[Path, dict[int, int]]]:
    """Each file in time order, with the index of each of its hours or days since 1970.

    A step of several hours stands for each of them. With `ending`, a stamp ends its step.
    """
    unit, plan = (DAY if step == DAY else HOUR), []
    for file in files:
        assert file.times is not None
        minutes = file.times.astype(np.int64)
        if ending:  # to the nearest hour or day, so that 23:59 ends one as 00:00 does
            starts = minutes - step + unit // 2
        else:  # a stamp is at its step's start, unless it is in the middle of one
            starts = np.where(in_middle(file.times, step), minutes - step // 2, minutes)
        numbers = (starts // unit).tolist()
        if repeats := [number for number, count in Counter(numbers).items() if count > 1]:
            raise InputError(
                f"grid.path: {file.path} has two steps for {_name(repeats[0], unit)}. Remove one."
            )
        filled = [(number, at) for at, number in enumerate(numbers) if at not in file.unfilled]
        if filled:
            spread = {number + k: at for number, at in sorted(filled) for k in range(step // unit)}
            plan.append((file.path, spread))
    plan.sort(key=lambda entry: min(entry[1]))
    for (path, steps), (next_path, next_steps) in pairwise(plan):
        first, per_step = min(next_steps), step // unit
        if unit == HOUR and max(steps) == first + per_step - 1 and len(steps) > per_step:
            for hour in range(first, first + per_step):  # the 25th hour
                del steps[hour]
        elif max(steps) >= first:
            raise InputError(
                f"grid.path: {path} and {next_path} overlap from {_name(first, unit)}. "
                "Give files that follow one another."
            )
    return plan


def in_middle(times: np.ndarray, step: int) -> np.ndarray:
    """Whether each of the times, datetime64[m], is halfway through a step of so many minutes."""
    return 2 * (times.astype(np.int64) % step) == step


def choose_daily(source: GridSource, path: Path, variable: str) -> Daily:
    daily = source.daily or default_daily(variable)
    if daily is None:
        raise InputError(
            f"{path} has hourly values of {variable}. Set grid.daily to one of: "
            f"{', '.join(METRICS)}."
        )
    return daily


def local_days(
    source: GridSource,
    plan: list[tuple[Path, dict[int, int]]],
    variable: Variable,
    dropped: Counter[str],
) -> tuple[LocalDays, list[int]]:
    """How hours become days, and the days that the files hold whole."""
    path = plan[0][0]
    daily = choose_daily(source, path, variable.name)
    hours = {hour for _, steps in plan for hour in steps}
    if source.utc_offset is None:
        offsets = _default_offsets(variable, hours, daily)
    else:
        offsets = np.full(variable.longitude.size, source.utc_offset)
    days = LocalDays(METRICS[daily], offsets)
    whole, partial = days.split(hours)
    if not whole:
        best = max(
            partial or [min(hours) // 24], key=lambda day: len(hours.intersection(days.needs(day)))
        )
        needed = days.needs(best)
        raise InputError(
            f"grid.path: {path} makes no whole day in local standard time. The grid has "
            f"{len(hours)} hours, from {_name(min(hours), HOUR)} to {_name(max(hours), HOUR)}, and "
            f"the {daily} of {_name(best, DAY)} needs every hour from {_name(needed[0], HOUR)} to "
            f"{_name(needed[-1], HOUR)}. Add the files with the other hours. If the times are "
            "local already, set grid.utc_offset to 0."
        )
    if partial:
        dropped[INCOMPLETE] += len(partial)
    return days, whole


def legal_offsets(variable: Variable, year: int) -> np.ndarray:
    """Whole hours from the file's times to each cell's standard time."""
    placed = (abs(variable.latitude) <= 90) & (abs(variable.longitude) <= 720)
    north, east = variable.latitude[placed], (variable.longitude[placed] + 180) % 360 - 180
    known = np.floor(standard_offsets(north, east, year) + 0.5).astype(int) + variable.behind_utc
    offsets = np.full(placed.size, known[0] if len(known) else 0)
    offsets[placed] = known
    return offsets


def _default_offsets(variable: Variable, hours: set[int], daily: Daily) -> np.ndarray:
    offsets = legal_offsets(variable, np.datetime64(min(hours), "h").item().year)
    # One hour hardly moves a mean, and would cost a download of whole UTC days its first.
    whole_days = min(hours) % 24 == 0 and max(hours) % 24 == 23
    near = daily == "mean_24_hour" and not variable.behind_utc and abs(offsets).max() <= 1
    return 0 * offsets if whole_days and near else offsets


def without_marks(field: np.ndarray) -> np.ndarray:
    """A maximum would hide a mark such as -999. A solver's tiny negatives are no marks."""
    return np.where(field < -0.01 * np.nanmax(field, initial=0), np.nan, field)


def _name(number: int, step: int) -> str:
    stamp = str(np.datetime64(number * step, "m"))
    return stamp[:10] if step == DAY else f"{stamp.replace('T', ' ')} UTC"
