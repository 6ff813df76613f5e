"""Each site's square of neighbouring cells, weighted by exp(-distance × decay)."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from downscaler.compiled import in_place
from downscaler.covariates.sites import Sites
from downscaler.geometry.lattice import Lattice


@dataclass(frozen=True)
class Stencil:
    """`cells` and their `weights`, each (sites, (2 radius + 1)²).

    A site's weights sum to 1. A neighbour beyond the grid repeats the centre, with no weight.
    """

    cells: np.ndarray
    weights: np.ndarray

    @classmethod
    def around(
        cls, sites: Sites, lattice: Lattice, centroids: np.ndarray, radius: int, decay_per_km: float
    ) -> "Stencil":
        """wₖ(s) ∝ exp(-φ_w ‖s - cₖ‖): equation 4 of Heaton et al. (2012), at Q = 0.

        φ_w is `decay_per_km`, and the cₖ are `centroids`, (cells, 3) in km. Cells more than
        `radius` rows or columns away have no weight.
        """
        padded = np.pad(lattice.index, radius, constant_values=-1)
        rows = lattice.rows[sites.cells].astype(np.int64)
        columns = lattice.columns[sites.cells].astype(np.int64)
        xyz = np.ascontiguousarray(sites.xyz)
        shape = len(xyz), (2 * radius + 1) ** 2
        cells, weights = np.empty(shape, np.int32), np.empty(shape, np.float32)
        _neighbours(xyz, rows, columns, padded, centroids, radius, cells, weights)
        weights *= np.float32(-decay_per_km)
        np.exp(weights, out=weights)
        weights /= weights.sum(axis=1, keepdims=True)
        return cls(cells, weights)

    def mean(self, field: np.ndarray) -> np.ndarray:
        """Equation 3, Σₖ wₖ(s) X(Bₖ), as (sites,), for a `field` (cells,)."""
        # About the middle, so that single precision rounds only the differences.
        middle = float(np.median(field[:: len(field) // 1000 + 1]))
        return middle + self._whole(len(field)) @ (field - middle).astype(np.float32)

    def _whole(self, cells: int) -> sparse.csr_array:
        kind = np.int32 if self.cells.size < 2**31 else np.int64
        starts = np.arange(len(self.cells) + 1, dtype=kind) * self.cells.shape[1]
        entries = self.weights.ravel(), self.cells.ravel(), starts
        return sparse.csr_array(entries, shape=(len(self.cells), cells))

    def matrix(self, rows: np.ndarray) -> tuple[np.ndarray, sparse.csr_array]:
        """The cells that these sites use, and the weights as a matrix of sites by those cells."""
        used = self.cells[rows].ravel()
        lowest = used.min() if len(used) else 0
        present = np.bincount(used - lowest) > 0  # far quicker than sorting
        cells, positions = lowest + np.flatnonzero(present), np.cumsum(present)[used - lowest] - 1
        starts = np.arange(len(rows) + 1) * self.cells.shape[1]
        entries = (self.weights[rows].ravel(), positions.astype(np.int32), starts.astype(np.int32))
        return cells, sparse.csr_array(entries, shape=(len(rows), len(cells)))


@in_place
def _neighbours(
    xyz: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    padded: np.ndarray,
    centroids: np.ndarray,
    radius: int,
    cells: np.ndarray,
    distances: np.ndarray,
) -> None:
    side = 2 * radius + 1
    for i in range(len(xyz)):
        centre = padded[rows[i] + radius, columns[i] + radius]
        for a in range(side):
            for b in range(side):
                cell = padded[rows[i] + a, columns[i] + b]
                x, y = xyz[i, 0] - centroids[cell, 0], xyz[i, 1] - centroids[cell, 1]
                z = xyz[i, 2] - centroids[cell, 2]
                cells[i, a * side + b] = cell if cell >= 0 else centre
                distance = math.sqrt(x * x + y * y + z * z) if cell >= 0 else np.inf
                distances[i, a * side + b] = distance
