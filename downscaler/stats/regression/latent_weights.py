"""A regressor that is a weighted mean of cells, with weights tilted by a latent process."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse


class SparseRows(NamedTuple):
    """A sparse matrix by rows, in a form that compiled code can take."""

    starts: np.ndarray
    columns: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, matrix: sparse.sparray | np.ndarray) -> "SparseRows":
        rows = sparse.csr_array(matrix)
        rows.sort_indices()
        return cls(
            rows.indptr.astype(np.uint64), rows.indices.astype(np.uint32), rows.data.astype(float)
        )


@dataclass(frozen=True)
class LatentWeights:
    """x̃ᵢ = Σₖ Wᵢₖ exp(Qₖ) xₖ / Σₖ Wᵢₖ exp(Qₖ), with Q = B q and q ~ N(0, precision⁻¹).

    These are the manual's equations 3 and 4, with Q a predictive process on knots.
    """

    kernel: sparse.csr_array  # W: observations by cells
    field: np.ndarray  # x: cells
    basis: sparse.csr_array  # B: cells by knots
    precision: sparse.csr_array  # knots by knots

    @classmethod
    def absent(cls, observations: int) -> "LatentWeights":
        empty = sparse.csr_array((0, 0))
        return cls(sparse.csr_array((observations, 0)), np.empty(0), empty, empty)

    @classmethod
    def side_by_side(cls, parts: Sequence["LatentWeights"]) -> "LatentWeights | None":
        """Independent replicates, each with a Q of its own."""
        if not parts:
            return None
        return cls(
            sparse.block_diag([part.kernel for part in parts], "csr"),
            np.concatenate([part.field for part in parts]),
            sparse.block_diag([part.basis for part in parts], "csr"),
            sparse.block_diag([part.precision for part in parts], "csr"),
        )

    @cached_property
    def touches(self) -> sparse.csr_array:
        """Observations by the knots that reach them."""
        return sparse.csr_array(self.kernel @ abs(self.basis))

    @property
    def reached(self) -> np.ndarray:
        return np.flatnonzero(np.diff(self.touches.indptr))

    def draw_knots(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """From the prior, a row a draw."""
        root = np.linalg.cholesky(self.precision.toarray())
        return np.linalg.solve(root.T, rng.standard_normal((len(root), count))).T


class Reach(NamedTuple):
    """`LatentWeights`, cut down to the observations that a knot reaches and to their cells."""

    observations: np.ndarray
    field: np.ndarray
    kernel: SparseRows
    knot_cells: SparseRows
    knot_observations: SparseRows
    precision: SparseRows

    @classmethod
    def of(cls, weights: LatentWeights) -> "Reach":
        touches, observations = weights.touches, weights.reached
        kernel = weights.kernel[observations]
        cells = np.unique(kernel.indices)
        return cls(
            observations,
            weights.field[cells].astype(float),
            SparseRows.of(kernel[:, cells]),
            SparseRows.of(weights.basis[cells].T),
            SparseRows.of(touches[observations].T),
            SparseRows.of(weights.precision),
        )
