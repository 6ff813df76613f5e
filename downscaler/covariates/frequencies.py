"""Spectral covariates: a field split by spatial scale (Reich et al. 2014, sections 2.1 to 2.3)."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from downscaler.covariates.raster import filtered
from downscaler.geometry.lattice import Lattice

Basis = Literal["bernstein", "bspline"]
Frequency = Literal["folded", "paper"]
SplineKnots = Literal["even", "quantiles"]


def basis_functions(
    basis: Basis, count: int, shares: np.ndarray, quantiles_of: np.ndarray | None = None
) -> np.ndarray:
    """Aₖ of equation 8, as (count, *shares.shape), at shares of the highest frequency.

    They sum to 1. Bernstein polynomials (equation 15) are the B-splines that have no inner knots.
    Inner knots are evenly spaced, or else at even quantiles of the shares in `quantiles_of`.
    """
    from scipy.interpolate import BSpline

    degree = count - 1 if basis == "bernstein" else min(3, count - 1)
    knots = np.linspace(0, 1, count - degree + 1)
    if quantiles_of is not None:  # on a tiny grid one could fall on the end, and empty its span
        knots[1:-1] = np.minimum(np.quantile(quantiles_of, knots[1:-1]), 1 - 1e-9)
    knots = np.pad(knots, degree, mode="edge")
    return np.moveaxis(BSpline(knots, np.eye(count), degree)(np.minimum(shares, 1.0)), -1, 0)


@dataclass(frozen=True, eq=False)
class Frequencies:
    """The waves of a lattice. With `reflect`, the field is mirrored so that its edges meet."""

    lattice: Lattice
    frequency: Frequency
    reflect: bool

    @property
    def highest(self) -> float:
        """The frequency whose share is 1, in radians a cell."""
        return 2 * np.pi if self.frequency == "paper" else np.sqrt(2) * np.pi

    @cached_property
    def shares(self) -> np.ndarray:
        """Each wave's frequency δ as a share of the highest, laid out as by `rfft2`."""
        rows, columns = self._source.shape
        steps = np.arange(rows)[:, None] / rows, np.arange(columns // 2 + 1) / columns
        up, across = (2 * np.pi * step for step in steps)
        aliased_up, aliased_across = (2 * np.pi * (-step % 1) for step in steps)
        if self.frequency == "paper":  # equation 14
            delta = np.minimum(np.hypot(up, across), np.hypot(aliased_up, aliased_across))
        else:  # Guan et al. fold each axis alone
            delta = np.hypot(np.minimum(up, aliased_up), across)
        return delta / self.highest

    def basis(self, basis: Basis, count: int, knots: SplineKnots, shares: np.ndarray) -> np.ndarray:
        """`basis_functions`, with any quantiles taken over all of this lattice's waves."""
        if knots == "even":
            return basis_functions(basis, count, shares)
        mirrored = self.shares[:, 1 : (self._source.shape[1] + 1) // 2]  # `rfft2` leaves these out
        return basis_functions(basis, count, shares, np.append(self.shares, mirrored))

    @cached_property
    def _source(self) -> np.ndarray:
        """The cell that gives each position of the raster its value: the nearest, if clipped."""
        from scipy.ndimage import distance_transform_edt

        index = self.lattice.index
        index = index[tuple(distance_transform_edt(index < 0, None, False, True))]
        return np.pad(index, [(0, size * self.reflect) for size in index.shape], mode="symmetric")

    def split(
        self, field: np.ndarray, gains: Iterable[np.ndarray], cells: np.ndarray
    ) -> np.ndarray:
        """X̃ₖ of equation 12, as (cells, gains): the field with its waves scaled by each Aₖ.

        `field` has a value for each cell of the lattice. Each of `gains` is an Aₖ, laid out as
        `shares` is. The transforms are those of equations 10 and 11.
        """
        where = self.lattice.rows[cells], self.lattice.columns[cells]
        return np.column_stack([raster[where] for raster in filtered(field[self._source], gains)])
