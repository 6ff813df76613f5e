"""Figures of the held-out observations."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from downscaler.reporting.coverage import coverage_picture
from downscaler.reporting.figures import (
    BLUE,
    GREY,
    ORANGE,
    Picture,
    band,
    panels,
    reference,
    time_axis,
)
from downscaler.reporting.mapping.atlas import Atlas
from downscaler.reporting.mapping.chart import MapChart
from downscaler.reporting.mapping.pictures import draw_map
from downscaler.reporting.mapping.places import POSITION, MapPlaces, positions_in
from downscaler.reporting.mapping.scales import about_zero
from downscaler.reporting.run_folder import RunFolder

_MOST_DOTS = 5000


def validation_pictures(atlas: Atlas) -> Iterator[Picture]:
    run = atlas.run
    everything = run.held_out.eval("error = predicted - observed")
    groups = everything.groupby("Species") if "Species" in everything else [("", everything)]
    for species, rows in sorted(groups, key=lambda group: run.species.index(group[0])):
        uncertain, units = rows["level"].notna().all(), run.units
        figure, axes = panels(5 + uncertain, 3, 3.1)
        _against_observed(axes.pop(0), rows, units)
        if uncertain:
            _calibration(axes.pop(0), rows["level"].to_numpy())
        _by_place(axes[0], rows, atlas.chart, units)
        _by_day(axes[1], rows, run)
        _by_concentration(axes[2], rows, "predicted", units)
        _by_concentration(axes[3], rows, "observed", units)
        which = f" of {species}" if species else ""
        caption = (
            f"{len(rows):,} held-out observations{which}. An error is the prediction less the "
            "observation. Any sound prediction is too low at the highest observations and too "
            "high at the lowest; against the prediction, errors should be level. "
            "Bars hold the middle 80% of the errors in each tenth of the values."
        )
        yield Picture(run.stem("validation", species), caption, figure)
        if uncertain:
            yield coverage_picture(run, rows, atlas.days[species].monitors)


def _against_observed(axes: Any, rows: pd.DataFrame, units: str) -> None:
    pairs = rows["predicted"], rows["observed"]
    if len(rows) > _MOST_DOTS:
        cells = axes.hexbin(*pairs, gridsize=50, mincnt=1, bins="log", cmap="viridis", linewidths=0)
        axes.figure.colorbar(cells, label="Observations", format="%g")
    else:
        axes.plot(*pairs, ".", color=BLUE, alpha=0.5, markersize=4, markeredgewidth=0)
    axes.axline((rows["observed"].mean(),) * 2, slope=1, color=GREY, linewidth=0.8, linestyle="--")
    axes.set(xlabel=f"Predicted ({units})", ylabel=f"Observed ({units})")
    axes.set_title("Observed against predicted")


def _calibration(axes: Any, levels: np.ndarray) -> None:
    nominal = np.append(np.arange(0.1, 0.95, 0.1), [0.95, 0.99])
    covered = np.mean(abs(levels - 0.5) <= nominal[:, None] / 2, axis=1)
    axes.plot([0, 100], [0, 100], color=GREY, linewidth=0.8, linestyle="--")
    axes.plot(100 * nominal, 100 * covered, "o-", color=BLUE, markersize=4)
    axes.set(xlabel="Central interval (%)", ylabel="Observations inside (%)", title="Calibration")


def _by_place(axes: Any, rows: pd.DataFrame, chart: MapChart, units: str) -> None:
    sites = rows.groupby(POSITION, as_index=False)["error"].mean()
    places, errors = MapPlaces(chart, positions_in(sites)), sites["error"].to_numpy()
    scale = about_zero(float(np.quantile(abs(errors), 0.98)), units)
    draw_map(axes, (places, errors), scale, places.box(np.isfinite(errors)))
    axes.set_title("Mean error by place")


def _by_day(axes: Any, rows: pd.DataFrame, run: RunFolder) -> None:
    days = rows.assign(square=rows["error"] ** 2).groupby("date")[["error", "square"]].mean()
    times, size = run.times(days.index), 4 if len(days) < 60 else 2
    axes.plot(times, np.sqrt(days["square"]), "s", color=ORANGE, markersize=size, label="RMSE")
    axes.plot(times, days["error"], "o", color=BLUE, markersize=size, label="Mean error")
    axes.set(ylabel=f"Error ({run.units})", title=f"Errors by {run.step}")
    axes.legend(fontsize=8, frameon=True)
    reference(axes, 0)
    time_axis(axes, times)


def _by_concentration(axes: Any, rows: pd.DataFrame, column: str, units: str) -> None:
    classes = rows.groupby(rows[column].rank(method="first").sub(1) * 10 // len(rows))
    errors = classes["error"]
    band(axes, classes[column].mean(), errors.mean(), errors.quantile(0.1), errors.quantile(0.9))
    axes.set(xlabel=f"{column.capitalize()}, in tenths ({units})", ylabel=f"Error ({units})")
    axes.set_title(f"Errors by {column} value")
    reference(axes, 0)
