"""Figures of the draws: traces, convergence, and the parameters over time."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from downscaler.reporting.figures import BLUE, Picture, band, panels, reference, time_axis
from downscaler.reporting.run_folder import RunFolder
from downscaler.stats.samplers.diagnostics import MAX_RHAT, MIN_ESS, convergence

_MOST_TRACES, _MOST_SERIES = 6, 9
_MEANINGS = {
    "beta0": "Intercept",
    "beta1": "Slope on CMAQ",
    "sigma2_beta0": "Spatial variance",
    "tau2": "Nugget variance",
    "sigma": "Scale",
}


def _label(name: str) -> str:
    if name.startswith("range"):
        return "km"
    return "No units" if name.startswith(("rho", "smoothness")) else "Transformed scale"


def chain_pictures(run: RunFolder) -> Iterator[Picture]:
    if not run.names("MCMC/"):
        return
    days = run.days[run.days["status"] != "failed"]
    pooled = run.first_table("MCMC/pooled")
    if pooled is not None:
        yield _traces(pooled, f"the fit that the {run.step}s share")
    else:
        worst = days["date"][days["min_ess"].fillna(0).idxmin()]
        yield _traces(run.table(run.names(f"MCMC/{worst}")[0]), f"{worst}, which mixed worst")
        if len(days) > 1:
            yield _diagnostics(run, days)
    series = _daily_series(run) if pooled is None else _pooled_series(run, pooled)
    if len(series) and series["date"].nunique() > 1:
        yield _over_time(run, series)


def _traces(draws: pd.DataFrame, which: str) -> Picture:
    moving = [name for name in draws if draws[name].nunique() > 1] or list(draws)
    mixing = {name: convergence([draws[name].to_numpy()]) for name in moving}
    slowest = sorted(moving, key=lambda name: mixing[name].min_ess)[:_MOST_TRACES]
    names = [name for name in moving if name in slowest]
    figure, all_axes = panels(len(names), 2 if len(names) == 4 else 3, 2.0)
    for axes, name in zip(all_axes, names, strict=True):
        axes.plot(draws[name][:: len(draws) // 5000 + 1], color=BLUE, linewidth=0.4)
        title = f"{name}: ESS {mixing[name].min_ess:,.0f}, R-hat {mixing[name].max_rhat:.2f}"
        axes.set(xlabel="Kept draw", ylabel=_label(name))
        axes.set_title(title, fontsize=9)
    shown = "the slowest parameters" if len(moving) > len(names) else "the parameters"
    caption = f"Traces of {shown} of {which}. A healthy trace is a level band with no drift."
    return Picture("traces", caption, figure)


def _diagnostics(run: RunFolder, days: pd.DataFrame) -> Picture:
    figure, all_axes = panels(2)
    times = run.times(days["date"])
    columns = {"min_ess": ("Lowest ESS (draws)", MIN_ESS), "max_rhat": ("Highest R-hat", MAX_RHAT)}
    for axes, (column, (label, limit)) in zip(all_axes, columns.items(), strict=True):
        axes.plot(times, days[column], ".", color=BLUE)
        axes.set_ylabel(label)
        reference(axes, limit)
        time_axis(axes, times)
    caption = f"Convergence of each {run.step}. The dashed lines are the limits."
    return Picture("diagnostics", caption, figure)


def _rows(date: str, draws: pd.DataFrame) -> list[tuple[str, str, float, float, float]]:
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=0)
    return [(date, *row) for row in zip(draws, draws.mean(), lower, upper, strict=True)]


def _frame(rows: list[tuple[str, str, float, float, float]]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=["date", "name", "mean", "lower", "upper"])


def _daily_series(run: RunFolder) -> pd.DataFrame:
    rows = []
    for date in run.dates:
        rows += _rows(date, run.table(run.names(f"MCMC/{date}")[0]))
    return _frame(rows)


def _pooled_series(run: RunFolder, draws: pd.DataFrame) -> pd.DataFrame:
    """From the table of overall terms, or from the draws that are named for a year."""
    rows: list[tuple[str, str, float, float, float]] = []
    if (overall := run.first_table("TABLES/", "_overall.csv")) is not None:
        for name in ("beta0", "beta1"):
            mean, reach = overall[name], 1.96 * overall[f"{name}_sd"]
            rows += zip(
                overall["date"], [name] * len(mean), mean, mean - reach, mean + reach, strict=True
            )
    for name in draws if run.step == "year" else ():
        if named := re.fullmatch(r"(.+)_(\d{4})", name):
            rows += _rows(named[2], draws[name].to_frame(named[1]))
    return _frame(rows)


def _over_time(run: RunFolder, series: pd.DataFrame) -> Picture:
    groups = list(series.groupby("name", sort=False))[:_MOST_SERIES]
    figure, all_axes = panels(len(groups), 2 if len(groups) == 4 else 3, 2.3)
    for axes, (name, rows) in zip(all_axes, groups, strict=True):
        times = run.times(rows["date"])
        band(axes, times, rows["mean"], rows["lower"], rows["upper"])
        title = f"{_MEANINGS[name]} ({name})" if name in _MEANINGS else name
        axes.set(title=title, ylabel=_label(name))
        time_axis(axes, times)
    return Picture("coefficients", f"Each {run.step}'s parameters, with 95% intervals.", figure)
