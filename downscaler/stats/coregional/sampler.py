"""The posterior of a set of days."""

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
from downscaler.stats.samplers.hamiltonian import hamiltonian_draws

STATES = 40
_MOST_STEPS = 8
_BUDGET = 1.2e9  # operations for an iteration of all the batches; it cuts trajectories short
_DEAR_STEPS = 2  # where it allows no more, single precision and a learnt force are tried
_ROUNDING = 0.003  # the most that single precision may move the log density
_SPOT_CHECKS = 50  # calls from one to the next

Density = Callable[..., Position | None]


@dataclass(frozen=True)
class CoregionalChain:
    """A row a draw. Predictions integrate β out at a few `states`."""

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
    """Each draw of the covariance parameters gives `repeats` rows, each with a β of its own."""
    cost = sum(len(day.values) ** 3 for day in days) + 4 * prior.coefficient_units.size**3
    everything = Block.of(days, len(prior.units))
    if start is None:
        start = prior.start(_residual_variances(everything))
    points, coefficients, states = [], [], []
    kept = np.linspace(0, length.draws - 1, STATES).astype(int)
    with ThreadPoolExecutor(threads) as pool:
        if prior.spatial:
            each = pool.map if threads > 1 and cost > 1e7 else map
            blocks = blocks_of(days, len(prior.units))
            density: Density = partial(evaluate, blocks, prior, each)
            steps = int(np.clip(_BUDGET * prior.power // cost, 1, _MOST_STEPS))
            quick = None
            if steps <= _DEAR_STEPS:
                basis = Basis.of(everything, prior)
                single = partial(
                    evaluate, list(map(basis.single, blocks)), prior, each, basis=basis
                )
                density = _InSingle(single, density)
                quick = partial(density, slopes=False)
            positions = hamiltonian_draws(density, start, length, steps, rng, quick)
        else:
            positions = _gibbs_draws(everything, prior, start, length, rng)
        for number, now in enumerate(positions):
            for _ in range(repeats):
                points.append(now.point)
                coefficients.append(now.mean + now.root @ rng.standard_normal(len(now.mean)))
            states += [now] * (number in kept)
    return CoregionalChain(np.array(points), np.array(coefficients), states)


@dataclass
class _InSingle:
    """Single precision, until a spot check finds it wanting. Where it fails, double is tried."""

    single: Density
    double: Density
    calls: int = 0
    sound: bool = True

    def __call__(self, point: np.ndarray, slopes: bool = True) -> Position | None:
        if not self.sound:
            return self.double(point, slopes=slopes)
        found, self.calls = self.single(point, slopes=slopes), self.calls + 1
        if found and self.calls % _SPOT_CHECKS != 1:
            return found
        exact = self.double(point, slopes=slopes)
        if found and exact:
            self.sound = abs(found.density - exact.density) <= _ROUNDING
        return found if found and self.sound else exact


def _residual_variances(block: Block) -> np.ndarray:
    """Of each species about its least-squares fit, or NaN where it has too few rows."""
    variances = np.full(len(block.slices), np.nan)
    for k, rows in enumerate(block.slices):
        design, values = block.design[rows], block.values[rows]
        if (spare := len(values) - design.shape[1]) > 4:
            variances[k] = (
                np.sum((values - design @ np.linalg.lstsq(design, values)[0]) ** 2) / spare
            )
    return variances


def _gibbs_draws(
    block: Block,
    prior: CoregionalPrior,
    start: np.ndarray,
    length: ChainLength,
    rng: np.random.Generator,
) -> Iterator[Position]:
    """With no spatial term, each species is a regression with conjugate priors."""
    both = np.column_stack([block.design, block.values])
    forms = np.array([both[rows].T @ both[rows] for rows in block.slices])
    prior_precision = prior.coefficient_precision[:, None] * np.eye(block.design.shape[1])
    point, count = start, len(prior.units)
    for step in range(-length.burn, length.draws * length.thin):
        scaled = forms / prior.covariance(point).nuggets[:, None, None]
        roots = np.linalg.inv(np.linalg.cholesky(scaled[:, :-1, :-1] + prior_precision)).mT
        means = roots @ (roots.mT @ scaled[:, :-1, -1:])
        if step >= 0 and (step + 1) % length.thin == 0:
            yield Position(point, 0.0, 0 * point, means.ravel(), block_diag(*roots))
        beta = (means + roots @ rng.standard_normal(means.shape))[..., 0]
        weights = np.column_stack([-beta, np.ones(count)])
        squares = np.einsum("ka,kab,kb->k", weights, forms, weights) / prior.units**2
        shapes = prior.power * NUGGET_SHAPE + np.diff(block.starts) / 2
        logs = np.log(prior.power * NUGGET_SCALE + np.maximum(squares, 0.0) / 2)
        point = start.copy()
        point[-count - 1 : -1] = np.minimum(logs - np.log(rng.gamma(shapes) + 1e-300), 20.0)
