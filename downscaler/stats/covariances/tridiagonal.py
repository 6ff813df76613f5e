"""A correlation matrix reduced so that any multiple of the identity can be added in O(n)."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh_tridiagonal, lapack

_BLOCK = 64  # LAPACK's block size, which sets its workspace


@dataclass(frozen=True)
class Spectrum:
    """R = vectors @ diag(values) @ vectors.T."""

    values: np.ndarray
    vectors: np.ndarray

    @property
    def levels(self) -> np.ndarray:
        """The eigenvalues λ at which a function f must be given, to make f(R)."""
        return self.values

    @property
    def determinant(self) -> tuple[np.ndarray, np.ndarray]:
        """Eigenvalues for log |R + κI|, and their multiplicities: empty, since all are 1."""
        return self.values, np.empty(0)

    def forms(self, rows: np.ndarray, functions: np.ndarray) -> np.ndarray:
        """rᵀf(R)r, as (rows, functions), for each r in `rows` (rows, n).

        `functions` is (levels, functions), and has each f at the `levels`.
        """
        return (rows @ self.vectors) ** 2 @ functions

    def with_values(self, values: np.ndarray, kind: type[np.floating]) -> np.ndarray:
        """f(R), (n, n), in the precision `kind`, given f at the `levels`."""
        root = np.multiply(self.vectors, np.sqrt(abs(values)), dtype=kind)
        if values.min() < 0 < values.max():
            return (root * np.sign(values).astype(kind)) @ root.T
        square = root @ root.T  # a product with its own transpose costs half
        return square if values.max() > 0 else np.negative(square, out=square)


@dataclass(frozen=True)
class Tridiagonal:
    """R = H T Hᵀ, with the orthogonal H kept as LAPACK's Householder reflectors."""

    diagonal: np.ndarray
    off_diagonal: np.ndarray
    reflectors: np.ndarray
    scales: np.ndarray

    @classmethod
    def of(cls, matrix: np.ndarray) -> "Tridiagonal":
        """Reduce a symmetric matrix, which is overwritten."""
        n = len(matrix)
        if n < 2:
            return cls(matrix.diagonal().copy(), np.empty(0), np.empty((0, 0)), np.empty(0))
        packed, diagonal, off_diagonal, scales, _ = lapack.dsytrd(
            matrix.T, lower=1, lwork=_BLOCK * n, overwrite_a=1
        )
        return cls(diagonal, off_diagonal, np.asfortranarray(packed[1:, :-1]), scales)

    def _apply(self, columns: np.ndarray, transpose: bool) -> np.ndarray:
        result = np.array(columns, dtype=float, order="F")
        if len(self.scales):
            work = _BLOCK * (columns.shape[1] + _BLOCK + 1)
            result[1:] = lapack.dormqr(
                "L", "T" if transpose else "N", self.reflectors, self.scales, result[1:], work
            )[0]
        return result

    def rotate(self, columns: np.ndarray) -> np.ndarray:
        """HᵀZ, for Z = `columns`, (n, any)."""
        return np.ascontiguousarray(self._apply(columns, transpose=True))

    def forms(self, rotated: np.ndarray, ratios: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """log |R + κI| as (ratios,), and Zᵀ(R + κI)⁻¹Z as (ratios, m, m), given HᵀZ (n, m)."""
        count, (n, width) = len(ratios), rotated.shape
        if not n:
            return np.zeros(count), np.zeros((count, width, width))
        # One system holds them all, with nothing between its blocks.
        pivots, _, solved, failed = lapack.dptsv(
            np.add.outer(ratios, self.diagonal).ravel(),
            np.tile(np.append(self.off_diagonal, 0.0), count)[:-1],
            np.tile(rotated.T, count).T,
            *(True, True, True),
        )
        if failed:
            raise np.linalg.LinAlgError("the matrix is not positive definite")
        forms = (solved.T.reshape(width, count, n) @ rotated).swapaxes(0, 1)
        return np.log(pivots).reshape(count, n).sum(axis=1), forms

    def spectrum(self) -> Spectrum:
        """The eigendecomposition of R, with the eigenvalues in rising order."""
        if len(self.diagonal) < 2:
            return Spectrum(self.diagonal, np.eye(len(self.diagonal)))
        values, vectors = eigh_tridiagonal(self.diagonal, self.off_diagonal, lapack_driver="stevd")
        # Monitors at one place give eigenvalues of zero, which rounding can make negative.
        return Spectrum(np.maximum(values, 0.0), self._apply(vectors, transpose=False))
