"""The likelihood of equation (10) and its gradient, with w and β integrated out.

The model is equation (10) of Guan, Reich, Mulholland and Chang, with the covariance of their
section 3.4. The whole package uses this notation. For species k,

    Yₖ(s) = xₖ(s)ᵀβₖ + wₖ(s) + εₖ(s),    w(s) = L v(s),    εₖ(s) ~ N(0, τₖ²),

where v is independent unit processes with the correlation exp(−φd), and the range is 3/φ km. Days
are independent. C = L Lᵀ, Σ is the covariance of the readings y given β, and Z = [X, y]. β has each
species' coefficients in turn. Values are in the units of each species' transformed readings. A name
`d_x` holds a derivative with respect to x.
"""

from collections.abc import Iterable, Sequence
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
from downscaler.stats.samplers.laplace import Mapper

_GROUP_ROWS = 120  # small days are factorised together, to save calls
_APART_KM = 1e12  # the distance between places on different days, which makes them independent
_LEAST_LOG = -36.0  # of a correlation; a smaller one is lost in rounding, and slows products


@dataclass(frozen=True)
class SpeciesReadings:
    """One day's readings. `xyz` is (readings, 3) in km, and `species` and `values` are (readings,).

    Each row of `design`, (readings, regressors), holds the regressors of that reading's species.
    """

    xyz: np.ndarray
    species: np.ndarray
    design: np.ndarray
    values: np.ndarray


@dataclass(frozen=True, eq=False)
class Block:
    """Independent days that are factorised as one matrix, with their readings sorted by species.

    A place is a position on one day: `xyz` is (places, 3) in km, and `days` is (places,). `places`
    has the place of each reading, and `starts`, (species + 1,), where each species' readings begin.
    `design` and `values` are as in `SpeciesReadings`.
    """

    xyz: np.ndarray
    days: np.ndarray
    places: np.ndarray
    starts: np.ndarray
    design: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, days: Sequence[SpeciesReadings], count: int) -> "Block":
        """The `days` as one block, in a model of `count` species."""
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
        """The distances between places, (places, places), in the precision of the design."""
        apart = np.where(self.days[:, None] == self.days, cdist(self.xyz, self.xyz), _APART_KM)
        return apart.astype(self.design.dtype)

    @cached_property
    def slices(self) -> list[slice]:
        """Each species' readings."""
        return [slice(*ends) for ends in pairwise(self.starts)]

    @property
    def species(self) -> np.ndarray:
        """The species of each reading, (readings,)."""
        return np.repeat(np.arange(len(self.slices)), np.diff(self.starts))

    @cached_property
    def pairs(self) -> Pairs:
        """The pairs of readings whose nuggets may be correlated."""
        return Pairs.of(self.places, self.species)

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
        if covariance.nugget_covariances.any():
            self.pairs.add(upper, covariance.nugget_covariances)
        return correlation, upper

    def terms(self, covariance: CrossCovariance) -> tuple[float, np.ndarray]:
        """log |Σ| and ZᵀΣ⁻¹Z, (coefficients + 1, coefficients + 1), in half the time of `solve`."""
        upper, white = self._matrices(covariance)[1], self._columns.copy()
        log_determinant = factorise(upper)
        whiten(upper, white)
        return log_determinant, white.T @ white

    def solve(self, covariance: CrossCovariance) -> "Solved":
        """Σ⁻¹ and its products, which gradients and predictions need."""
        correlation, inverse = self._matrices(covariance)
        log_determinant = invert(inverse)
        weighted = np.vstack([self.design[rows].T @ inverse[rows] for rows in self.slices])
        forms = np.hstack([weighted[:, rows] @ self.design[rows] for rows in self.slices])
        return Solved(self, correlation, inverse, log_determinant, weighted, forms)


@dataclass(frozen=True)
class Solved:
    """A block's matrices under one covariance. `correlation` is (places, places).

    `inverse` is Σ⁻¹, (readings, readings). `weighted` is XᵀΣ⁻¹, (coefficients, readings), and
    `forms` is XᵀΣ⁻¹X.
    """

    block: Block
    correlation: np.ndarray
    inverse: np.ndarray
    log_determinant: float
    weighted: np.ndarray
    forms: np.ndarray

    @property
    def terms(self) -> tuple[float, np.ndarray]:
        """log |Σ| and ZᵀΣ⁻¹Z, as `Block.terms` gives them."""
        values = self.block.values
        last = np.append(self.weighted @ values, values @ self.inverse @ values)
        return self.log_determinant, np.block([[self.forms, last[:-1, None]], [last]])

    def dual(self, coefficients: np.ndarray) -> np.ndarray:
        """The dual kriging weights Σ⁻¹(y − Xβ), (readings,), for β of shape (coefficients,)."""
        fitted = coefficients.astype(self.inverse.dtype) @ self.weighted
        return self.inverse @ self.block.values - fitted


@dataclass(frozen=True)
class Position:
    """A `point` of the covariance parameters, with its log posterior density and gradient.

    Given the point, β is `mean` + `root` z for a standard normal z. `mean` is (coefficients,), and
    `root` is (coefficients, coefficients).
    """

    point: np.ndarray
    log_density: float
    gradient: np.ndarray
    mean: np.ndarray
    root: np.ndarray


def blocks_of(days: Sequence[SpeciesReadings], count: int) -> list[Block]:
    """The `days` of `count` species in blocks. The largest come first, which suits a pool of
    threads.
    """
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
    def of(cls, block: Block, prior: CoregionalPrior) -> "Basis":
        """The basis of each species' ridge regression, in a `block` that has all the days."""
        origins, axes = [], []
        for k, rows in enumerate(block.slices):
            unit = prior.units[k]
            design, values = block.design[rows] / unit, block.values[rows] / unit
            precision = design.T @ design + np.diag(prior.coefficient_precision[k])
            axes.append(np.linalg.inv(np.linalg.cholesky(precision)).T)
            origins.append(axes[-1] @ (values @ design @ axes[-1]))
        return cls(np.concatenate(origins), block_diag(*axes))

    def transform(self, block: Block) -> Block:
        """The block with the design X `axes` and the values y − X `origin`, in single precision."""
        design, values, size = block.design.copy(), block.values.copy(), block.design.shape[1]
        for k, rows in enumerate(block.slices):
            columns = slice(k * size, (k + 1) * size)
            values[rows] -= design[rows] @ self.origin[columns]
            design[rows] = design[rows] @ self.axes[columns, columns]
        return replace(block, design=design.astype(np.float32), values=values.astype(np.float32))


def evaluate(
    blocks: Sequence[Block],
    prior: CoregionalPrior,
    each: Mapper,
    point: np.ndarray,
    basis: Basis | None = None,
    with_gradient: bool = True,
) -> Position | None:
    """The log posterior at `point`, or None where it has no mass or Σ can't be factorised.

    With P the prior precision of β, Q = XᵀΣ⁻¹X + P, and the information vector h = XᵀΣ⁻¹y, it is

        log prior − (log |Σ| + log |Q| + yᵀΣ⁻¹y − hᵀQ⁻¹h) / 2,

    up to a constant, and β is N(Q⁻¹h, Q⁻¹). With a `basis`, the blocks must have been transformed
    to it. Unless `with_gradient`, the gradient is the prior's alone.
    """
    if not prior.admits(point):
        return None
    covariance, weights = prior.covariance(point), prior.coefficient_precision.ravel()
    precision, information = np.diag(weights), np.zeros(len(weights))
    if basis:
        precision = basis.axes.T * weights @ basis.axes
        information = -weights * basis.origin @ basis.axes
    try:
        if with_gradient:
            solved = list(each(partial(Block.solve, covariance=covariance), blocks))
            terms = [solution.terms for solution in solved]
        else:
            terms = list(each(partial(Block.terms, covariance=covariance), blocks))
        log_determinants, block_forms = zip(*terms, strict=True)
        forms = sum(block_forms, np.zeros(block_forms[0].shape))
        factor = np.linalg.cholesky(forms[:-1, :-1] + precision)
    except np.linalg.LinAlgError:
        return None
    root, information = lapack.dtrtri(factor, lower=1)[0].T, information + forms[-1, :-1]
    mean = root @ (information @ root)
    derivatives: Iterable[Any] = 0 * covariance.cross, 0 * covariance.cross, 0.0
    if with_gradient:
        shares = each(partial(_derivatives, mean, root, covariance.cross, prior.correlated), solved)
        derivatives = map(sum, zip(*shares, strict=True))
    density, gradient = prior.log_density(point, *derivatives)
    deviance = sum(log_determinants) + forms[-1, -1] - information @ mean
    density -= deviance / 2 + np.log(factor.diagonal()).sum()
    if basis:
        density += np.log(basis.axes.diagonal()).sum() - weights @ basis.origin**2 / 2
        mean, root = basis.origin + basis.axes @ mean, basis.axes @ root
    return Position(point, density, gradient, mean, root) if np.isfinite(density) else None


def _derivatives(
    mean: np.ndarray, root: np.ndarray, cross: np.ndarray, correlated: bool, solved: Solved
) -> tuple[np.ndarray, np.ndarray, float]:
    """A block's share of the log likelihood's derivatives by C, the nuggets' covariance and φ.

    The derivative by Σ is (ααᵀ + Σ⁻¹X Var(β) XᵀΣ⁻¹ - Σ⁻¹) / 2, with α the dual. Any error in a
    gradient is made good by the Metropolis step, so single precision will do for it.
    """
    block, dual = solved.block, solved.dual(mean)
    terms = np.vstack([dual, root.T.astype(dual.dtype) @ solved.weighted], dtype=np.float32)
    outer = terms.T @ terms
    d_cross, diagonal, d_distance = _contract(
        outer, solved.inverse, solved.correlation, block.distances_km, block.places, block.starts
    )
    d_nuggets = np.diag(diagonal)
    if correlated:
        rows = block.pairs.rows
        d_nuggets += block.pairs.totals(outer[rows] - solved.inverse[rows], len(cross))
    return d_cross / 2, d_nuggets / 2, -np.sum(d_distance * cross) / 2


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
            correlations = correlation[places[i]]
            for b in range(a, len(nuggets)):
                row, columns = matrix[i, starts[b] : starts[b + 1]], places[starts[b] :]
                scale = cross[a, b]
                for j in range(len(row)):
                    row[j] = scale * correlations[columns[j]]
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
    totals, moments, diagonal = np.zeros((count, count)), np.zeros((count, count)), np.zeros(count)
    for a in range(count):
        for i in range(starts[a], starts[a + 1]):
            correlations, apart = correlation[places[i]], distances[places[i]]
            diagonal[a] += outer[i, i] - inverse[i, i]
            for b in range(a, count):
                first, total, moment = starts[b], 0.0, 0.0
                outer_i, inverse_i, columns = outer[i, first:], inverse[i, first:], places[first:]
                for j in range(starts[b + 1] - first):
                    term = (outer_i[j] - inverse_i[j]) * correlations[columns[j]]
                    total += term
                    moment += term * apart[columns[j]]
                totals[a, b] += total
                moments[a, b] += moment
                totals[b, a], moments[b, a] = totals[a, b], moments[a, b]
    return totals, diagonal, moments
