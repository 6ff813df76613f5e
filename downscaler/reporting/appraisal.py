"""The figures of what a run shows of the numerical model: over a period, by region and by scale."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from downscaler.reporting.figures import BLUE, GREY, ORANGE, Picture, panels, reference
from downscaler.reporting.mapping.chart import MapChart
from downscaler.reporting.mapping.pictures import map_figure
from downscaler.reporting.mapping.places import MapPlaces
from downscaler.reporting.mapping.scales import scales_of
from downscaler.reporting.mapping.sheets import columns_at
from downscaler.reporting.run_folder import RunFolder

_SOURCES = {"prediction": "Prediction", "model_output": "CMAQ", "monitors": "Monitors"}
_COLOURS = (BLUE, ORANGE, "#009E73", "#E69F00", "#56B4E9", "#CC79A7", "#F0E442", "#000000")
_SEASONS = 4  # the latest are drawn


def appraisal_pictures(run: RunFolder, chart: MapChart) -> Iterator[Picture]:
    for name in run.names("TABLES/mean_bias"):
        yield from bias_pictures(run.results(name), chart)
    if (table := run.first_table("TABLES/species_means")) is not None:
        yield means_picture(table, run.units)
    if (table := run.first_table("TABLES/species_bands")) is not None:
        yield bands_picture(table)
    if (table := run.first_table("TABLES/species_variograms")) is not None:
        yield variograms_picture(table)


def bias_pictures(table: pd.DataFrame, chart: MapChart) -> Iterator[Picture]:
    """The whole run and its latest quarters, on one colour scale."""
    names = ("Additive_Bias", "Multiplicative_Bias")
    scales = scales_of(((name, table[name].to_numpy()) for name in names), "")
    whole, *quarters = table.groupby("Period", sort=False)
    places = MapPlaces.of(chart, [whole[1]])
    for period, rows in [whole, *quarters[-_SEASONS:]] if scales else []:
        columns = columns_at(places, rows)
        layers = {name: (places, columns[name]) for name in scales}
        box = places.box(np.isfinite(columns[next(iter(scales))]))
        dates = f"{rows['Start'].iloc[0]} to {rows['End'].iloc[0]}"
        yield Picture(
            f"mean_bias_{period}".removesuffix("_all"),
            f"The intercept and slope that take CMAQ to the truth, averaged over {dates}.",
            map_figure(layers, scales, box, f"Mean bias, {dates}"),
        )


def means_picture(table: pd.DataFrame, units: str) -> Picture:
    """Parts of a total are stacked. Species that are not have a panel each."""
    table = table[table["season"].isin(table["season"].unique()[-_SEASONS:])]
    stacked = table["kind"].notna().all()
    table, by = table[table["kind"] != "total"], ["region"] if stacked else ["region", "species"]
    groups = list(table.groupby(by, sort=False))
    species, seasons = list(table["species"].unique()), list(table["season"].unique())
    figure, all_axes = panels(len(groups), 3 if len(seasons) < 3 else 2, 3.0)
    for axes, (title, rows) in zip(all_axes, groups, strict=True):
        places = (4 * np.arange(len(seasons))[:, None] + np.arange(3)).ravel()
        ends = np.zeros((2, len(places)))  # of the stacks above zero, and below it
        for name, of_species in rows.groupby("species", sort=False):
            by_season = of_species.set_index("season").reindex(seasons)
            heights = by_season[list(_SOURCES)].to_numpy().ravel()
            colour = "#BBBBBB" if name == "Other" else _COLOURS[species.index(name) % len(_COLOURS)]
            axes.bar(places, heights, bottom=np.where(heights < 0, *ends[::-1]), color=colour)
            axes.containers[-1].set_label(name)
            ends += np.fmax(heights, 0), np.fmin(heights, 0)
        axes.set_xticks(places, list(_SOURCES.values()) * len(seasons))
        axes.tick_params(axis="x", rotation=90 * (len(seasons) > 1))
        top = axes.secondary_xaxis("top")
        top.set_xticks(places[1::3], seasons)
        top.tick_params(length=0)
        top.spines[:].set_visible(False)
        axes.set(title=", ".join(title), ylabel=f"Mean ({units})")
    if stacked:
        figure.legend(*all_axes[0].get_legend_handles_labels(), loc="outside right upper")
    caption = "Each species' mean by region and season. "
    caption += "Other is total PM2.5 less the rest. " * int(stacked)
    caption += "The monitors' means are of their own sites and days."
    return Picture("species_means", caption, figure)


def bands_picture(table: pd.DataFrame) -> Picture:
    groups = list(table.groupby("observed", sort=False))
    figure, all_axes = panels(len(groups))
    for axes, (observed, rows) in zip(all_axes, groups, strict=True):
        for number, (modelled, bands) in enumerate(rows.groupby("modelled", sort=False)):
            style = {"color": _COLOURS[number % len(_COLOURS)], "markersize": 3}
            style |= {"linewidth": 2 if modelled == observed else 0.8, "label": f"CMAQ {modelled}"}
            line = "os"[number >= len(_COLOURS)] + "-"
            axes.plot(bands["band"], bands["standardised"], line, **style)
        in_km = bands["shortest_km"].notna().all()
        shortest = bands["shortest_km"] if in_km else 10 / bands["band"]
        ticks = [f"{period:,.{int(period < 10)}f}" for period in shortest]
        axes.set_xticks(bands["band"], ticks, fontsize=8)
        label = f"Band's shortest period ({'km' if in_km else 'cells'})"
        axes.set(title=f"Observed {observed}", xlabel=label, ylabel="Effect of one sd")
        reference(axes, 0)
    figure.legend(*all_axes[0].get_legend_handles_labels(), loc="outside right upper")
    caption = (
        "Each observed species regressed on every modelled one, in bands of frequency, with the "
        "longest waves at the left. It is by least squares, on the transformed scale."
    )
    return Picture("species_bands", caption, figure)


def variograms_picture(table: pd.DataFrame) -> Picture:
    groups = list(table.groupby("species", sort=False))
    figure, all_axes = panels(len(groups))
    for axes, (species, rows) in zip(all_axes, groups, strict=True):
        sizes, reach = 4 + 36 * rows["pairs"] / rows["pairs"].max(), rows["range_km"].iloc[0]
        axes.scatter(rows["distance_km"], rows["semivariance"], sizes, color=BLUE)
        axes.plot(rows["distance_km"], rows["fitted"], color=GREY, linewidth=1)
        title = f"{species}: " + (f"range {reach:,.0f} km" if reach > 0 else "no range found")
        axes.set(title=title, xlabel="Distance (km)", ylabel="Semivariance")
        axes.set(xlim=(0, None), ylim=(0, None))
    caption = (
        "Variograms of what least squares on CMAQ leaves, on the transformed scale, with an "
        "exponential curve. Larger dots have more pairs."
    )
    return Picture("species_variograms", caption, figure)
