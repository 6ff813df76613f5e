"""How much of each sheet fits in the page."""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from downscaler.reporting.explorer.packing import pack
from downscaler.reporting.mapping.places import picked
from downscaler.reporting.mapping.sheets import MapColumns, Sheet

BUDGET_BYTES = 21e6
_LONGEST_STRIDE, _THREADS = 4, 3


@dataclass(frozen=True, eq=False)
class Cut:
    """A sheet with one cell in each `stride` by `stride`, and one frame in `every`."""

    sheet: Sheet
    stride: int = 1
    every: int = 1

    @property
    def frames(self) -> list[str]:
        return sorted({*self.sheet.frames[:: self.every], self.sheet.featured})

    def of(self, values: np.ndarray) -> np.ndarray:
        """Cells become a rectangle, in which the middle one stands for each block."""
        places, stride = self.sheet.places, self.stride
        if not (places.chart.lattice and places.are_cells):
            return values
        index = places.chart.lattice.index
        middles = (np.minimum(np.arange(0, n, stride) + stride // 2, n - 1) for n in index.shape)
        return picked(values, index[np.ix_(*middles)])

    def packed(self, columns: MapColumns) -> dict[str, Any]:
        sheet = self.sheet
        missing = np.full(len(sheet.places), np.nan)
        values = [self.of(columns.get(name, missing)) for name in sheet.columns]
        return pack(values, list(map(sheet.decimals, sheet.columns)))

    def values(self) -> list[dict[str, Any]]:
        """Each frame, packed."""
        sample, read = self.sheet.sample, self.sheet.read
        with ThreadPoolExecutor(_THREADS) as pool:
            packed = pool.map(lambda at: self.packed(sample.get(at) or read(at)), self.frames)
            return list(packed)

    @cached_property
    def size(self) -> float:
        trials = list(self.sheet.sample.values())[::3]
        sizes = [len(self.packed(trial)["text"]) for trial in trials]
        return len(self.frames) * float(np.mean(sizes))


def cuts_of(sheets: list[Sheet], weights: list[float]) -> list[Cut]:
    """Each has a share of the budget by its weight, and what it doesn't need goes to the rest."""
    cuts = [Cut(sheet) for sheet in sheets]
    left, weight = BUDGET_BYTES, sum(weights)
    for k in sorted(range(len(cuts)), key=lambda k: cuts[k].size / weights[k]):
        cuts[k] = _within(cuts[k], max(left, 1.0) * weights[k] / weight)
        left, weight = left - cuts[k].size, weight - weights[k]
    return cuts


def _within(cut: Cut, share: float) -> Cut:
    while cut.size > share and cut.sheet.places.are_cells and cut.stride < _LONGEST_STRIDE:
        cut = replace(cut, stride=cut.stride + 1)
    return replace(cut, every=math.ceil(cut.size / share)) if cut.size > share else cut
