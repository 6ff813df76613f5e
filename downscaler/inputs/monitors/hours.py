"""Hourly readings to daily values by EPA's rules (40 CFR 50, appendices N and U)."""

from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from downscaler.inputs.text.batch import Batch
from downscaler.inputs.text.levels import commonest
from downscaler.inputs.units import Daily

Arrays = dict[str, np.ndarray]
"""The columns of some rows, by name."""

EVENT = "event flag"
"""The column that is 1 for a reading to leave out as an exceptional event, and else 0."""

OZONE_STANDARD_PPB, IMPOSSIBLE_OZONE_PPB = 70, 500
_HOURS_OF_A_DAY, _HOURS_OF_A_WINDOW, _WINDOWS = 18, 6, 13
_PM25_STEPS = 10  # to 1 µg/m³: appendix N cuts a day's mean to one decimal
_DAYS = 2**22  # more than there are before the year 10000
_BLOCK = 2**14


class HourlyDays:
    """Holds 24 sums and counts for each instrument and day, however the rows are ordered.

    Readings within one hour are averaged. `columns` names the numbers, with `value` first and
    any `EVENT` last. With `unmarked_days`, 24-hour samples may be among the hours, with no sign but
    their stamps. Of each column in `categories`, a day takes the level that most readings have.
    """

    def __init__(
        self, columns: Sequence[str], unmarked_days: bool = False, categories: Sequence[str] = ()
    ) -> None:
        self._levels = {name: Counter[tuple[int, str]]() for name in categories}  # by slot
        self._columns, self._unmarked_days = list(columns), unmarked_days
        self._instruments: dict[tuple[str, ...], int] = {}
        self._described: list[Arrays] = []
        self._slots: dict[int, int] = {}
        self._sums: np.ndarray = np.zeros((0, 24, len(columns)))
        self._counts: np.ndarray = np.zeros((0, 24), np.int32)
        self._origins: np.ndarray = np.zeros((0, 2), np.int64)

    def add(
        self,
        batch: Batch,
        identity: Sequence[str],
        hours: np.ndarray,
        readings: Arrays,
        describe: Callable[[np.ndarray], Arrays],
    ) -> None:
        """`identity` lists the roles that tell instruments apart. `describe` gives the
        columns that are constant for an instrument, at some of the rows."""
        keys = self._number(batch, identity, describe) * _DAYS * 2 + hours // 24 + _DAYS
        distinct, first, which = np.unique(keys, return_index=True, return_inverse=True)
        before = len(self._slots)
        slots = np.array(
            [self._slots.setdefault(key, len(self._slots)) for key in distinct.tolist()]
        )
        if len(self._slots) > len(self._counts):
            more = max(len(self._slots) - len(self._counts), len(self._counts) // 2)
            self._sums, self._counts, self._origins = (
                np.concatenate([array, np.zeros((more, *array.shape[1:]), array.dtype)])
                for array in (self._sums, self._counts, self._origins)
            )
        new = first[slots >= before]
        origins = np.column_stack([readings["file"][new], readings["line"][new]])
        self._origins[slots[slots >= before]] = origins
        at = slots[which], hours % 24
        np.add.at(self._sums, at, np.column_stack([readings[name] for name in self._columns]))
        np.add.at(self._counts, at, 1)
        for name, counts in self._levels.items():
            counts.update(zip(slots[which].tolist(), readings[name], strict=True))

    def _number(
        self, batch: Batch, identity: Sequence[str], describe: Callable[[np.ndarray], Arrays]
    ) -> np.ndarray:
        columns, combined = [batch.distinct(role) for role in identity], np.zeros(len(batch), int)
        for texts, index in columns:
            if len(texts) > 1:
                combined = np.unique(combined * len(texts) + index, return_inverse=True)[1]
        first, before = np.unique(combined, return_index=True)[1], len(self._instruments)
        keys = (tuple(texts[index[row]] for texts, index in columns) for row in first)
        numbers = np.array(
            [self._instruments.setdefault(key, len(self._instruments)) for key in keys]
        )
        if (new := numbers >= before).any():
            order = np.argsort(np.argsort(first[new]))
            described = describe(np.isin(np.arange(len(batch)), first[new]))
            self._described.append({name: values[order] for name, values in described.items()})
        return numbers[combined]

    def instruments(self) -> Arrays:
        return {
            name: np.concatenate([columns[name] for columns in self._described])
            for name in self._described[0]
        }

    def forget_beyond(self, highest: np.ndarray, lowest: np.ndarray) -> int:
        """Leave out the hours at or beyond each instrument's limits, and count their rows."""
        owner = np.fromiter(self._slots, np.int64, len(self._slots))[:, None] // (2 * _DAYS)
        sums, counts = self._sums[: len(owner), :, 0], self._counts[: len(owner)]
        beyond = (sums >= counts * highest[owner]) | (sums <= counts * lowest[owner])
        beyond &= counts > 0
        lost = int(counts[beyond].sum())
        counts[beyond] = 0
        return lost

    def days(
        self, daily: Daily, ppb: np.ndarray | None, truncated: bool = False
    ) -> tuple[Arrays, Counter[str]]:
        """The valid days, and a count of the rows that they don't stand for.

        For ozone in known units, `ppb` has one ppb in each instrument's. Means of PM2.5 in µg/m³
        are `truncated`.
        """
        keys = np.fromiter(self._slots, np.int64, len(self._slots))
        owner, day = np.divmod(keys, 2 * _DAYS)
        following = np.array([self._slots.get(key + 1, -1) for key in self._slots])
        names = [name for name in self._columns if name != EVENT]
        values = np.empty((len(keys), len(names)))
        readings, flagged = self._counts[: len(keys)].sum(axis=1), np.zeros(len(keys), int)
        for rows in np.array_split(np.arange(len(keys)), len(keys) // _BLOCK + 1):
            after = np.where(following[rows, None, None] < 0, np.nan, self._means(following[rows]))
            hours = np.concatenate([self._means(rows), after[:, :7]], axis=1)
            events = hours[..., -1] > 0 if EVENT in self._columns else None
            if events is not None:
                flagged[rows] = np.sum(self._counts[rows] * events[:, :24], axis=1)
            for at, name in enumerate(names):
                unit = ppb[owner[rows], None] if ppb is not None and name == "value" else None
                rule = daily if name in ("value", "model") else None
                values[rows, at] = _daily(hours[..., at], events, rule, unit)
        if truncated:
            values[:, 0] = _cut(values[:, 0] * _PM25_STEPS) / _PM25_STEPS
        samples = self._whole_day_samples(owner) & (daily == "mean_24_hour")
        values[samples] = np.nansum(self._means(np.flatnonzero(samples)), axis=1)[:, : len(names)]
        readings -= flagged
        valid = ~np.isnan(values).any(axis=1) & (readings > 0)
        valid_days = {name: column[owner[valid]] for name, column in self.instruments().items()}
        valid_days |= dict(zip(names, values[valid].round(9).T, strict=True))
        for name, counts in self._levels.items():
            slots, levels = zip(*counts, strict=True)
            votes = np.array(slots), np.array(levels, object), np.array(list(counts.values()))
            valid_days[name] = commonest(*votes)[valid]
        valid_days |= dict(zip(("file", "line"), self._origins[: len(keys)][valid].T, strict=True))
        valid_days["date"] = (day[valid] - _DAYS).astype("M8[D]").astype("M8[s]")
        lost = Counter(
            incomplete_day=int(readings[~valid].sum()), events_excluded=int(flagged.sum())
        )
        return valid_days, lost + Counter(averaged_hour=int(np.sum(readings[valid] - 1)))

    def _whole_day_samples(self, owner: np.ndarray) -> np.ndarray:
        """The days of instruments that report on several, and only ever as the day ends: at
        midnight by standard time, or by summer time."""
        if not self._unmarked_days:
            return np.zeros(len(owner), bool)
        filled = self._counts[: len(owner)] > 0
        hourly = filled[:, :22].any(axis=1) | (filled.sum(axis=1) != 1)
        return ((np.bincount(owner, hourly) == 0) & (np.bincount(owner) > 1))[owner]

    def _means(self, rows: np.ndarray) -> np.ndarray:
        counts = self._counts[rows, :, None]
        return np.where(counts > 0, self._sums[rows] / np.maximum(counts, 1), np.nan)


def _cut(values: np.ndarray) -> np.ndarray:
    """To whole numbers, towards zero. Binary fractions may fall just short of one."""
    return np.trunc(values + np.copysign(1e-6, values))


def _daily(
    hours: np.ndarray, events: np.ndarray | None, daily: Daily | None, ppb: np.ndarray | None
) -> np.ndarray:
    """A value for each day, or NaN. With no rule, the mean.

    `hours` is (days, 31): a day's 24 and the next 7, with NaN for those missing. `events` marks
    those to leave out.
    """
    left = hours if events is None else np.where(events, np.nan, hours)
    if daily == "max_8_hour":
        # A day's windows are counted before its events are removed.
        highest, valid = _max_8_hour(hours, ppb)
        return np.where(valid, highest if events is None else _max_8_hour(left, ppb)[0], np.nan)
    counts = np.count_nonzero(~np.isnan(left[:, :24]), axis=1)
    values = np.nansum(left[:, :24], axis=1) / np.maximum(counts, 1)
    values = np.fmax.reduce(left[:, :24], axis=1) if daily == "max_1_hour" else values
    return np.where((counts >= _HOURS_OF_A_DAY) | (daily is None), values, np.nan)


def _max_8_hour(hours: np.ndarray, ppb: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """The highest valid mean of the 17 windows that start from 07:00, and whether the day is valid.

    Too few hours, or windows, still count if they are above the standard. Hours and means are cut
    to whole ppb.
    """

    def cut(values: np.ndarray) -> np.ndarray:
        return values if ppb is None else _cut(values)

    standard = np.inf if ppb is None else OZONE_STANDARD_PPB
    windows = sliding_window_view(cut(hours[:, 7:] / (1.0 if ppb is None else ppb)), 8, axis=1)
    counts, sums = np.count_nonzero(~np.isnan(windows), axis=2), np.nansum(windows, axis=2)
    means = cut(sums / np.where(counts >= _HOURS_OF_A_WINDOW, counts, 8))
    valid = (counts >= _HOURS_OF_A_WINDOW) | (means > standard)
    highest = np.fmax.reduce(np.where(valid, means, np.nan), axis=1)
    kept = (valid.sum(axis=1) >= _WINDOWS) | (highest > standard)
    return highest * (1.0 if ppb is None else ppb[:, 0]), kept
