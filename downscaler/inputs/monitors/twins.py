"""Teledyne T640 readings that AQS lists twice: as first reported, and as EPA corrected them."""

import re
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np
import pyarrow as pa

from downscaler.inputs.monitors.formats import codes
from downscaler.inputs.text.batch import Batch

_RAW, _CORRECTED = ("236", "238"), ("736", "738")  # method codes of the T640, and of the T640X
_POC_STEP = 20  # EPA lists the corrections of POC 3 under POC 23
_POCS, _TIMES = 2**7, 2**28


class Twins:
    """The raw readings that have a corrected one at the same place and time.

    `times` gives each row's day, or its hour, from 1970.
    """

    def __init__(self, batches: Iterable[Batch], times: Callable[[Batch], np.ndarray]) -> None:
        self._times = times
        self._places: dict[complex, int] = {}
        by_method: dict[str, list[np.ndarray]] = {
            method: [np.empty(0, np.int64)] for method in _RAW + _CORRECTED
        }
        for batch in batches:
            for method, keys in by_method.items():
                if len(rows := batch.select(_has_method(batch, method))):
                    usable = ~np.isnan(sum(map(rows.numbers, ("latitude", "longitude", "value"))))
                    keys.append(self._keys(rows.select(usable)))
        twins = []
        for raw, corrected in zip(_RAW, _CORRECTED, strict=True):
            raws, corrections = np.concatenate(by_method[raw]), np.concatenate(by_method[corrected])
            twins.append(raws[np.isin(raws // _POCS, corrections // _POCS)])
        self._superseded = np.unique(np.concatenate(twins))
        self._instruments = np.unique(_instrument(self._superseded))

    def superseded(self, batch: Batch) -> np.ndarray:
        """AirData may leave the method off a row of 24-hour means, so its POC tells."""
        if not len(self._superseded) or not len(batch):
            return np.zeros(len(batch), bool)
        keys = self._keys(batch)
        at = np.searchsorted(self._superseded, keys).clip(max=len(self._superseded) - 1)
        blank = ("", ".", "NA") if "poc" in batch.fields else ()
        return (self._superseded[at] == keys) & _has_method(batch, *_RAW, *blank)

    def reunited(self, batch: Batch) -> Batch:
        """With corrected hours under their instrument's own POC, so that they make one day with
        its hours that needed no correction."""
        if not len(self._superseded) or not len(batch) or "poc" not in batch.fields:
            return batch
        instruments = _instrument(self._keys(batch)) - _POC_STEP
        moved = _has_method(batch, *_CORRECTED) & np.isin(instruments, self._instruments)
        pocs = np.where(moved, (instruments % _POCS).astype(str), codes(batch, "poc"))
        return replace(batch, fields=batch.fields | {"poc": pa.array(pocs, pa.string())})

    def _keys(self, batch: Batch) -> np.ndarray:
        """One integer for each row's place, time and POC."""
        if not len(batch):
            return np.empty(0, np.int64)
        latitude, longitude = batch.coordinates()
        places, which = np.unique(latitude + 1j * longitude, return_inverse=True)
        numbers = np.array([self._places.setdefault(place, len(self._places)) for place in places])
        pocs = batch.mapped("poc", _poc) if "poc" in batch.fields else 0
        return (numbers[which] * _TIMES + self._times(batch) % _TIMES) * _POCS + pocs


def _poc(text: str) -> int:
    return int(digits[0]) if (digits := re.match(r"\d\d?", text)) else 0


def _instrument(keys: np.ndarray) -> np.ndarray:
    """The keys without their times."""
    return keys // (_TIMES * _POCS) * _POCS + keys % _POCS


def _has_method(batch: Batch, *methods: str) -> np.ndarray:
    if "method" not in batch.fields:
        return np.zeros(len(batch), bool)
    return batch.mapped("method", lambda text: text.removesuffix(".0") in methods, bool)
