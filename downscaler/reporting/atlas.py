"""The maps of every day, small enough to fit in the page."""

import base64
import io
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np
from matplotlib import colormaps
from PIL import Image
from scipy.spatial import KDTree

from downscaler.geometry.sphere import to_xyz
from downscaler.outputs.views import Layer, Layers
from downscaler.reporting.chart import Chart
from downscaler.reporting.figures import Picture
from downscaler.reporting.maps import (
    CONCENTRATIONS,
    MONITORS,
    Scale,
    map_figure,
    scales_of,
    title_of,
)
from downscaler.reporting.run_folder import RunFolder

_BUDGET_BYTES = 18e6
_WIDEST, _NARROWEST = 520, 150
_FARTHEST_KM = 800
_LEVELS, _SAMPLED_DAYS = 48, 24
_STEPS = 4000  # across the map, in which monitors are placed


def data_address(png: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(png).decode()


@cache
def _palette(colours: str) -> np.ndarray:
    return colormaps[colours]((np.arange(_LEVELS) + 0.5) / _LEVELS, bytes=True)[:, :3]


def _levels(values: np.ndarray, scale: Scale) -> np.ndarray:
    """One past the last where there is no value."""
    levels = np.clip((values - scale.low) / (scale.high - scale.low) * _LEVELS, 0, _LEVELS - 1)
    return np.nan_to_num(levels, nan=_LEVELS).astype(np.uint8)


def _image(chart: Chart, layer: Layer, scale: Scale) -> str:
    image, buffer = Image.fromarray(_levels(chart.raster(layer), scale)), io.BytesIO()
    image.putpalette(_palette(scale.colours).tobytes() + bytes(3))
    image.save(buffer, "png", transparency=_LEVELS)
    return data_address(buffer.getvalue())


def _dots(chart: Chart, layer: Layer, scale: Scale) -> str:
    """Two 16-bit words a monitor: 12 bits of each coordinate, and 4 of each half of its level."""
    steps = np.round(chart.pixels(layer.places) * _STEPS / chart.width)
    inside, levels = np.all((steps >= 0) & (steps < 4096), axis=1), _levels(layer.values, scale)
    words = steps[inside].astype("<u2") << 4 | np.column_stack([levels >> 4, levels & 15])[inside]
    return base64.b64encode(words.astype("<u2").tobytes()).decode()


def _of_species(layers: Layers, species: str) -> dict[str, Layer]:
    return {quantity: layer for (quantity, own), layer in layers.items() if own == species}


@dataclass(frozen=True)
class Atlas:
    run: RunFolder

    @cached_property
    def _sample(self) -> dict[str, Layers]:
        """Days spread over the run, and the day with the most monitors."""
        dates, days = self.run.dates, self.run.days.set_index("date")
        spread = [dates[int(k)] for k in np.linspace(0, len(dates) - 1, _SAMPLED_DAYS)]
        return {d: self.run.view(d) for d in {*spread, days["monitors"][dates].idxmax()}}

    @cached_property
    def chart(self) -> Chart:
        """Around the grid, or else around the monitors and the locations near them."""
        layers = [one for view in self._sample.values() for one in view.items()]
        shared = {id(one): one for one in self.run.geometry.values()}
        grids = [
            one.places for (name, _), one in layers if name == "CMAQ" and id(one.places) in shared
        ]
        if grids:
            return Chart.around(grids[0], _WIDEST)
        every = np.vstack(list({id(one.places): one.places for _, one in layers}.values()))
        monitors = np.vstack([one.places for (name, _), one in layers if name == MONITORS])
        apart_km = KDTree(to_xyz(*monitors.T)).query(to_xyz(*every.T))[0]
        near = every[apart_km < _FARTHEST_KM] if len(monitors) else every
        return Chart.around(np.unique(near, axis=0), _WIDEST)

    @cached_property
    def _scales(self) -> dict[str, dict[str, Scale]]:
        views = [self._sample[date] for date in sorted(self._sample)]
        return {
            species: scales_of(
                (
                    (name, one.values)
                    for view in views
                    for name, one in _of_species(view, species).items()
                ),
                self.run.units,
            )
            for species in dict.fromkeys(species for view in views for _, species in view)
        }

    @cached_property
    def featured(self) -> str:
        """Of the sampled days, that with the highest total of readings."""

        def total(date: str) -> float:
            return sum(
                one.values.sum()
                for (name, _), one in self._sample[date].items()
                if name == MONITORS
            )

        return max(sorted(self._sample), key=total)

    def pictures(self) -> list[Picture]:
        pictures = []
        for number, (species, scales) in enumerate(self._scales.items(), 1):
            layers, title = (
                _of_species(self._sample[self.featured], species),
                f"{species} {self.featured}".strip(),
            )
            if scales.keys() & layers.keys() - {MONITORS}:
                figure = map_figure(self.chart, layers, scales, title)
                pictures.append(Picture("maps" + f"_{number}" * bool(species), title, figure))
        return pictures

    def _frame(self, chart: Chart, view: Layers) -> list[dict[str, str]]:
        return [
            {
                name: (_dots if name == MONITORS else _image)(chart, layer, scales[name])
                for name, layer in _of_species(view, species).items()
                if name in scales
            }
            for species, scales in self._scales.items()
        ]

    def _fitted(self) -> tuple[Chart, list[str]]:
        """The widest chart at which all the days fit in the budget; or else as many as do."""
        chart, dates = self.chart, self.run.dates
        trial = [self._sample[date] for date in sorted(self._sample)[::5]]
        while True:
            size = len(dates) * np.mean([len(str(self._frame(chart, view))) for view in trial])
            if size <= _BUDGET_BYTES or chart.width == _NARROWEST:
                kept = {*dates[:: int(np.ceil(size / _BUDGET_BYTES))], self.featured}
                return chart, sorted(kept)
            width = int(chart.width * min((_BUDGET_BYTES / size) ** 0.6, 0.95))
            chart = replace(chart, width=max(width, _NARROWEST))

    def data(self) -> dict[str, Any]:
        """For the page's script."""
        chart, dates = self._fitted()
        status = self.run.days.set_index("date")["status"]
        lines = (np.round(one * _STEPS / chart.width).astype(int).ravel() for one in chart.outlines)
        return {
            "width": _STEPS,
            "height": round(_STEPS * chart.height / chart.width),
            "outlines": "".join("M" + " ".join(map(str, one)) for one in lines),
            "dates": dates,
            "statuses": [status[date].replace("_", " ") for date in dates],
            "first": dates.index(self.featured),
            "species": list(self._scales),
            "panels": [
                [_panel(name, scale) for name, scale in scales.items() if name != MONITORS]
                for scales in self._scales.values()
            ],
            "frames": [self._frame(chart, self.run.view(date)) for date in dates],
        }


def _panel(name: str, scale: Scale) -> dict[str, Any]:
    return {
        "name": name,
        "title": title_of(name),
        "label": scale.label,
        "monitors": name in CONCENTRATIONS,
        "ticks": [f"{value:.3g}" for value in np.linspace(scale.low, scale.high, 5)],
        "colours": ["#" + colour.tobytes().hex() for colour in _palette(scale.colours)],
    }
