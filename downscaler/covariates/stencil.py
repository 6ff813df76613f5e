"""Each site's square of neighbouring cells, weighted by exp(-distance × decay)."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from downscaler.compiled import compiled
from downscaler.covariates.sites import Sites
from downscaler.geometry.lattice import Lattice


@dataclass(frozen=True)
class Stencil:
    """A row a site. Weights sum to 1; a neighbour beyond the grid repeats the centre at 0."""

    cells: np.ndarray
    weights: np.ndarray

    @classmethod
    def around(
        cls, sites: Sites, lattice: Lattice, centroids: np.ndarray, radius: int, decay_per_km: float
    ) -> "Stencil":
        padded = np.pad(lattice.index, radius, constant_values=-1)
        rows, columns = (
            axis[sites.cells].astype(np.int64) for axis in (lattice.rows, lattice.columns)
        )
        xyz = np.ascontiguousarray(sites.xyz)
        cells, weights = _neighbours(xyz, rows, columns, padded, centroids, radius)
        weights *= np.float32(-decay_per_km)
        np.exp(weights, out=weights)
        weights /= weights.sum(axis=1, keepdims=True)
        return cls(cells, weights)

    def mean(self, field: np.ndarray) -> np.ndarray:
        return _weighted_mean(self.cells, self.weights, field)

    def matrix(self, rows: np.ndarray) -> tuple[np.ndarray, sparse.csr_array]:
        """The cells that these sites use, and the weights as a matrix of sites by those cells."""
        used = self.cells[rows].ravel()
        lowest = used.min() if len(used) else 0
        present = np.bincount(used - lowest) > 0  # far quicker than sorting
        cells, positions = lowest + np.flatnonzero(present), np.cumsum(present)[used - lowest] - 1
        starts = np.arange(len(rows) + 1) * self.cells.shape[1]
        entries = (self.weights[rows].ravel(), positions, starts)
        return cells, sparse.csr_array(entries, shape=(len(rows), len(cells)))


@compiled
def _neighbours(
    xyz: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    padded: np.ndarray,
    centroids: np.ndarray,
    radius: int,
) -> tuple[np.ndarray, np.ndarray]:
    side = 2 * radius + 1
    cells = np.empty((len(xyz), side * side), np.int32)
    distances = np.empty((len(xyz), side * side), np.float32)
    for i in range(len(xyz)):
        centre = padded[rows[i] + radius, columns[i] + radius]
        for a in range(side):
            for b in range(side):
                cell = padded[rows[i] + a, columns[i] + b]
                square = 0.0
                for axis in range(3):
                    square += (xyz[i, axis] - centroids[cell, axis]) ** 2
                cells[i, a * side + b] = cell if cell >= 0 else centre
                distances[i, a * side + b] = np.sqrt(square) if cell >= 0 else np.inf
    return cells, distances


@compiled
def _weighted_mean(cells: np.ndarray, weights: np.ndarray, field: np.ndarray) -> np.ndarray:
    result = np.empty(len(cells))
    for i in range(len(cells)):
        total = weight = 0.0
        for k in range(cells.shape[1]):
            total += weights[i, k] * field[np.uint32(cells[i, k])]
            weight += weights[i, k]
        result[i] = total / weight
    return result
