"""Further columns of a file of locations: the area that each is in, and its weight."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from downscaler.inputs.places.census import DIGITS, KEY
from downscaler.inputs.text.batch import MISSING, Batch
from downscaler.inputs.text.headers import plain
from downscaler.inputs.text.sniffing import sniff
from downscaler.inputs.text.sources import Layout
from downscaler.inputs.text.table import Table

_CODE_LENGTHS = (2, 5, 11, 12, 15)  # the last is a block's


@dataclass(frozen=True)
class Attributes:
    """Of the rows of `files`, in order."""

    files: list[Path]
    layout: Layout

    @cached_property
    def headers(self) -> list[str]:
        return sniff(self.files[0], self.layout).names if self.files else []

    def find(self, names: Sequence[str]) -> str | None:
        """The first header that spells one of these."""
        pairs = ((name, header) for name in names for header in self.headers)
        return next((header for name, header in pairs if plain(header) == plain(name)), None)

    def _batches(self, name: str) -> list[Batch]:
        roles = ("latitude", "longitude")
        return list(Table(self.files, self.layout, roles, KEY, (name,)).batches())

    def weights(self, name: str) -> np.ndarray:
        parts = []
        for batch in self._batches(name):
            parts.append(values := batch.numbers(name))
            batch.refuse(values < 0, name, "is a negative weight. Give one of zero or more.")
            batch.refuse(~(values < 1e30), name, "is no weight. Give every row one, if only 0.")
        return np.concatenate(parts)

    def labels(self, name: str) -> np.ndarray:
        """Empty where there is none, however that is spelt."""
        texts = np.concatenate([batch.texts(name) for batch in self._batches(name)])
        return np.array(["" if text.lower() in MISSING else text for text in texts], dtype=object)

    def codes(self, name: str, area: str) -> np.ndarray:
        """FIPS codes of at least an `area`, with the leading zero that a spreadsheet drops."""
        batches = self._batches(name)
        texts = [pa.array(batch.texts(name), pa.string()) for batch in batches]
        longest = max(pc.max(pc.utf8_length(column)).as_py() for column in texts)
        length = max(next((n for n in _CODE_LENGTHS if n >= longest), 15), DIGITS[area])
        for batch, column in zip(batches, texts, strict=True):
            valid = pc.match_substring_regex(column, f"^[0-9]{{{length - 1},{length}}}$")
            problem = f"is not a FIPS code of {length} digits. Correct it, or change areas.by."
            batch.refuse(~valid.to_numpy(zero_copy_only=False), name, problem)
        padded = (pc.utf8_lpad(column, length, "0") for column in texts)
        return np.concatenate([column.to_numpy(zero_copy_only=False) for column in padded])
