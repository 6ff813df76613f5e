"""The smoothed proxy with spatially varying weights: Heaton et al. (2012), equations 3 and 4."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import starmap
from typing import Any

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy import sparse

from downscaler.covariates.knots import Knots, knot_positions
from downscaler.covariates.proxy import Proxy
from downscaler.covariates.sites import Sites
from downscaler.covariates.stencil import Stencil
from downscaler.geometry.lattice import Lattice
from downscaler.geometry.sphere import to_xyz
from downscaler.stats.covariances import chebyshev
from downscaler.stats.kriging.from_chain import Perturbation, Perturbations
from downscaler.stats.regression.latent_weights import LatentWeights

_NODES = 14  # values of a lone knot at which x̃ is worked out, to interpolate between
_BLOCK_CELLS = 8  # the side of a block of cells whose sites are worked out draw by draw together
_MOST_SITES = 1024  # in a group, which bounds its memory
_MOST_KEPT = 50_000  # sites whose neighbourhoods are cached
_UNREACHED = -1

# A group of sites: its number, its members, their cells, and their weights and Q's basis on those.
_Neighbourhood = tuple[int, np.ndarray, np.ndarray, sparse.csr_array, Any]


@dataclass(frozen=True, eq=False)
class VaryingWeights(Proxy):
    """Weights fall to 5% at `radius_cells` cells; so does Q's correlation, or at `q_cells`."""

    lattice: Lattice
    resolution_km: float
    radius_cells: int
    knot_count: int
    q_cells: int | None = None

    @property
    def range_km(self) -> float:
        """The distance at which a weight has fallen to 5%: 3 / φ_w (section 2.3, item 5)."""
        return self.radius_cells * self.resolution_km

    @cached_property
    def _centroids(self) -> np.ndarray:
        return to_xyz(self.lattice.latitude, self.lattice.longitude)

    @cached_property
    def knots(self) -> Knots:
        """Q's predictive process (section 2.3, item 6)."""
        positions = knot_positions(self.lattice, self.knot_count)
        range_km = (self.q_cells or self.radius_cells) * self.resolution_km
        return Knots.over(positions, self._centroids, range_km)

    def stencil(self, sites: Sites) -> Stencil:
        """The sites' weights at Q = 0, which are kept in their cache."""
        if self not in sites.cache:
            sites.cache[self] = Stencil.around(
                sites, self.lattice, self._centroids, self.radius_cells, 3 / self.range_km
            )
        return sites.cache[self]

    def at(self, field: np.ndarray, sites: Sites) -> np.ndarray:
        """x̃ of equation 3 at Q = 0, as (sites,), for a `field` (cells,)."""
        return self.stencil(sites).mean(field)

    def latent_weights(self, field: np.ndarray, sites: Sites) -> LatentWeights | None:
        """Equations 3 and 4 at the monitors, as a function of Q. None if there are no knots."""
        if not self.knot_count:
            return None
        cells, kernel = self.stencil(sites).matrix(np.arange(len(sites)))
        return LatentWeights(kernel, field[cells], self.knots.basis[cells], self.knots.precision)

    def perturbations(
        self, field: np.ndarray, sites: Sites, knots: np.ndarray
    ) -> Perturbations | None:
        """x̃ less its value at Q = 0, at the targets, for each row of `knots` (draws, knots).

        Where a single knot reaches a site, this is a Chebyshev series in that knot's value.
        """
        if not self.knot_count:
            return None
        limits = abs(knots).max(axis=0)
        to_coefficients = chebyshev.to_coefficients(_NODES).T.astype(np.float32)

        def among(rows: np.ndarray) -> Iterator[Perturbation]:
            for group, members, cells, kernel, basis in self._neighbourhoods(sites, rows):
                if group >= len(limits):
                    q = basis @ knots.T
                    yield Perturbation(members, _departure(kernel.toarray(), field[cells], q), None)
                    continue
                q = np.outer(basis, limits[group] * chebyshev.nodes(_NODES))
                terms = _departure(kernel, field[cells], q) @ to_coefficients
                scaled = (knots[:, group] / limits[group]).astype(np.float32)
                yield Perturbation(members, terms, chebvander(scaled, _NODES - 1))

        return among

    def _neighbourhoods(self, sites: Sites, rows: np.ndarray) -> Iterable[_Neighbourhood]:
        """Those of all the sites are kept from day to day, unless Q reaches very many."""
        whole = len(rows) == len(sites) and np.array_equal(rows, np.arange(len(rows)))
        if whole and (self, "neighbourhoods") in sites.cache:
            return sites.cache[self, "neighbourhoods"]
        stencil, groups = self.stencil(sites), self._groups[sites.cells[rows]]

        def neighbourhood(group: int, members: np.ndarray) -> _Neighbourhood:
            cells, kernel = stencil.matrix(rows[members])
            basis = self.knots.basis[cells]
            lone = group < basis.shape[1]
            return group, members, cells, kernel, basis.sum(axis=1) if lone else basis

        neighbourhoods = starmap(neighbourhood, _by_group(groups))
        if whole and np.count_nonzero(groups != _UNREACHED) <= _MOST_KEPT:
            return sites.cache.setdefault((self, "neighbourhoods"), list(neighbourhoods))
        return neighbourhoods

    @cached_property
    def _groups(self) -> np.ndarray:
        """For each cell: the one knot that reaches its neighbourhood, or else a block number.

        Block numbers follow the knots' numbers. Near a lone knot x̃ is a smooth function of one
        variable; between several it has to be worked out for every draw.
        """
        lattice, count = self.lattice, self.knots.basis.shape[1]
        cells, knots = self.knots.basis.nonzero()
        where = (lattice.rows[cells], lattice.columns[cells])
        highest, lowest = np.full(lattice.shape, _UNREACHED), np.full(lattice.shape, -count)
        np.maximum.at(highest, where, knots)
        np.maximum.at(lowest, where, -knots)
        highest, lowest = (
            _widen(plane, self.radius_cells)[lattice.rows, lattice.columns]
            for plane in (highest, lowest)
        )
        block = lattice.rows // _BLOCK_CELLS * lattice.shape[1] + lattice.columns // _BLOCK_CELLS
        return np.where((highest == _UNREACHED) | (highest == -lowest), highest, count + block)


def _widen(plane: np.ndarray, radius: int) -> np.ndarray:
    """The maximum over each cell's square neighbourhood."""
    for _ in range(2):
        padded = np.pad(plane, ((radius, radius), (0, 0)), mode="edge")
        plane = np.max([padded[k : k + len(plane)] for k in range(2 * radius + 1)], axis=0).T
    return plane


def _by_group(groups: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    reached = np.flatnonzero(groups != _UNREACHED)
    reached = reached[np.argsort(groups[reached], kind="stable")]
    for members in np.split(reached, np.flatnonzero(np.diff(groups[reached])) + 1):
        for first in range(0, len(members), _MOST_SITES):
            yield groups[members[0]], members[first : first + _MOST_SITES]


def _departure(
    kernel: np.ndarray | sparse.csr_array, field: np.ndarray, q: np.ndarray
) -> np.ndarray:
    """x̃ less its value at Q = 0, for each column of `q`, which holds Q at the cells."""
    exp_q = np.exp(q, dtype=np.float32)
    if sparse.issparse(kernel):
        both = np.column_stack([np.ones(len(exp_q), np.float32), exp_q])
        centred = (field - field.mean()).astype(np.float32)[:, None]
        means = (kernel @ (centred * both)) / (kernel @ both)
        return means[:, 1:] - means[:, :1]
    centred = field - (kernel @ field / kernel.sum(axis=1, dtype=float))[:, None]
    return ((kernel * centred).astype(np.float32) @ exp_q) / (kernel @ exp_q)
