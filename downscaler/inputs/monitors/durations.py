"""How long each reading lasted, in a table that may hold several averaging times."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from downscaler.errors import InputError
from downscaler.inputs.monitors.conventions import END_NAMES
from downscaler.inputs.text.batch import Batch
from downscaler.inputs.text.dates import CANDIDATES, date_pattern, parse_date
from downscaler.inputs.text.headers import plain
from downscaler.inputs.text.roles import Columns
from downscaler.inputs.text.sniffing import Head
from downscaler.inputs.text.table import Table

if TYPE_CHECKING:
    import pandas as pd

_SPANS = ("span hours", "span offset", "span summary")
_HOURS_IN = {
    "min(ute)?s?": 1 / 60,
    "h|hrs?|hours?|hourly": 1,
    "d|days?|daily": 24,
    "weeks?|weekly": 24 * 7,
    "months?|monthly": 24 * 30,
    "years?|yearly|annual": 24 * 365,
}
_DURATION = re.compile(r"(?:pt?)?(\d+)?[ _-]*([a-z]+)((?:[ _-]+(?:blk|block|avg|average|mean))*)")
_RUNNING = re.compile(r"(\d+)[ _-]*(?:h|hr|hour)[ _-]+(?:run|roll|moving)\D*")


def duration_hours(text: str) -> float:
    """From a text such as `24 HOUR`, `8-HR RUN AVG BEGIN HOUR` or `day`; NaN for any other."""
    if running := _RUNNING.fullmatch(text.casefold()):
        return float(running[1])
    if match := _DURATION.fullmatch(text.casefold()):
        for unit, hours in _HOURS_IN.items():
            if re.fullmatch(unit, match[2]):
                return int(match[1] or 1) * hours
    return np.nan


def stated_hours(batch: Batch) -> np.ndarray:
    """Each row's duration by a column that names it, or NaN."""
    hours = np.full(len(batch), np.nan)
    for role in batch.fields:
        if re.fullmatch(r"duration|period \d+", role):
            hours = np.fmax(hours, batch.mapped(role, duration_hours))
    return hours


def is_day(hours: np.ndarray) -> np.ndarray:
    """A day has 23 or 25 hours when the clocks change."""
    return np.abs(hours - 24) <= 1


def spans_of(
    hours: np.ndarray, offsets: np.ndarray, summaries: np.ndarray
) -> dict[str, np.ndarray]:
    """The columns that `one_duration` reads, for some daily values: their durations, the seconds
    by which each misses midnight (-1 for a day made from hours), and saqgetr's summary codes."""
    return dict(zip(_SPANS, (hours, offsets, summaries), strict=True))


def one_duration(
    frame: "pd.DataFrame", dropped: Counter[str], table: Table, ruled: bool
) -> "pd.DataFrame":
    """Without the daily values that repeat a place's day at another averaging time.

    A day from hours is preferred, then the 24 hours nearest to the calendar day. A table that is
    `ruled` by a published layout settles that for each instrument.
    """
    hours, offsets, summaries = (frame[name] for name in _SPANS)
    whole = is_day(hours.to_numpy())
    if whole.any() and not ruled:
        rank = offsets.where(whole, np.inf)
        day = [
            frame[name] for name in ("date", "latitude", "longitude", "species") if name in frame
        ]
        repeated = (rank > rank.groupby(day).transform("min")) & (hours > 0)
        unwanted = repeated | (~whole & (hours > 24))
        dropped["other_duration"] += int(unwanted.sum())
        frame, summaries = frame[~unwanted], summaries[~unwanted]
    if len(codes := sorted(set(summaries) - {""})) > 1:
        raise InputError(
            f"{table.name}: column summary holds {', '.join(codes)} for daily values, which can't "
            f"be fitted together. Choose, as in {table.key}.where: {{summary: {codes[0]}}}."
        )
    return frame.drop(columns=list(_SPANS)).reset_index(drop=True)


def with_end(head: Head, columns: Columns, date_format: str | None) -> Columns:
    """With the role `until`, if a column holds the end of each row's period. A column of the days
    on which monitors closed is told apart by its dates, which don't follow the readings'."""
    rows = [row for row in head.rows if len(row) == columns.width]
    patterns = [date_pattern(date_format)] if date_format else CANDIDATES
    for at, name in enumerate(columns.names if "time" not in columns.positions else ()):
        if re.fullmatch(END_NAMES, plain(name)) and at not in columns.positions.values():
            periods = [(row[columns.positions["date"]], row[at]) for row in rows]
            if any(_mostly_short(periods, pattern) for pattern in patterns):
                return columns.placing({"until": at})
    return columns


def _mostly_short(periods: Sequence[tuple[str, str]], pattern: str) -> bool:
    dates = ((parse_date(start, pattern), parse_date(end, pattern)) for start, end in periods)
    short = sum(0 <= (end - start).days <= 1 for start, end in dates if start and end)
    return 2 * short > len(periods)
