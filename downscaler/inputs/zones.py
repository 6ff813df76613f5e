"""Standard time at any place, by its legal zone."""

import datetime
from functools import cache
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

_SOME_YEAR = 2020


def standard_offsets(
    latitude: np.ndarray, longitude: np.ndarray, year: int = _SOME_YEAR
) -> np.ndarray:
    """Hours ahead of UTC, without daylight saving. At sea, those of the nautical zone."""
    from tzfpy import get_tz  # it loads the world's borders

    hours = [
        _offset(get_tz(east, north), year)
        for north, east in zip(latitude.tolist(), longitude.tolist(), strict=True)
    ]
    legal = np.array(hours, float)
    return np.where(np.isnan(legal), np.floor(longitude / 15 + 0.5), legal)


@cache
def _offset(name: str, year: int) -> float:
    """Summer time is ahead of standard time in whichever half of the year it falls."""
    try:
        zone = ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        return np.nan
    offsets = (zone.utcoffset(datetime.datetime(year, month, 15)) for month in (1, 7))
    return min(offset or datetime.timedelta() for offset in offsets).total_seconds() / 3600
