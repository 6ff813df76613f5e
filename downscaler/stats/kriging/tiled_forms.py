"""rᵀW and rᵀMr at many targets, where r is a target's correlation with every monitor.

Over a tile, the correlation with a distant monitor is smooth, so its values at a few Chebyshev
nodes stand for it. Each tile folds its parent's distant monitors, and its parent's polynomials,
into polynomials of its own. A leaf is left with matrices of about 80 rows.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np

from downscaler.stats.covariances.correlation import Correlation, distances
from downscaler.stats.kriging.tiles import Patch, Tile

Sink = Callable[[np.ndarray, np.ndarray, np.ndarray], None]
_LEAF_ROWS = 2048  # targets evaluated at a time
# How far "near" reaches beyond a tile. Double precision is for small nuggets, which need more.
_MARGINS = {4: 0.9, 8: 1.2}  # by bytes a number
_NODES = -1  # the block that is a tile's nodes; a block of its targets is numbered by its first


@dataclass(frozen=True)
class Forms:
    """W and M in a basis: the correlations with `monitors`, then the polynomials of `patch`."""

    correlation: Correlation
    monitors: np.ndarray
    linear: np.ndarray  # W: (basis functions, columns)
    quadratic: np.ndarray  # M: (matrices, basis functions, basis functions)
    patch: Patch | None = None

    def basis(self, tile: Tile, block: int, xyz: np.ndarray) -> np.ndarray:
        """The basis at `xyz` (points, 3), a `block` of the tile: (basis functions, points)."""
        basis, exact = np.empty((len(self.linear), len(xyz)), self.linear.dtype), len(self.monitors)
        basis[:exact] = self.correlation(distances(self.monitors, xyz, basis.dtype.type))
        if self.patch:
            first, second = tile.table(self.patch, block, xyz)
            np.multiply(first[:, None], second, out=basis[exact:].reshape(len(first), -1, len(xyz)))
        return basis

    def within(self, tile: Tile) -> "Forms":
        """The same forms in a smaller basis, which holds inside `tile` only."""
        if tile.patch is None or tile.nodes is None:
            return self
        near = np.flatnonzero(tile.patch.is_near(self.monitors, _MARGINS[self.linear.itemsize]))
        if len(near) + len(tile.nodes) >= len(self.linear):
            return self
        far = self.basis(tile, _NODES, tile.nodes).T
        far[:, near] = 0.0
        folded, kept, size = far @ self.quadratic, len(near), len(near) + len(far)
        quadratic = np.empty((len(folded), size, size), folded.dtype)
        quadratic[:, :kept, :kept] = self.quadratic.take(near, axis=1).take(near, axis=2)
        quadratic[:, kept:, :kept] = folded.take(near, axis=2)
        quadratic[:, :kept, kept:] = quadratic[:, kept:, :kept].mT
        quadratic[:, kept:, kept:] = folded @ far.T
        linear = np.concatenate([self.linear.take(near, axis=0), far @ self.linear])
        return Forms(self.correlation, self.monitors[near], linear, quadratic, tile.patch)


def evaluate(forms: Forms, xyz: np.ndarray, root: Tile, sink: Sink, threads: int) -> None:
    """Call `sink(rows, rᵀW, rᵀMr)` for each leaf. The numbers don't depend on `threads`."""
    if threads == 1 or not root.children:
        _visit(forms, xyz, sink, root)
    else:
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(partial(_visit, forms.within(root), xyz, sink), root.children))


def _visit(parent: Forms, xyz: np.ndarray, sink: Sink, tile: Tile) -> None:
    forms = parent.within(tile)
    for child in tile.children:
        _visit(forms, xyz, sink, child)
    if not tile.children:
        for first in range(0, len(tile.rows), _LEAF_ROWS):
            rows = tile.rows[first : first + _LEAF_ROWS]
            basis = forms.basis(tile, first, xyz.take(rows, axis=0))
            quadratic = np.einsum("kij,ij->jk", forms.quadratic @ basis, basis)
            sink(rows, basis.T @ forms.linear, quadratic)
