"""A lattice's values between its centroids, so that a fine map shows no edges of cells."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from downscaler.covariates.sites import Sites
from downscaler.geometry.lattice import Lattice
from downscaler.geometry.sphere import to_degrees, to_xyz


@dataclass(frozen=True)
class Bilinear:
    """The weights that interpolate a lattice at some sites.

    `of_cells` is (sites, cells), and uses only the cells that exist. `of_raster` is (sites, rows ×
    columns), for the whole rectangle flattened. `beyond` is how many cells each site lies outside
    that rectangle, (sites,).
    """

    of_cells: sparse.csr_array
    of_raster: sparse.csr_array
    beyond: np.ndarray

    @classmethod
    def of(cls, lattice: Lattice, sites: Sites, key: str) -> "Bilinear":
        """It is kept in the sites' cache, under a `key` that names the lattice."""
        if ("bilinear", key) not in sites.cache:
            sites.cache["bilinear", key] = cls._between(lattice, sites.xyz)
        return sites.cache["bilinear", key]

    @classmethod
    def _between(cls, lattice: Lattice, xyz: np.ndarray) -> "Bilinear":
        positions, last = np.array(lattice.chart(*to_degrees(xyz))), np.c_[[*lattice.shape]] - 1
        beyond = np.linalg.norm(positions - np.clip(positions, -0.5, last + 0.5), axis=0)
        if len(off := np.flatnonzero(~np.isfinite(beyond))):  # a chart may end with its cells
            km, nearest = KDTree(to_xyz(lattice.latitude, lattice.longitude)).query(xyz[off])
            positions[:, off] = lattice.rows[nearest], lattice.columns[nearest]
            beyond[off] = np.maximum(km / lattice.resolution_km - 0.5, 0.0)
        positions = np.clip(positions, 0, last)
        below = np.floor(positions).astype(int)
        corners = np.array([below, np.minimum(below + 1, last)])
        shares = np.array([1 - (positions - below), positions - below])
        flat = (corners[:, None, 0] * lattice.shape[1] + corners[None, :, 1]).reshape(4, -1).T
        products = (shares[:, None, 0] * shares[None, :, 1]).reshape(4, -1).T
        cells = lattice.index.ravel()[flat]
        present = products * (cells >= 0)
        present /= np.maximum(present.sum(axis=1, keepdims=True), 1e-300)

        def matrix(weights: np.ndarray, columns: np.ndarray, width: int) -> sparse.csr_array:
            parts = weights.ravel(), columns.ravel(), 4 * np.arange(len(xyz) + 1)
            return sparse.csr_array(parts, (len(xyz), width))

        of_cells = matrix(present, np.maximum(cells, 0), len(lattice.rows))
        return cls(of_cells, matrix(products, flat, lattice.index.size), beyond)
