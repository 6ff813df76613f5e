"""Where and when a validation's 95% intervals hold what was observed."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from downscaler.evaluation.scores import covered
from downscaler.geometry.sphere import to_xyz
from downscaler.outputs.views import MONITORS
from downscaler.reporting.figures import BLUE, Picture, panels, reference
from downscaler.reporting.mapping.places import POSITION, positions_in
from downscaler.reporting.mapping.sheets import Sheet
from downscaler.reporting.run_folder import RunFolder

_MOST_GROUPS, _BANDS = 12, 5


def coverage_picture(run: RunFolder, rows: pd.DataFrame, monitors: Sheet) -> Picture:
    """`rows` are the held-out observations of the monitors' species."""
    rows = rows.assign(inside=covered(rows), km=nearest_fitted_km(rows, monitors))
    figure, (by_distance, by_date, by_statistic) = panels(3, 3, 3.2)
    near = rows[np.isfinite(rows["km"])]
    bands = near.groupby(near["km"].rank(method="min").sub(1) * _BANDS // max(len(near), 1))
    by_band = {f"{_km(band['km'].min())} to {_km(band['km'].max())}": band for _, band in bands}
    _shares(by_distance, by_band)
    by_distance.set(xlabel="To the nearest fitted monitor (km)", title="By distance")
    _shares(by_date, dict(list(rows.groupby(_spans(rows["date"])))))
    by_date.set_title("By date")
    statistics = {f"A {run.step}": rows}
    for name in run.summaries:
        table = run.results(name).dropna(subset=["Lower", "Observed"])
        of_species = table[table["Species"] == monitors.species] if monitors.species else table
        if len(of_species):
            inside = covered(of_species.rename(columns=str.lower))
            statistics[Path(name).stem.removeprefix("Summary_")] = of_species.assign(inside=inside)
    _shares(by_statistic, statistics)
    by_statistic.set_title("By period")
    caption = (
        f"The share of held-out values{f' of {monitors.species}' * bool(monitors.species)} inside "
        "their 95% intervals, with two standard errors that allow for errors lasting at a site."
    )
    if len(near) < len(rows):
        caption += f" {len(rows) - len(near):,} had no fitted monitor, so have no distance."
    if len(statistics) == 1:
        caption += " Add summaries to the config to see the coverage of months and years."
    return Picture(run.stem("coverage", monitors.species), caption, figure)


def nearest_fitted_km(rows: pd.DataFrame, monitors: Sheet) -> pd.Series:
    """From each held-out row to the nearest reading of its day that its fold was fitted to."""
    nearest_km, xyz = pd.Series(np.inf, rows.index), to_xyz(*monitors.places.positions.T)
    for date, day in rows.groupby("date"):
        read = np.isfinite(monitors.read(date)[MONITORS])
        for _, fold in day.groupby("fold"):
            held = positions_in(fold)
            if (fitted := read & (monitors.places.rows_in(held) < 0)).any():
                nearest_km[fold.index] = KDTree(xyz[fitted]).query(to_xyz(*held.T))[0]
    return nearest_km


def _km(distance: float) -> str:
    return f"{distance:,.{int(distance < 9.5)}f}"


def _spans(dates: pd.Series) -> pd.Series:
    """Each date's day, week, month or year: the finest of which there are few."""
    days = pd.to_datetime(dates)
    weeks = days - (days - days.min()) % pd.Timedelta(weeks=1)
    spans = (dates, weeks.dt.strftime("Week from %Y-%m-%d"), dates.str[:7])
    return next((labels for labels in spans if labels.nunique() <= _MOST_GROUPS), dates.str[:4])


def _shares(axes: Any, groups: dict[str, pd.DataFrame]) -> None:
    lowest = 80.0
    for place, rows in enumerate(groups.values()):
        share = rows["inside"].mean()
        by_site = rows.assign(off=rows["inside"] - share).groupby(POSITION)["off"].sum()
        reach = 2 * np.sqrt((by_site**2).sum()) / len(rows)
        low, high = 100 * np.clip([share - reach, share + reach], 0, 1)
        axes.vlines(place, low, high, color=BLUE)
        axes.plot(place, 100 * share, "o", color=BLUE, markersize=4)
        lowest = min(lowest, 10 * (low // 10))
    axes.set_xticks(range(len(groups)), list(groups), rotation=35, ha="right")
    axes.set(xlim=(-0.6, len(groups) - 0.4), ylim=(lowest - 1, 101), ylabel="Inside (%)")
    axes.locator_params("y", steps=[1, 2, 5, 10])
    reference(axes, 95)
