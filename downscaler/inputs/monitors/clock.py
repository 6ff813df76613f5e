"""When each reading was taken, in its site's standard time."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from downscaler.inputs.monitors.columns import columns_of
from downscaler.inputs.monitors.conventions import Convention
from downscaler.inputs.monitors.durations import stated_hours
from downscaler.inputs.text.batch import Batch
from downscaler.inputs.text.dates import UNIX, parse_date, time_of_day, unix_seconds
from downscaler.inputs.zones import standard_offsets

TIME_NAMES = "(start|begin)?(time|hour|hr)(local|lst|utc|gmt|ofday|start|begin(ning)?|end(ing)?)?"
DAY, HOUR = 86_400, 3600
_CLOCK = re.compile(
    r"(?:.*[T ]|T)?? *(\d\d?)(?:[.,]0+|:?(\d\d)(?::(\d\d)(?:\.\d+)?)?)? ?(?:([ap])m)? ?"
    r"(z|utc|([-+])(\d\d):?(\d\d)?)?",
    re.IGNORECASE,
)


def _parse(text: str) -> tuple[float, float]:
    """Seconds from midnight, and the stated zone's seconds ahead of UTC. NaN for what is absent."""
    if not (match := _CLOCK.fullmatch(text)):
        return np.nan, np.nan
    hour, minute, second, half, zone, sign, ahead, ahead_minutes = match.groups()
    hours = int(hour) % 12 + 12 * (half.lower() == "p") if half else int(hour)
    seconds = HOUR * hours + 60 * int(minute or 0) + int(second or 0)
    offset = (HOUR * int(ahead or 0) + 60 * int(ahead_minutes or 0)) * (-1 if sign == "-" else 1)
    return seconds if seconds <= DAY else np.nan, offset if zone else np.nan


def _stamps(batch: Batch, pattern: str, role: str = "") -> tuple[np.ndarray, np.ndarray]:
    """Each row's seconds from the midnight of its date as written, and its zone."""
    texts, index = batch.distinct(role := role or _time_role(batch))
    if role == "time":
        pairs = [_parse(text) for text in texts]
    elif pattern == UNIX:
        pairs = [((unix_seconds(text) or 0) % DAY, 0.0) for text in texts]
    else:  # a spreadsheet leaves midnight out
        pairs = [_parse(time_of_day(text, pattern).strip() or "0") for text in texts]
    seconds, zones = np.reshape(pairs, (-1, 2))[index].T
    return seconds, zones


def _time_role(batch: Batch) -> str:
    return "time" if "time" in batch.fields else "date"


def survey(batches: Iterable[Batch], pattern: str) -> tuple[bool, Convention]:
    """Whether a table is hourly, and what the numbering of its hours says.

    It is hourly if some place has several times on one day. A column of its own must show three,
    since it may only say when each instrument's day starts.
    """
    hourly, ends, times = False, set[float](), np.empty((0, 4))
    for batch in batches:
        seconds = _stamps(batch, pattern)[0]
        ends |= {0.0, DAY} & set(np.unique(seconds).tolist())
        if not hourly and (len(times) or np.any(seconds > 0)):
            days = batch.dates(pattern, several_times=True).astype(float)
            rows = np.column_stack([*map(batch.numbers, ("latitude", "longitude")), days, seconds])
            rows = rows[~np.isnan(rows).any(axis=1)]
            times = np.unique(np.vstack([times[-200_000:], rows]), axis=0)
            more = 2 if _time_role(batch) == "time" else 1
            hourly = bool((times[more:, :3] == times[:-more, :3]).all(axis=1).any())
            hourly |= any("time" in wide.constants for wide in columns_of(batch).series)
        if hourly and 0.0 in ends:
            break
    ending = hourly and ends == {DAY}
    return hourly, Convention.of("as they run to 24", stamp="end" if ending else None)


@dataclass(frozen=True)
class Clock:
    """Reads one table's stamps. `given` overrides what each file says of them, and `assumed`
    fills in what neither does."""

    pattern: str
    hourly: bool
    given: Convention
    assumed: Convention
    _readings: dict[str, None] = field(default_factory=dict)
    _offsets: dict[complex, float] = field(default_factory=dict)

    @property
    def account(self) -> str:
        """How the stamps have been read, as the log says it."""
        return "; and elsewhere ".join(self._readings)

    def days(self, batch: Batch) -> np.ndarray:
        """Of daily values. A date stands as written, and so does a Unix time at midnight in UTC.
        Another Unix time is placed by the site's clock, in summer time too. A day that is known
        to start or end at a time takes the date on which most of it falls."""
        dates = batch.dates(self.pattern, several_times=True)
        timed = "time" in batch.fields or self.pattern == UNIX
        timed = timed or any(time_of_day(text, self.pattern) for text in batch.distinct("date")[0])
        ending = self._convention(batch).ends_days
        if len(batch) and (self.given.stamp or (timed and (ending or "until" in batch.fields))):
            return self.whole_days(batch)[0]
        seconds = _stamps(batch, self.pattern)[0] if self.pattern == UNIX else np.zeros(0)
        if not seconds.any():
            return dates
        local = seconds + self._standard(batch)
        local += HOUR * (local % DAY == DAY - HOUR)
        return dates + np.where(seconds == 0, 0, local // DAY).astype("m8[D]")

    def whole_days(self, batch: Batch) -> tuple[np.ndarray, np.ndarray]:
        """Of 24-hour values: the date on which most of each falls, and the seconds between its
        start and that date's midnight."""
        start = self._seconds(batch) - DAY * (self._convention(batch).stamp == "end")
        days = (start + DAY // 2 - 1) // DAY
        return days.astype("M8[D]"), np.abs(start - DAY * days)

    def hours(self, batch: Batch) -> np.ndarray:
        """The hour in which each reading falls: from 1970, in local standard time."""
        unread = np.isnan(_stamps(batch, self.pattern)[0])
        batch.refuse(unread, _time_role(batch), "is not a time of day. Write it as 13 or 13:00.")
        return (self._seconds(batch) - (self._convention(batch).stamp == "end")) // HOUR

    def durations(self, batch: Batch) -> np.ndarray:
        """Each row's hours, by a column that names them or that ends its period; or NaN."""
        hours = stated_hours(batch)
        if "until" not in batch.fields:
            return hours
        moments = []
        for role in ("date", "until"):
            dates = batch.mapped(role, lambda text: parse_date(text, self.pattern), "M8[D]")
            seconds, zones = _stamps(batch, self.pattern, role)
            days = (dates - np.datetime64(0, "D")) / np.timedelta64(1, "D")
            moments.append(DAY * days + seconds - np.nan_to_num(zones))
        return np.fmax(hours, (moments[1] - moments[0]) / HOUR)

    def _convention(self, batch: Batch) -> Convention:
        return self.given | columns_of(batch).convention | self.assumed

    def _seconds(self, batch: Batch) -> np.ndarray:
        """Each stamp, from 1970 in local standard time."""
        convention, (seconds, zones) = self._convention(batch), _stamps(batch, self.pattern)
        self._note(convention, np.isnan(zones))
        if convention.clock != "local":
            zone = _parse(f"0{(convention.clock or '').removeprefix('utc') or 'z'}")[1]
            zones = np.where(np.isnan(zones), zone, zones)
        if not np.isnan(zones).all():
            seconds = seconds + np.nan_to_num(self._standard(batch) - zones)
        days = batch.dates(self.pattern, several_times=True).astype(np.int64)
        return DAY * days + np.nan_to_num(seconds).astype(np.int64)

    def _note(self, convention: Convention, zoneless: np.ndarray) -> None:
        is_local = convention.clock == "local"
        name = "local standard time" if is_local else str(convention.clock).upper()
        clocks = [f"{name} ({convention.clock_reason})"] * bool(zoneless.any())
        clocks += ["the zone that each one names"] * (not zoneless.all())
        for clock in clocks:
            stamp = f"mark the {convention.stamp} of their period ({convention.stamp_reason})"
            self._readings[f"stamps are in {clock}, and {stamp}"] = None

    def _standard(self, batch: Batch) -> np.ndarray:
        latitude, longitude = batch.coordinates()
        places, which = np.unique(latitude + 1j * longitude, return_inverse=True)
        if len(new := np.array([place for place in places if place not in self._offsets])):
            year = batch.dates(self.pattern, several_times=True)[0].item().year
            self._offsets.update(zip(new, standard_offsets(new.real, new.imag, year), strict=True))
        return HOUR * np.array([self._offsets[place] for place in places])[which]
