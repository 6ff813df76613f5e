"""A grid's days as an earlier run read them, so that a new file costs only its own reading."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from downscaler.file_cache import FileCache
from downscaler.inputs.grids.builder import StoreBuilder


@dataclass(frozen=True)
class KnownDays:
    """`first` is always read, and fixes the order of the cells. `settings` has all else that a
    day's values depend on, besides the files that it comes from."""

    cache: FileCache
    settings: Any
    first: list[Path]

    def recall(self, what: object, files: list[Path]) -> dict[str, np.ndarray] | None:
        return self.cache.recall([self.settings, what], self.first + files)

    def keep(self, what: object, files: list[Path], **arrays: Any) -> None:
        self.cache.keep([self.settings, what], self.first + files, **arrays)

    def restore(self, days: dict[int, list[Path]], builder: StoreBuilder, path: Path) -> bool:
        """All of some days, given each one's files, or else none. `path` is named in messages."""
        for number, (day, files) in enumerate(days.items()):
            stored = self.recall(day, files)
            if not (stored and builder.restore(day, stored["values"], int(stored["zeroed"]), path)):
                builder.withdraw(list(days)[:number])
                return False
        return True

    def keep_day(self, day: int, files: list[Path], builder: StoreBuilder) -> None:
        if self.cache.folder:
            values, zeroed = builder.whole_day(day)
            self.keep(day, files, values=values, zeroed=zeroed)
