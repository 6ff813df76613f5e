"""The correlation between the nuggets of different species at one place, which the paper lacks.

It is U Uᵀ. U starts as a lower triangle with 1 on its diagonal and the working coordinates `below`
it, and each row is then scaled to length 1. The prior's density is proportional to the determinant.
"""

from dataclasses import dataclass

import numpy as np


def _rows(below: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """U, and its diagonal as a column."""
    rows = np.eye(count)
    rows[np.tril_indices(count, -1)] = below
    scales = 1 / np.linalg.norm(rows, axis=1, keepdims=True)
    return rows * scales, scales


def correlations(below: np.ndarray, count: int) -> np.ndarray:
    """U Uᵀ with zeros on its diagonal, (count, count), from `below`, (count (count − 1) / 2,)."""
    rows, _ = _rows(below, count)
    return rows @ rows.T * (1 - np.eye(count))


def log_prior(
    below: np.ndarray, d_correlations: np.ndarray, power: float
) -> tuple[float, np.ndarray]:
    """The prior's log density at `below`, and the log posterior's gradient with respect to it.

    `d_correlations`, (species, species), is the log likelihood's derivative. The prior is raised to
    `power` in the gradient only.
    """
    count = len(d_correlations)
    rows, scales = _rows(below, count)
    d_rows, exponent = 2 * d_correlations @ rows, count + 3
    radial = np.sum(d_rows * rows, axis=1, keepdims=True) + power * exponent
    gradient = (d_rows - radial * rows) * scales
    return exponent * float(np.log(scales).sum()), gradient[np.tril_indices(count, -1)]


@dataclass(frozen=True)
class Pairs:
    """Readings of two species at one place, the earlier species first.

    Where a place has m readings of one and n of the other, each pair has 1 / √(m n) of the
    covariance. Repeats of one species stay independent, and the matrix positive definite.
    """

    rows: tuple[np.ndarray, np.ndarray]
    species: tuple[np.ndarray, np.ndarray]
    weights: np.ndarray

    @classmethod
    def of(cls, places: np.ndarray, species: np.ndarray) -> "Pairs":
        """The pairs among readings with these `places` and `species`, each (readings,)."""
        together = places[:, None] == places
        repeats = np.sum(together & (species[:, None] == species), axis=1)
        i, j = np.nonzero(together & (species[:, None] < species))
        return cls((i, j), (species[i], species[j]), (repeats[i] * repeats[j]) ** -0.5)

    def add(self, matrix: np.ndarray, covariances: np.ndarray) -> None:
        """Add the nuggets' `covariances`, (species, species), to Σ's upper triangle."""
        matrix[self.rows] += self.weights * covariances[self.species]

    def totals(self, values: np.ndarray, count: int) -> np.ndarray:
        """The weighted sums of `values`, (pairs,), as a symmetric matrix, (species, species)."""
        upper = np.zeros((count, count))
        np.add.at(upper, self.species, self.weights * values)
        return upper + upper.T
