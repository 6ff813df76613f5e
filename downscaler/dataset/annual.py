"""From daily values to each year's k-th highest, for monitors and for cells."""

import datetime
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import groupby
from pathlib import Path

import numpy as np
import pandas as pd
from pandas.api.typing import DataFrameGroupBy

from downscaler.dataset.sections import Annual
from downscaler.errors import InputError
from downscaler.evaluation.standards import is_complete
from downscaler.inputs.grids.store import GridStore, day_file
from downscaler.inputs.monitors.stations import Stations
from downscaler.inputs.text.levels import Category, commonest
from downscaler.run_log import RunLogger

log = RunLogger(__name__)

_SERIES = ["year", "latitude", "longitude"]
_Statistic = Callable[[Iterator[np.ndarray]], np.ndarray]  # of a year's fields, cell by cell


def _is_complete(dates: Iterable[datetime.date], rule: Annual) -> bool:
    """Of the distinct days of one year."""
    days = np.array(list(dates), dtype="datetime64[D]")
    first, last = rule.season_of(days[0].item().year)
    within = np.count_nonzero((days >= np.datetime64(first)) & (days <= np.datetime64(last)))
    enough = is_complete(int(within), (last - first).days + 1, rule.min_complete_percent)
    return enough and len(days) >= rule.rank


def _none_complete(file: Path, rule: Annual) -> InputError:
    return InputError(
        f"{file}: no year has {rule.min_complete_percent:g}% of the days from {rule.season[0]} to "
        f"{rule.season[1]}, and {rule.rank} days in all. Set annual.season or "
        "annual.min_complete_percent; or, if the values are annual, use the year role."
    )


def has_complete_year(table: pd.DataFrame, rule: Annual) -> bool:
    """Whether `annual_stations` would make any row of these days."""
    series = table.assign(year=table["date"].dt.year).groupby(_SERIES)["date"]
    return any(_is_complete(np.unique(dates), rule) for _, dates in series)


def annual_stations(stations: Stations, rule: Annual) -> Stations:
    """A row for each place and year. The instruments of one place and day are averaged first.

    A covariate is the mean over the days, and a category has the level of most days.
    """
    table = stations.table.assign(year=stations.table["date"].dt.year)
    ranked = [name for name in ("value", "model") if name in table]
    covariates = [name for name in table if name.startswith("covariate ")]
    quantities = [name for name in covariates if table[name].dtype.kind == "f"]
    categories = [name for name in covariates if name not in quantities]
    by_day = table.groupby([*_SERIES, "date"])
    days = by_day[ranked + quantities].mean().join(_commonest(table, by_day, categories))
    days = days.copy().reset_index()  # the copy gathers its many columns into one block
    series = days.groupby(_SERIES)
    complete = series["date"].agg(lambda dates: _is_complete(dates.to_numpy(), rule)).astype(bool)
    if not complete.any():
        raise _none_complete(stations.files[0], rule)

    def kth_highest(values: pd.Series) -> float:
        return np.sort(values)[-min(rule.rank, len(values))]

    yearly = series.agg(dict.fromkeys(ranked, kth_highest) | dict.fromkeys(quantities, "mean"))
    yearly = yearly.join(_commonest(days, series, categories))[ranked + covariates].copy()
    firsts = table.drop_duplicates(_SERIES).drop(columns=ranked + covariates)
    rows = firsts.merge(yearly[complete].reset_index(), on=_SERIES)
    rows["date"] = rows["date"].to_numpy().astype("datetime64[Y]").astype("datetime64[s]")
    lost = int(table.groupby(_SERIES).size()[~complete].sum())
    dropped = stations.dropped + Counter(incomplete_year=lost)
    return replace(stations, table=rows.drop(columns="year"), dropped=dropped)


def _commonest(rows: pd.DataFrame, groups: DataFrameGroupBy, columns: list[str]) -> pd.DataFrame:
    """Each group's most frequent level in each column, indexed by the groups' keys."""
    numbers = groups.ngroup().to_numpy()
    levels = {name: commonest(numbers, rows[name].to_numpy()) for name in columns}
    return pd.DataFrame(levels, index=groups.size().index)


def annual_grid(grid: GridStore, rule: Annual, folder: Path) -> GridStore:
    """A field for each complete year, dated 1 January. Its covariates are the year's means,
    and a category has the code of most days."""
    years = {year: list(dates) for year, dates in groupby(grid.dates, lambda date: date.year)}
    kept = {
        datetime.date(y, 1, 1): dates for y, dates in years.items() if _is_complete(dates, rule)
    }
    if not kept:
        raise _none_complete(grid.files[0], rule)
    if short := sorted(years.keys() - {date.year for date in kept}):
        log.warning("grid: too few days in %s, which is left out", ", ".join(map(str, short)))

    def reduced(store: GridStore, name: str, statistic: _Statistic) -> GridStore:
        (annual_folder := folder / f"annual{name}").mkdir()
        for first, dates in kept.items():
            values = statistic(map(store.field, dates))
            np.asarray(values, np.float32).tofile(day_file(annual_folder, first))
        return replace(store, folder=annual_folder, dates=tuple(kept))

    layers = {
        name: reduced(layer, str(number), _mode if isinstance(name, Category) else _mean)
        for number, (name, layer) in enumerate(grid.covariates.items())
    }
    return replace(
        reduced(grid, "", lambda fields: _kth_highest(fields, rule.rank)),
        dropped=grid.dropped + Counter(incomplete_year=sum(len(years[year]) for year in short)),
        covariates=layers,
    )


def annual_proxy(proxy: GridStore, folder: Path) -> GridStore:
    """A field for each year, dated 1 January: each cell's mean over the days on which it has a
    value, and a gap if it has none. A k-th highest would fall with the number of gaps."""
    (annual_folder := folder / "annual").mkdir()
    firsts = []
    for year, dates in groupby(proxy.dates, lambda date: date.year):
        total, count = np.zeros((2, len(proxy.latitude)))
        for field in map(proxy.field, dates):
            total += np.nan_to_num(field)
            count += ~np.isnan(field)
        firsts.append(datetime.date(year, 1, 1))
        mean = total / np.where(count > 0, count, np.nan)
        mean.astype(np.float32).tofile(day_file(annual_folder, firsts[-1]))
    # The fields are written in the order that `field` gives, so they need no other.
    return replace(proxy, folder=annual_folder, dates=tuple(firsts), order=None)


def _mean(fields: Iterator[np.ndarray]) -> np.ndarray:
    total, count = next(fields), 1
    for field in fields:
        total, count = total + field, count + 1
    return total / count


def _mode(fields: Iterator[np.ndarray]) -> np.ndarray:
    """Each cell's most frequent code. A tie goes to the lowest."""
    days = np.stack(list(fields))
    modes = days[0].copy()
    for cell in np.flatnonzero((days != modes).any(axis=0)):
        distinct, counts = np.unique(days[:, cell], return_counts=True)
        modes[cell] = distinct[counts.argmax()]
    return modes


def _kth_highest(fields: Iterable[np.ndarray], rank: int) -> np.ndarray:
    """Holding only the `rank` highest so far."""
    highest: list[np.ndarray] = []
    for field in fields:
        for k, held in enumerate(highest):
            highest[k], field = np.maximum(held, field), np.minimum(held, field)
        if len(highest) < rank:
            highest.append(field)
    return highest[-1]
