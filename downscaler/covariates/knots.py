"""The predictive process that carries Q from a few knots to every cell.

It is item 6 of section 2.3 in Heaton et al. (2012).
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from downscaler.geometry.lattice import Lattice
from downscaler.geometry.sphere import to_xyz
from downscaler.stats.covariances.correlation import Exponential

# A knot whose weight on a cell is below this is given none, which makes the basis sparse.
NEGLIGIBLE_WEIGHT = 0.003
_BLOCK_ROWS = 4096  # cells weighted at a time


@dataclass(frozen=True)
class Knots:
    """Q at the knots has unit variance and this `precision`; Q at the cells is `basis` @ it."""

    basis: sparse.csr_array
    precision: sparse.csr_array

    @classmethod
    def over(cls, positions: np.ndarray, centroids: np.ndarray, range_km: float) -> "Knots":
        """E[Q at the cells | Q at the knots] = c C⁻¹ q, for an exponential correlation.

        `positions` (knots, 3) and `centroids` (cells, 3) are in km. The basis c C⁻¹ is (cells,
        knots), and the precision C⁻¹ is (knots, knots).
        """
        correlation = Exponential(range_km)
        precision = np.linalg.inv(correlation(cdist(positions, positions)))
        reach_km = -np.log(NEGLIGIBLE_WEIGHT) * range_km / 3
        distances = KDTree(positions).query(centroids, distance_upper_bound=reach_km)[0]
        reached = np.flatnonzero(np.isfinite(distances))
        blocks = []
        for cells in np.array_split(reached, len(reached) // _BLOCK_ROWS + 1):
            weights = correlation(cdist(centroids[cells], positions)) @ precision
            rows, knots = np.nonzero(abs(weights) >= NEGLIGIBLE_WEIGHT)
            blocks.append((weights[rows, knots], cells[rows], knots))
        values, cells, knots = map(np.concatenate, zip(*blocks, strict=True))
        return cls(
            sparse.csr_array((values, (cells, knots)), shape=(len(centroids), len(positions))),
            sparse.csr_array(np.where(abs(precision) > 1e-9, precision, 0.0)),
        )


def knot_positions(lattice: Lattice, count: int) -> np.ndarray:
    """About `count` knots, as (knots, 3) in km.

    They are evenly spaced from the lowest latitude and longitude to the highest.
    """
    longitude = lattice.longitude
    if np.ptp(longitude % 360) < np.ptp(longitude) - 1e-6:  # the grid crosses the date line
        longitude = longitude % 360
    rows = round(count**0.5)
    latitudes, longitudes = np.meshgrid(
        _evenly(lattice.latitude, rows), _evenly(longitude, round(count / rows)), indexing="ij"
    )
    positions = to_xyz(latitudes.ravel(), longitudes.ravel())
    # Knots meet at a pole, or where a global grid closes, and would make the basis singular.
    twins = KDTree(positions).query_pairs(lattice.resolution_km / 100, output_type="ndarray")
    return np.delete(positions, twins[:, 1], axis=0)


def _evenly(degrees: np.ndarray, count: int) -> np.ndarray:
    low, high = degrees.min(), degrees.max()
    return np.linspace(low, high, count) if count > 1 else np.array([(low + high) / 2])
