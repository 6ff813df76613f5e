"""Places at which regressors are wanted."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from downscaler.stats.kriging.tiles import Points


@dataclass(frozen=True, eq=False)
class Sites(Points):
    """Points, each with its position in a day's field: the cell that holds it.

    Targets of paired input are in no field, and have `paired` model values instead.
    `cache` keeps what a proxy derives from the geometry alone, from one day to the next.
    """

    cells: np.ndarray
    paired: np.ndarray | None = None
    covariates: dict[str, np.ndarray] = field(default_factory=dict)
    species: np.ndarray | None = None  # of each observation, by number
    cache: dict[Any, Any] = field(default_factory=dict, repr=False)

    def take(self, rows: np.ndarray) -> "Sites":
        """The sites in these rows, with an empty cache."""
        paired = None if self.paired is None else self.paired[rows]
        covariates = {name: values[rows] for name, values in self.covariates.items()}
        species = None if self.species is None else self.species[rows]
        return Sites(self.xyz[rows], self.cells[rows], paired, covariates, species)
