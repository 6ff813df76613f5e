"""Maps as Matplotlib figures."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PathCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.path import Path

from downscaler.outputs.views import MONITORS
from downscaler.reporting.figures import Picture, panels
from downscaler.reporting.mapping.atlas import Atlas
from downscaler.reporting.mapping.chart import MapChart
from downscaler.reporting.mapping.places import MapPlaces, picked
from downscaler.reporting.mapping.scales import CONCENTRATIONS, NO_VALUE, ColourScale, title_of

Values = tuple[MapPlaces, np.ndarray]


def sheet_pictures(atlas: Atlas) -> Iterator[Picture]:
    """Each sheet's featured frame. The grid stands beside the results, if there are any."""
    drawn = set()
    for sheet in atlas.sheets:
        if sheet.name in drawn:
            continue
        drawn.add(sheet.name)
        days, frame = atlas.days[sheet.species], sheet.featured
        columns = sheet.sample[frame]
        names = sorted(filter(sheet.scales.get, columns), key=lambda name: name != "CMAQ")
        layers = {name: (sheet.places, columns[name]) for name in names}
        if "CMAQ" in layers and days.grid:
            layers["CMAQ"] = days.grid.places, days.grid.read(frame)["CMAQ"]
        monitors = None
        if sheet.daily and not atlas.run.at_monitors:
            monitors = days.monitors.places, days.monitors.read(frame)[MONITORS]
        title = ", ".join(filter(None, [sheet.species, sheet.title, frame]))
        if layers:
            figure = map_figure(layers, sheet.scales, sheet.box, title, monitors)
            yield Picture(sheet.name, title, figure)


def map_figure(
    layers: Mapping[str, Values],
    scales: Mapping[str, ColourScale],
    box: list[float],
    title: str,
    monitors: Values | None = None,
) -> Figure:
    columns = 2 if len(layers) == 4 else min(len(layers), 3)
    shape = np.clip((box[3] - box[2]) / (box[1] - box[0]), 0.4, 1.3)
    figure, all_axes = panels(len(layers), columns, min(10.5 / columns, 5.5) * shape + 0.95)
    for axes, (name, values) in zip(all_axes, layers.items(), strict=True):
        draw_map(axes, values, scales[name], box, monitors if name in CONCENTRATIONS else None)
        axes.set_title(title_of(name))
    figure.suptitle(title)
    return figure


def draw_map(
    axes: Any, layer: Values, scale: ColourScale, box: list[float], monitors: Values | None = None
) -> None:
    (places, values), lattice = layer, layer[0].chart.lattice
    palette = colormaps[scale.colours]
    colours: dict[str, Any] = {"cmap": palette, "norm": Normalize(scale.ticks[0], scale.ticks[-1])}
    if lattice and places.are_cells:
        cells, extent = picked(values, lattice.index), places.box(np.empty(0))
        axes.imshow(cells, origin="lower", extent=extent, interpolation="nearest", **colours)
    else:
        owners, paths = _paths(places)
        filled: dict[str, Any] = colours | {"cmap": palette.with_extremes(bad=NO_VALUE)}
        axes.add_collection(
            PathCollection(paths, array=values[owners], edgecolors="face", linewidths=0.2, **filled)
        )
        dots = np.setdiff1d(np.flatnonzero(np.isfinite(values)), owners)
        few = len(places) < 1500
        width = np.clip(250 * places.spacing_km / (box[1] - box[0]), 3.5 if few else 0.8, 7)
        edges = {"edgecolors": "#555555", "linewidths": 0.2 * few}
        axes.scatter(*places.plane[dots].T, c=values[dots], s=width**2, **edges, **colours)
    if monitors:
        read = np.isfinite(monitors[1])
        ringed = {"s": np.clip(3000 / max(read.sum(), 1), 3, 14), "linewidths": 0.25, "zorder": 3}
        plane = monitors[0].plane[read]
        axes.scatter(*plane.T, c=monitors[1][read], edgecolors="#111111", **ringed, **colours)
    _frame(axes, places.chart, box)
    axes.figure.colorbar(
        ScalarMappable(**colours),
        ax=axes,
        location="bottom",
        shrink=0.8,
        pad=0.02,
        label=scale.units,
        ticks=scale.ticks,
        format="%g",
        extend="neither" if scale.units == "%" else "both",
    )


def _paths(places: MapPlaces) -> tuple[list[int], list[Path]]:
    """One for each place that has a shape."""
    rings, by_place = places.rings, defaultdict(list)
    split = np.split(rings.vertices, np.cumsum(rings.sizes))
    for owner, ring in zip(rings.owners, split, strict=False):
        by_place[int(owner)].append(Path(ring, closed=True))
    return list(by_place), [Path.make_compound_path(*paths) for paths in by_place.values()]


def _frame(axes: Any, chart: MapChart, box: list[float]) -> None:
    axes.plot(*chart.county_lines.T, color="#222222", linewidth=0.25, alpha=0.4)
    axes.plot(*chart.outlines.T, color="#222222", linewidth=0.4)
    axes.set(xlim=box[:2], ylim=box[2:], xticks=[], yticks=[], facecolor="#f3f3f3")
    axes.set_aspect(1, adjustable="box")
    axes.spines[:].set_visible(False)
