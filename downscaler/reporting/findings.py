"""The figures that only some runs have: one function for each table that a model may write."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.ticker import LogLocator, NullFormatter

from downscaler.reporting.figures import BLUE, GREY, Picture, band, panels, reference
from downscaler.reporting.run_folder import RunFolder


def model_pictures(run: RunFolder) -> Iterator[Picture]:
    drawers = {"slope": _slope, "association": _association, "correlation": _correlation}
    for name, draw in drawers.items():
        if (table := run.first_table("TABLES/", f"_{name}.csv")) is not None and len(table):
            which = Path(run.names("TABLES/", f"_{name}.csv")[0]).stem.removesuffix(f"_{name}")
            seasons = table.groupby("season") if "season" in table else [("", table)]
            for season, rows in seasons:
                note = " ".join(filter(None, [season, which.replace("_", " ")]))
                picture = draw(rows)
                caption = f"{picture.caption} Fit: {note}."
                yield Picture(f"{name}_{season}".strip("_"), caption, picture.figure)
    if (shapes := run.first_table("TABLES/", "_shapes.csv")) is not None and len(shapes) > 1:
        figure, (axes,) = panels(1)
        axes.plot(shapes["shape"], shapes["crps"], "o", color=BLUE)
        axes.set(xlabel="Shape", ylabel=f"CRPS ({run.units})")
        caption = "Each shape's score at held-out sites. The lowest was chosen."
        yield Picture("shapes", caption, figure)


def _against_scale(axes: Any, rows: pd.DataFrame, column: str) -> None:
    if "term" in rows:
        band(axes, rows["term"], rows[column], rows["lower"], rows["upper"])
        axes.set(xticks=rows["term"], xlabel="Term")
    else:
        in_km = rows["period_km"].notna().all()
        period = rows["period_km"] if in_km else 2 * np.pi / rows["frequency"]
        band(axes, period, rows[column], rows["lower"], rows["upper"])
        axes.set(xscale="log", xlabel=f"Period ({'km' if in_km else 'cells'})")
        axes.xaxis.set(major_locator=LogLocator(), minor_formatter=NullFormatter())
        axes.xaxis.set_major_formatter("{x:g}")
        # The shortest waves are barely estimated, and their intervals would flatten the rest.
        longer = rows[rows["frequency"] < np.pi / 2]
        low, high = min(longer["lower"].min(), 0), max(longer["upper"].max(), 0)
        axes.set_ylim(low - 0.3 * (high - low), high + 0.3 * (high - low))
    reference(axes, 0)


def _slope(table: pd.DataFrame) -> Picture:
    knots = list(table.groupby("knot")) if "knot" in table else [(0, table)]
    figure, all_axes = panels(len(knots[:12]), 4, 3.0 if len(knots) == 1 else 2.0)
    for axes, (knot, rows) in zip(all_axes, knots, strict=False):
        _against_scale(axes, rows, "slope")
        axes.set(ylabel="Slope on CMAQ", title=f"Knot {knot}" if knot else "")
    caption = (
        "The slope at each spatial scale, with its 95% interval. Near zero, CMAQ adds nothing."
    )
    return Picture("", caption, figure)


def _association(table: pd.DataFrame) -> Picture:
    pairs = list(table.groupby(["observed", "modelled"], sort=False))
    count = table["observed"].nunique()
    caption = "The slope of each observed species on each modelled one, with its 95% interval."
    if len(pairs) == len(table):
        figure, (axes,) = panels(1, height=0.8 + 0.2 * len(table))
        labels = table["observed"] + " on CMAQ " + table["modelled"]
        _intervals(axes, labels, table["association"], table["lower"], table["upper"])
        axes.set_xlabel("Slope, on the transformed scale")
        return Picture("", caption, figure)
    crossed = len(pairs) > count
    height = 1.6 if count > 3 and crossed else 2.3
    figure, all_axes = panels(len(pairs), count if crossed else 3, height)
    for axes, ((observed, modelled), rows) in zip(all_axes, pairs, strict=True):
        _against_scale(axes, rows, "association")
        axes.set_title(f"{observed} on CMAQ {modelled}", fontsize=8)
    figure.supylabel("Slope, on the transformed scale", fontsize=9)
    return Picture("", caption, figure)


def _correlation(table: pd.DataFrame) -> Picture:
    figure, (axes,) = panels(1, height=0.8 + 0.2 * len(table))
    labels = table["species"] + " and " + table["other"]
    _intervals(axes, labels, table["correlation"], table["lower"], table["upper"])
    axes.set(xlabel="Correlation", xlim=(-1, 1))
    caption = "The correlation between the species' spatial effects, with its 95% interval."
    return Picture("", caption, figure)


def _intervals(axes: Any, labels: Any, middle: Any, lower: Any, upper: Any) -> None:
    places = np.arange(len(labels))
    axes.hlines(places, lower, upper, color=BLUE)
    axes.plot(middle, places, "o", color=BLUE, markersize=4)
    axes.axvline(0, color=GREY, linewidth=0.8, linestyle="--")
    axes.set_yticks(places, list(labels))
    axes.set_ylim(len(labels) - 0.5, -0.5)


def ranking_picture(scores: pd.DataFrame, units: str) -> Picture:
    groups = list(scores.groupby(scores["species"].fillna(""), sort=False))
    figure, all_axes = panels(2 * len(groups), 2, 0.9 + 0.28 * len(groups[0][1]))
    for number, (species, rows) in enumerate(groups):
        plain, gaps = all_axes[2 * number : 2 * number + 2]
        plain.barh(list(rows["model"]), rows["rmse"], color=BLUE, height=0.6)
        plain.set(xlabel=f"RMSE ({units})", ylim=(len(rows) - 0.5, -0.5), title=species)
        gap, reach = rows["difference"], 2 * rows["difference_se"]
        labels = rows["model"] + " (" + rows["metric"].str.upper() + ")"
        _intervals(gaps, labels, gap, gap - reach, gap + reach)
        gaps.set_xlabel(f"Worse than the best by ({units})")
    caption = "The models, best first. A bar of two standard errors that reaches zero is a tie."
    return Picture("ranking", caption, figure)
