"""A regressor that is a weighted mean of cells, with weights scaled by a latent process."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse


class SparseRows(NamedTuple):
    """A compressed sparse row (CSR) matrix, in a form that compiled code can take."""

    starts: np.ndarray
    columns: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, matrix: sparse.sparray | np.ndarray) -> "SparseRows":
        """The matrix, with each row's columns in rising order."""
        rows = sparse.csr_array(matrix)
        rows.sort_indices()
        starts, columns = rows.indptr.astype(np.uint64), rows.indices.astype(np.uint32)
        return cls(starts, columns, rows.data.astype(float))


@dataclass(frozen=True)
class LatentWeights:
    """x̃ᵢ = Σₖ Wᵢₖ exp(Qₖ) xₖ / Σₖ Wᵢₖ exp(Qₖ), with Q = B q and q ~ N(0, precision⁻¹).

    These are equations 3 and 4 of Heaton et al. (2012), with Q a predictive process on knots.
    """

    kernel: sparse.csr_array  # W: observations by cells
    field: np.ndarray  # x: cells
    basis: sparse.csr_array  # B: cells by knots
    precision: sparse.csr_array  # knots by knots

    @classmethod
    def absent(cls, observations: int) -> "LatentWeights":
        """Weights with no cells and no knots, which reach no observation."""
        empty = sparse.csr_array((0, 0))
        return cls(sparse.csr_array((observations, 0)), np.empty(0), empty, empty)

    @classmethod
    def side_by_side(cls, replicates: Sequence["LatentWeights"]) -> "LatentWeights | None":
        """Independent replicates, each with a Q of its own."""
        if not replicates:
            return None
        return cls(
            sparse.block_diag([weights.kernel for weights in replicates], "csr"),
            np.concatenate([weights.field for weights in replicates]),
            sparse.block_diag([weights.basis for weights in replicates], "csr"),
            sparse.block_diag([weights.precision for weights in replicates], "csr"),
        )

    @cached_property
    def touches(self) -> sparse.csr_array:
        """Observations by the knots that reach them."""
        return sparse.csr_array(self.kernel @ abs(self.basis))

    @property
    def reached(self) -> np.ndarray:
        """The rows of the observations whose x̃ depends on some knot."""
        return np.flatnonzero(np.diff(self.touches.indptr))

    def departures(self, knots: np.ndarray) -> np.ndarray:
        """x̃ less its value x̃⁰ at Q = 0: (`reached` observations, draws), given q (draws, knots).

        It is Σₖ Wᵢₖ (exp Qₖ − 1) (xₖ − x̃⁰ᵢ) / Σₖ Wᵢₖ exp Qₖ, so only the cells with a Q count.
        """
        kernel, cells = self.kernel[self.reached], np.flatnonzero(np.diff(self.basis.indptr))
        totals = kernel.sum(axis=1, dtype=float)
        near = kernel[:, cells].tocoo()
        offsets = self.field[cells][near.col] - (kernel @ self.field / totals)[near.row]
        shares = (near.data / totals[near.row]).astype(np.float32)
        growth = self.basis[cells].astype(np.float32) @ np.ascontiguousarray(knots.T, np.float32)
        np.expm1(growth, out=growth)
        moved, added = (
            sparse.csr_array((entries, near.coords), near.shape) @ growth
            for entries in (shares * offsets.astype(np.float32), shares)
        )
        return moved / (1 + added)

    def draw_knots(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draws of q from its prior, as (count, knots)."""
        root = np.linalg.cholesky(self.precision.toarray())
        return np.linalg.solve(root.T, rng.standard_normal((len(root), count))).T


class Reach(NamedTuple):
    """`LatentWeights`, cut down to the observations that a knot reaches and to their cells."""

    observations: np.ndarray  # their rows among all the observations
    field: np.ndarray  # x: cells
    kernel: SparseRows  # W: observations by cells
    knot_cells: SparseRows  # Bᵀ: knots by cells
    knot_observations: SparseRows  # knots by the observations that they reach
    precision: SparseRows  # knots by knots

    @classmethod
    def of(cls, weights: LatentWeights) -> "Reach":
        """Cut `weights` down, and number the remaining observations and cells afresh."""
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
