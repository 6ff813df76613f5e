"""Maps of layers: their colour scales, and a figure of several."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure

from downscaler.outputs.views import Layer
from downscaler.reporting.chart import Chart
from downscaler.reporting.figures import panels

MONITORS = "Monitors"
CONCENTRATIONS = ("CMAQ", "Prediction", MONITORS)


@dataclass(frozen=True)
class Scale:
    colours: str
    low: float
    high: float
    label: str


def title_of(quantity: str) -> str:
    kind, _, level = quantity.partition("_")
    if kind == "Exceedance":
        return f"Chance of exceeding {level}"
    return f"{kind} bias of CMAQ" if level == "Bias" else quantity


def scales_of(samples: Iterable[tuple[str, np.ndarray]], units: str) -> dict[str, Scale]:
    """From some values of each quantity. The concentrations share one scale."""
    ends: dict[str, list[np.ndarray]] = {}
    for quantity, values in samples:
        known = values[np.isfinite(values)]
        ends.setdefault(quantity, []).extend(
            [np.quantile(known, [0.01, 0.99])] if len(known) else []
        )
    scales = {}
    for quantity in filter(ends.get, ends):
        group = CONCENTRATIONS if quantity in CONCENTRATIONS else (quantity,)
        lows, highs = np.transpose([end for name in group for end in ends.get(name, [])])
        low, high = float(np.quantile(lows, 0.1)), float(np.quantile(highs, 0.98))
        if high - low <= 1e-3 * abs(high):
            low, high = low - (abs(low) or 1) / 10, high + (abs(high) or 1) / 10
        if quantity.startswith("Exceedance"):
            scales[quantity] = Scale("cividis", 0.0, 1.0, "Probability")
        elif quantity.endswith("Bias"):
            label = "Intercept" if quantity.startswith("Additive") else "Slope"
            scales[quantity] = Scale("cividis", low, high, f"{label}, on the transformed scale")
        elif quantity == "Uncertainty":
            scales[quantity] = Scale("magma_r", low, high, f"Standard deviation ({units})")
        else:
            scales[quantity] = Scale("viridis", low, high, units)
    return scales


def map_figure(
    chart: Chart, layers: Mapping[str, Layer], scales: Mapping[str, Scale], title: str
) -> Figure:
    shown = [name for name in layers if name != MONITORS and name in scales]
    columns = 2 if len(shown) == 4 else min(len(shown), 3)
    height = min(10.5 / columns, 5.5) * chart.height / chart.width + 0.95
    figure, all_axes = panels(len(shown), columns, height)
    for axes, name in zip(all_axes, shown, strict=True):
        scale = scales[name]
        colours = {"cmap": scale.colours, "vmin": scale.low, "vmax": scale.high}
        extent = (0, chart.width, chart.height, 0)
        image = axes.imshow(
            chart.raster(layers[name]), extent=extent, interpolation="nearest", **colours
        )
        if name in CONCENTRATIONS and (monitors := layers.get(MONITORS)):
            size = np.clip(3000 / max(len(monitors.values), 1), 4, 16)
            dots = {"s": size, "edgecolors": "#111111", "linewidths": 0.25, "zorder": 3}
            axes.scatter(*chart.pixels(monitors.places).T, c=monitors.values, **dots, **colours)
        chart.frame(axes)
        axes.set_title(title_of(name))
        extend = "neither" if name.startswith("Exceedance") else "both"
        figure.colorbar(
            image, location="bottom", shrink=0.8, pad=0.02, label=scale.label, extend=extend
        )
    figure.suptitle(title)
    return figure
