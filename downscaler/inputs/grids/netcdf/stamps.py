"""What a grid's time stamps are taken to mean, and how that is told to the user."""

from pathlib import Path

import numpy as np

from downscaler.errors import InputError
from downscaler.inputs.grids.netcdf.file import Variable
from downscaler.inputs.grids.netcdf.hourly import LocalDays
from downscaler.inputs.grids.netcdf.steps import (
    DAY,
    HOUR,
    SUB_DAILY,
    Steps,
    all_times,
    choose_daily,
    in_middle,
    legal_offsets,
    step_minutes,
)
from downscaler.inputs.grids.source import GridSource, ProxySource
from downscaler.run_log import RunLogger

log = RunLogger(__name__)


def settled_step(source: GridSource, variable: Variable, files: list[Steps]) -> int | None:
    """`step_minutes`, unless the fields may be means of more than a day."""
    step, averaging, path = step_minutes(files), variable.averaging, files[0].path
    if source.stamp and averaging.stamp == "bounds":
        raise InputError(f"grid.stamp: {path} gives the bounds of its steps. Remove this key.")
    if step != DAY or not (averaging.is_mean or averaging.longer):
        return step
    times = all_times(files)
    if len(times) == 1 and source.date:
        return None
    if averaging.longer and not _has_consecutive_days(times):
        mend = "If it is one day's field after all, set grid.date to that day."
        raise InputError(
            f"grid.path: {variable.name} in {path} seems to be a mean over more than a day, since "
            f"{averaging.longer}. Give daily or hourly values. {mend * (len(times) == 1)}".strip()
        )
    return step


def stamps_end(source: GridSource, variable: Variable, step: int | None) -> bool:
    """Days that were made from a model's hours keep its attributes, but not its convention."""
    if source.stamp:
        return source.stamp == "end"
    return step in SUB_DAILY and variable.averaging.stamp == "end"


def without_double_shift(source: GridSource, variable: Variable, step: int | None) -> GridSource:
    """A `utc_offset` an hour west of every cell's zone already allows for stamps that end hours."""
    if source.utc_offset is None or source.stamp or step != HOUR:
        return source
    if variable.averaging.stamp != "end" or variable.times is None:
        return source
    zones = set(legal_offsets(variable, variable.times.min().item().year).tolist())
    if min(zones) != source.utc_offset + 1:
        return source
    log.warning(
        f"{_key(source, 'utc_offset')} is an hour west of every cell's zone, and is taken to allow "
        f"for stamps that end their hours. Remove it, since those are recognised; or to have days "
        f"on that clock, set {_key(source, 'stamp')} to end"
    )
    return source.model_copy(update={"utc_offset": source.utc_offset + 1})


def doubts_of_stamps(
    source: GridSource, variable: Variable, files: list[Steps], step: int | None
) -> list[str]:
    """Warnings for a field that is, or looks like, a mean, where nothing says over what."""
    if step is None:
        return []
    times, averaging = all_times(files), variable.averaging
    subject = f"{variable.name} in {files[0].path}"
    if averaging.is_mean:
        subject += " is a mean with no bounds"
    elif step == HOUR and (times[[0, -1]].astype(np.int64) % DAY).tolist() == [HOUR, 0]:
        subject += " runs from 01:00 to 00:00"
    else:
        return []
    if step == DAY and not _has_consecutive_days(times):
        mend = f". Set {_key(source, 'date')} to confirm the day" * (len(times) == 1)
        return [f"{subject}. Each field is taken for one day, not for a week or a month{mend}"]
    if step == DAY or source.stamp or averaging.stamp or in_middle(times, step).all():
        return []
    return [
        f"{subject}, and each stamp is taken to start its {_period(step)}. Set "
        f"{_key(source, 'stamp')} to end if it ends it, or to start to confirm this"
    ]


def describe_clock(
    source: GridSource, variable: Variable, path: Path, step: int, days: LocalDays
) -> str:
    """The clock of the times, what a stamp marks, and the clock of the days."""
    averaging, period = variable.averaging, _period(step)
    if source.stamp:
        stamp = f"a stamp {source.stamp}s its {period}, as {_key(source, 'stamp')} says"
    elif averaging.stamp == "bounds":
        stamp = f"the file's bounds give each {period}'s start and end"
    elif variable.times is not None and in_middle(variable.times, step).all():
        stamp = f"a stamp is in the middle of its {period}"
    elif averaging.stamp:
        stamp = f"a stamp {averaging.stamp}s its {period}, {averaging.basis}"
    else:
        stamp = f"a stamp is assumed to start its {period} (see {_key(source, 'stamp')})"
    zones = sorted(offset - variable.behind_utc for offset, _ in days.zone_sizes)
    span = " to ".join(dict.fromkeys(map(_zone, (zones[0], zones[-1]))))
    if source.utc_offset is not None:
        clocks = (
            f"days are in local standard time, which by {_key(source, 'utc_offset')} is "
            f"{source.utc_offset:+} hours from the file's times"
        )
    else:
        stated = f"in {_zone(-variable.behind_utc)}, as ITZON says"
        clocks = f"times are {stated if variable.behind_utc else 'taken as UTC'}; "
        clocks += "days are in UTC" if span == "UTC" else f"days are in local standard time, {span}"
    daily = choose_daily(source, path, variable.name)
    return f"the hours of {variable.name} in {path.name} become {daily}; {stamp}; {clocks}"


def _has_consecutive_days(times: np.ndarray) -> bool:
    return bool((np.diff(times) < np.timedelta64(2, "D")).any())


def _key(source: GridSource, name: str) -> str:
    return f"the proxy's key {name}" if isinstance(source, ProxySource) else f"grid.{name}"


def _period(step: int) -> str:
    return "hour" if step == HOUR else f"{step // HOUR}-hour step"


def _zone(hours: int) -> str:
    return f"UTC{hours:+}" if hours else "UTC"
