"""The likelihood of equation 10 and its gradient, with w and β integrated out."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.linalg import block_diag, lapack
from scipy.spatial.distance import cdist

from downscaler.compiled import compiled, in_place
from downscaler.stats.coregional.nuggets import Pairs
from downscaler.stats.coregional.parameters import CoregionalPrior, CrossCovariance
from downscaler.stats.covariances.cholesky import factorise, invert, whiten

_GROUP_ROWS = 120  # small days are factorised together, to save calls
_APART_KM = 1e12
_LEAST_LOG = -36.0  # of a correlation; a smaller one is lost in rounding, and slows products


@dataclass(frozen=True)
class SpeciesReadings:
    """One day's observations. Each row of `design` holds the regressors of its own species."""

    xyz: np.ndarray
    species: np.ndarray
    design: np.ndarray
    values: np.ndarray


@dataclass(frozen=True, eq=False)
class Block:
    """Independent days with one covariance matrix, their rows sorted by species."""

    xyz: np.ndarray  # of each place
    days: np.ndarray  # of each place
    places: np.ndarray
    starts: np.ndarray  # of each species' rows
    design: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, days: Sequence[SpeciesReadings], count: int) -> "Block":
        where = np.vstack([np.insert(day.xyz, 0, t, axis=1) for t, day in enumerate(days)])
        species = np.concatenate([day.species for day in days])
        order = np.argsort(species, kind="stable")
        distinct, places = np.unique(where[order], axis=0, return_inverse=True)
        return cls(
            distinct[:, 1:],
            distinct[:, 0],
            places.astype(np.uint32),
            np.searchsorted(species[order], np.arange(count + 1)),
            np.vstack([day.design for day in days])[order],
            np.concatenate([day.values for day in days])[order],
        )

    @cached_property
    def distances_km(self) -> np.ndarray:
        apart = np.where(self.days[:, None] == self.days, cdist(self.xyz, self.xyz), _APART_KM)
        return apart.astype(self.design.dtype)

    @cached_property
    def slices(self) -> list[slice]:
        return [slice(*ends) for ends in pairwise(self.starts)]

    @cached_property
    def pairs(self) -> Pairs:
        return Pairs.of(self.places, np.repeat(np.arange(len(self.slices)), np.diff(self.starts)))

    @cached_property
    def _columns(self) -> np.ndarray:
        """Z = [X, y], with each species' coefficients in columns of their own."""
        design = block_diag(*(self.design[rows] for rows in self.slices))
        return np.column_stack([design, self.values])

    def _matrices(self, covariance: CrossCovariance) -> tuple[np.ndarray, np.ndarray]:
        """The places' correlation, and the upper triangle of Σ, in the precision of the design."""
        kind, logs = self.design.dtype, self.distances_km * float(-3 / covariance.range_km)
        correlation = np.exp(np.maximum(logs, _LEAST_LOG)) * (logs > _LEAST_LOG)
        upper, cross = np.empty((len(self.places),) * 2, kind), covariance.cross.astype(kind)
        _fill(correlation, self.places, self.starts, cross, covariance.nuggets, upper)
        if covariance.shared.any():
            self.pairs.add(upper, covariance.shared)
        return correlation, upper

    def terms(self, covariance: CrossCovariance) -> tuple[float, np.ndarray]:
        """log |Σ| and ZᵀΣ⁻¹Z, in half the time that `solve` takes."""
        upper, white = self._matrices(covariance)[1], self._columns.copy()
        log_determinant = factorise(upper)
        whiten(upper, white)
        return log_determinant, white.T @ white

    def solve(self, covariance: CrossCovariance) -> "Solved":
        correlation, inverse = self._matrices(covariance)
        log_determinant = invert(inverse)
        weighted = np.vstack([self.design[rows].T @ inverse[rows] for rows in self.slices])
        forms = np.hstack([weighted[:, rows] @ self.design[rows] for rows in self.slices])
        return Solved(self, correlation, inverse, log_determinant, weighted, forms)


@dataclass(frozen=True)
class Solved:
    block: Block
    correlation: np.ndarray  # between places
    inverse: np.ndarray  # Σ⁻¹
    log_determinant: float
    weighted: np.ndarray  # XᵀΣ⁻¹
    forms: np.ndarray  # XᵀΣ⁻¹X

    @property
    def terms(self) -> tuple[float, np.ndarray]:
        """As `Block.terms`."""
        values = self.block.values
        last = np.append(self.weighted @ values, values @ self.inverse @ values)
        return self.log_determinant, np.block([[self.forms, last[:-1, None]], [last]])

    def dual(self, coefficients: np.ndarray) -> np.ndarray:
        """Σ⁻¹(y - Xβ)."""
        return (
            self.inverse @ self.block.values
            - coefficients.astype(self.inverse.dtype) @ self.weighted
        )


@dataclass(frozen=True)
class Position:
    """Given the covariance parameters at `point`, β is normal: `mean` + `root` z."""

    point: np.ndarray
    density: float
    gradient: np.ndarray
    mean: np.ndarray
    root: np.ndarray


def blocks_of(days: Sequence[SpeciesReadings], count: int) -> list[Block]:
    """The largest first, which shares them out best."""
    groups: list[list[SpeciesReadings]] = []
    rows = _GROUP_ROWS
    for day in sorted(days, key=lambda day: -len(day.values)):
        if rows + len(day.values) > _GROUP_ROWS:
            groups.append([])
            rows = 0
        groups[-1].append(day)
        rows += len(day.values)
    return [Block.of(group, count) for group in groups]


@dataclass(frozen=True)
class Basis:
    """β = `origin` + `axes` γ, in which the design is near orthonormal and the values near zero.

    Single precision then loses little.
    """

    origin: np.ndarray
    axes: np.ndarray

    @classmethod
    def of(cls, everything: Block, prior: CoregionalPrior) -> "Basis":
        origins, axes = [], []
        for k, rows in enumerate(everything.slices):
            design, values = (
                one[rows] / prior.units[k] for one in (everything.design, everything.values)
            )
            precision = design.T @ design + np.diag(prior.coefficient_precision[k])
            axes.append(np.linalg.inv(np.linalg.cholesky(precision)).T)
            origins.append(axes[-1] @ (values @ design @ axes[-1]))
        return cls(np.concatenate(origins), block_diag(*axes))

    def single(self, block: Block) -> Block:
        design, values, size = block.design.copy(), block.values.copy(), block.design.shape[1]
        for k, rows in enumerate(block.slices):
            own = slice(k * size, (k + 1) * size)
            values[rows] -= design[rows] @ self.origin[own]
            design[rows] = design[rows] @ self.axes[own, own]
        return replace(block, design=design.astype(np.float32), values=values.astype(np.float32))


def evaluate(
    blocks: Sequence[Block],
    prior: CoregionalPrior,
    each: Callable[..., Iterable[Any]],
    point: np.ndarray,
    basis: Basis | None = None,
    slopes: bool = True,
) -> Position | None:
    """`each` is `map`, or a pool's. None where the matrices can't be factorised.

    With a `basis`, the blocks are in its terms. Without `slopes`, the gradient is the prior's.
    """
    if not prior.admits(point):
        return None
    covariance, weights = prior.covariance(point), prior.coefficient_precision.ravel()
    precision, pull = np.diag(weights), np.zeros(len(weights))
    if basis:
        precision, pull = basis.axes.T * weights @ basis.axes, -weights * basis.origin @ basis.axes
    try:
        solved = list(each(partial(Block.solve, covariance=covariance), blocks if slopes else []))
        quick = each(partial(Block.terms, covariance=covariance), [] if slopes else blocks)
        log_determinants, parts = zip(*(one.terms for one in solved), *quick, strict=True)
        forms = sum(parts, np.zeros(parts[0].shape))
        factor = np.linalg.cholesky(forms[:-1, :-1] + precision)
    except np.linalg.LinAlgError:
        return None
    root, pull = lapack.dtrtri(factor, lower=1)[0].T, pull + forms[-1, :-1]
    mean = root @ (pull @ root)
    by: Iterable[Any] = 0 * covariance.cross, 0 * covariance.cross, 0.0
    if slopes:
        shares = each(partial(_derivatives, mean, root, covariance.cross, prior.correlated), solved)
        by = map(sum, zip(*shares, strict=True))
    density, gradient = prior.log_density(point, *by)
    misfit = sum(log_determinants) + forms[-1, -1] - pull @ mean
    density -= misfit / 2 + np.log(factor.diagonal()).sum()
    if basis:
        density += np.log(basis.axes.diagonal()).sum() - weights @ basis.origin**2 / 2
        mean, root = basis.origin + basis.axes @ mean, basis.axes @ root
    return Position(point, density, gradient, mean, root) if np.isfinite(density) else None


def _derivatives(
    mean: np.ndarray, root: np.ndarray, cross: np.ndarray, correlated: bool, solved: Solved
) -> tuple[np.ndarray, np.ndarray, float]:
    """A block's share of the derivatives by C, the nuggets and the decay.

    The derivative by Σ is (ααᵀ + Σ⁻¹X Var(β) XᵀΣ⁻¹ - Σ⁻¹) / 2, with α the dual. Any error in a
    gradient is made good by the Metropolis step, so single precision will do for it.
    """
    block, dual = solved.block, solved.dual(mean)
    terms = np.vstack([dual, root.T.astype(dual.dtype) @ solved.weighted], dtype=np.float32)
    outer = terms.T @ terms
    by_cross, diagonal, by_distance = _contract(
        outer,
        solved.inverse,
        solved.correlation,
        block.distances_km,
        block.places,
        block.starts,
    )
    by_nuggets = np.diag(diagonal)
    if correlated:
        rows = block.pairs.rows
        by_nuggets += block.pairs.totals(outer[rows] - solved.inverse[rows], len(cross))
    return by_cross / 2, by_nuggets / 2, -np.sum(by_distance * cross) / 2


@in_place
def _fill(
    correlation: np.ndarray,
    places: np.ndarray,
    starts: np.ndarray,
    cross: np.ndarray,
    nuggets: np.ndarray,
    matrix: np.ndarray,
) -> None:
    """The upper triangle of Σ."""
    for a in range(len(nuggets)):
        for i in range(starts[a], starts[a + 1]):
            own = correlation[places[i]]
            for b in range(a, len(nuggets)):
                row, others = matrix[i, starts[b] : starts[b + 1]], places[starts[b] :]
                scale = cross[a, b]
                for j in range(len(row)):
                    row[j] = scale * own[others[j]]
            matrix[i, i] += nuggets[a]


@compiled
def _contract(
    outer: np.ndarray,
    inverse: np.ndarray,
    correlation: np.ndarray,
    distances: np.ndarray,
    places: np.ndarray,
    starts: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Sums of `outer` - `inverse` over each pair of species: times R, alone, and times R d."""
    count = len(starts) - 1
    plain, far, diagonal = np.zeros((count, count)), np.zeros((count, count)), np.zeros(count)
    for a in range(count):
        for i in range(starts[a], starts[a + 1]):
            own, apart = correlation[places[i]], distances[places[i]]
            diagonal[a] += outer[i, i] - inverse[i, i]
            for b in range(a, count):
                first, total, moment = starts[b], 0.0, 0.0
                left, right, others = outer[i, first:], inverse[i, first:], places[first:]
                for j in range(starts[b + 1] - first):
                    term = (left[j] - right[j]) * own[others[j]]
                    total += term
                    moment += term * apart[others[j]]
                plain[a, b] += total
                far[a, b] += moment
                plain[b, a], far[b, a] = plain[a, b], far[a, b]
    return plain, diagonal, far
