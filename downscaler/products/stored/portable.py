"""`output.portable`: the run's inputs, kept in the folder so that it can predict without them.

Tables of monitors are copied whole. Of a grid, only the days' values are kept.
"""

import datetime
import shutil
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from downscaler.inputs.grids.portable import grid_files
from downscaler.inputs.grids.store import GridStore
from downscaler.products.base import Delivery, Product
from downscaler.products.days import HeldDays
from downscaler.store.folder import STATE

INPUTS = f"{STATE}/inputs"


def copy_name(path: Path, checksum: str) -> str:
    """Of a table's copy in the folder. It ends as the original does, since readers go by that."""
    return f"{INPUTS}/{checksum.removeprefix('sha256:')[:16]}-{path.name[-200:]}"


def grid_folder(key: str) -> str:
    """Of the grid that the config's section `key` names."""
    return f"{INPUTS}/{key}"


@dataclass(frozen=True)
class PortableInputs(Product):
    """`tables` has each one's checksum, and `grids` are by the key of their section."""

    tables: Mapping[Path, str]
    grids: Mapping[str, GridStore]

    @property
    def needs_days(self) -> bool:
        return False

    def expected_bytes(self, days_to_fit: int, days_held: int) -> float:
        values = sum(
            (1 + len(grid.covariates)) * len(grid.dates) * len(grid.latitude)
            for grid in self.grids.values()
        )
        return 4 * values + sum(path.stat().st_size for path in self.tables)

    def run_names(self, dates: list[datetime.date]) -> list[str]:
        return [copy_name(*table) for table in self.tables.items()] + [
            f"{grid_folder(key)}/{name}"
            for key in self.grids
            for name in grid_files(self.grids[key])
        ]

    def stage_run(self, held: HeldDays, into: Delivery) -> None:
        for path, checksum in self.tables.items():
            shutil.copyfile(path, into.path(copy_name(path, checksum)))
        for key, grid in self.grids.items():
            for name, content in grid_files(grid).items():
                into.chunks(f"{grid_folder(key)}/{name}", [content()])
