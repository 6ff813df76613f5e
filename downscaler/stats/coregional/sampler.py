"""MCMC for equation (10), on a set of days."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import block_diag

from downscaler.stats.coregional.likelihood import (
    Basis,
    Block,
    Position,
    SpeciesReadings,
    blocks_of,
    evaluate,
)
from downscaler.stats.coregional.parameters import NUGGET_SCALE, NUGGET_SHAPE, CoregionalPrior
from downscaler.stats.samplers.chain_length import ChainLength
from downscaler.stats.samplers.hamiltonian import MOST_STEPS, hamiltonian_draws

STATES = 40  # draws that predictions use; each costs a factorisation
_BUDGET = 1.2e9  # operations for an iteration of all the batches; it cuts trajectories short
_FEW_STEPS = 2  # where it allows no more, single precision and a surrogate gradient are tried
_ROUNDING = 0.003  # the most that single precision may move the log density
_SPOT_CHECKS = 50  # calls from one to the next

Density = Callable[..., Position | None]


@dataclass(frozen=True)
class CoregionalChain:
    """The covariance parameters' `points`, (draws, parameters), and β, (draws, coefficients).

    Predictions integrate β out at a few `states`.
    """

    points: np.ndarray
    coefficients: np.ndarray
    states: list[Position]


def sample_coregional(
    days: Sequence[SpeciesReadings],
    prior: CoregionalPrior,
    length: ChainLength,
    rng: np.random.Generator,
    threads: int = 1,
    start: np.ndarray | None = None,
    repeats: int = 1,
) -> CoregionalChain:
    """The posterior of the `days`, by Hamiltonian Monte Carlo with w and β integrated out.

    Without w it is by Gibbs sampling. `start` is a point of the `prior`. Each draw of the
    covariance parameters gives `repeats` rows, each with a new β.
    """
    cost = sum(len(day.values) ** 3 for day in days) + 4 * prior.coefficient_units.size**3
    all_days = Block.of(days, len(prior.units))
    if start is None:
        start = prior.start(_residual_variances(all_days))
    points, coefficients, states = [], [], []
    kept = np.linspace(0, length.draws - 1, STATES).astype(int)
    with ThreadPoolExecutor(threads) as pool:
        if prior.spatial:
            each = pool.map if threads > 1 and cost > 1e7 else map
            blocks = blocks_of(days, len(prior.units))
            density: Density = partial(evaluate, blocks, prior, each)
            steps = int(np.clip(_BUDGET * prior.power // cost, 1, MOST_STEPS))
            density_only = None
            if steps <= _FEW_STEPS:
                basis = Basis.of(all_days, prior)
                transformed = list(map(basis.transform, blocks))
                single = partial(evaluate, transformed, prior, each, basis=basis)
                density = _SinglePrecision(single, density)
                density_only = partial(density, with_gradient=False)
            positions = hamiltonian_draws(density, start, length, steps, rng, density_only)
        else:
            positions = _gibbs_draws(all_days, prior, start, length, rng)
        for number, now in enumerate(positions):
            for _ in range(repeats):
                points.append(now.point)
                coefficients.append(now.mean + now.root @ rng.standard_normal(len(now.mean)))
            states += [now] * (number in kept)
    return CoregionalChain(np.array(points), np.array(coefficients), states)


@dataclass
class _SinglePrecision:
    """Single precision, until a spot check finds it wanting. Where it fails, double is tried."""

    single: Density
    double: Density
    calls: int = 0
    sound: bool = True

    def __call__(self, point: np.ndarray, with_gradient: bool = True) -> Position | None:
        if not self.sound:
            return self.double(point, with_gradient=with_gradient)
        rounded, self.calls = self.single(point, with_gradient=with_gradient), self.calls + 1
        if rounded and self.calls % _SPOT_CHECKS != 1:
            return rounded
        exact = self.double(point, with_gradient=with_gradient)
        if rounded and exact:
            self.sound = abs(rounded.log_density - exact.log_density) <= _ROUNDING
        return rounded if rounded and self.sound else exact


def _residual_variances(block: Block) -> np.ndarray:
    """Of each species about its least-squares fit, or NaN where it has too few rows."""
    variances = np.full(len(block.slices), np.nan)
    for k, rows in enumerate(block.slices):
        design, values = block.design[rows], block.values[rows]
        if (degrees := len(values) - design.shape[1]) > 4:
            residuals = values - design @ np.linalg.lstsq(design, values)[0]
            variances[k] = np.sum(residuals**2) / degrees
    return variances


def _gibbs_draws(
    block: Block,
    prior: CoregionalPrior,
    start: np.ndarray,
    length: ChainLength,
    rng: np.random.Generator,
) -> Iterator[Position]:
    """With no spatial term, each species is a regression with conjugate priors."""
    columns = np.column_stack([block.design, block.values])
    forms = np.array([columns[rows].T @ columns[rows] for rows in block.slices])
    prior_precision = prior.coefficient_precision[:, None] * np.eye(block.design.shape[1])
    point, count = start, len(prior.units)
    for step in length.steps:
        scaled = forms / prior.covariance(point).nuggets[:, None, None]
        roots = np.linalg.inv(np.linalg.cholesky(scaled[:, :-1, :-1] + prior_precision)).mT
        means = roots @ (roots.mT @ scaled[:, :-1, -1:])
        if length.keeps(step):
            yield Position(point, 0.0, 0 * point, means.ravel(), block_diag(*roots))
        beta = (means + roots @ rng.standard_normal(means.shape))[..., 0]
        weights = np.column_stack([-beta, np.ones(count)])
        squares = np.einsum("ka,kab,kb->k", weights, forms, weights) / prior.units**2
        shapes = prior.power * NUGGET_SHAPE + np.diff(block.starts) / 2
        logs = np.log(prior.power * NUGGET_SCALE + np.maximum(squares, 0.0) / 2)
        point = start.copy()
        point[prior.log_nuggets] = np.minimum(logs - np.log(rng.gamma(shapes) + 1e-300), 20.0)
