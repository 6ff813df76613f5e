"""What each column is called, and the colours, ticks and digits that show it."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from matplotlib.ticker import MaxNLocator

from downscaler.outputs.views import MONITORS

CONCENTRATIONS = ("CMAQ", "Prediction", MONITORS)
DIFFERENCE = "Difference"
NO_VALUE = "#dddddd"  # the colour of a polygon that has none
_TITLES = {DIFFERENCE: "Prediction less CMAQ", "Uncertainty": "Uncertainty (sd)"}

AQI_CLASSES = {
    "Good": "#00e400",
    "Moderate": "#ffff00",
    "Unhealthy for sensitive groups": "#ff7e00",
    "Unhealthy": "#ff0000",
    "Very unhealthy": "#8f3f97",
    "Hazardous": "#7e0023",
}
# Where each class after the first starts: in ppb over 8 hours, and in µg/m³ over 24 (2024's).
AQI_STARTS = {"ozone": (55, 71, 86, 106, 201), "pm25": (9.1, 35.5, 55.5, 125.5, 225.5)}


@dataclass(frozen=True)
class ColourScale:
    """The colours run from the first of the `ticks` to the last."""

    colours: str
    ticks: list[float]
    units: str

    @property
    def decimals(self) -> int:
        """Three figures of a typical high value, or tenths."""
        high = max(map(abs, self.ticks))
        return 0 if self.units == "%" else max(2 - math.floor(math.log10(high)), 1)


def title_of(column: str) -> str:
    kind, _, level = column.partition("_")
    if kind == "Exceedance":
        return f"Chance of exceeding {level}"
    return f"{kind} bias of CMAQ" if level == "Bias" else _TITLES.get(column, column)


def is_mapped(column: str) -> bool:
    named = (*CONCENTRATIONS, *_TITLES)
    return column in named or column.startswith("Exceedance_") or column.endswith("_Bias")


def scales_of(samples: Iterable[tuple[str, np.ndarray]], units: str) -> dict[str, ColourScale]:
    """From some values of each column. The concentrations share one scale."""
    ends: dict[str, list[np.ndarray]] = {}
    for column, values in samples:
        if is_mapped(column) and len(known := values[np.isfinite(values)]):
            ends.setdefault(column, []).append(np.quantile(known, [0.01, 0.99]))
    scales = {}
    for column in ends:
        group = CONCENTRATIONS if column in CONCENTRATIONS else (column,)
        lows, highs = np.transpose([end for name in group for end in ends.get(name, [])])
        low, high = float(np.quantile(lows, 0.1)), float(np.quantile(highs, 0.98))
        if column.startswith("Exceedance"):
            scales[column] = ColourScale("cividis", round_ticks(0, 100), "%")
        elif column.endswith("Bias"):
            kind = "intercept" if column.startswith("Additive") else "slope"
            scales[column] = ColourScale(
                "cividis", round_ticks(low, high), f"{kind}, transformed scale"
            )
        elif column == DIFFERENCE:
            scales[column] = about_zero(max(-low, high), units)
        else:
            colours = "magma_r" if column == "Uncertainty" else "viridis"
            scales[column] = ColourScale(colours, round_ticks(low, high), units)
    return scales


def about_zero(reach: float, units: str) -> ColourScale:
    return ColourScale("PuOr_r", round_ticks(-(reach or 1.0), reach or 1.0), units)


def round_ticks(low: float, high: float) -> list[float]:
    """Multiples of 1, 2 or 5 from the nearest to one end to the nearest to the other."""
    if high - low <= 1e-3 * abs(high):
        low, high = low - (abs(low) or 1) / 10, high + (abs(high) or 1) / 10
    ticks = np.array(MaxNLocator(7, steps=[1, 2, 5, 10]).tick_values(low, high))
    half = (ticks[1] - ticks[0]) / 2
    ticks = ticks[(ticks >= low - half) & (ticks <= high + half)]
    return [float(f"{tick:.6g}") + 0.0 for tick in np.round(ticks, 12)]
