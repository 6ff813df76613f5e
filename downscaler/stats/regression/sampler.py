"""MCMC for y = Xβ + w + ε with the correlation of w fixed: the manual's equation 1.

In the eigenbasis of the correlation matrix, with w integrated out, the observations are
independent with variances σ²(λ + κ), where κ = τ² / σ². An iteration draws

1. κ given β, with σ² integrated out, by Metropolis-Hastings;
2. σ² given κ and β, from its inverse gamma conditional;
3. β given both, from its normal conditional;
4. with latent weights: w given the rest, then each knot of Q given w.

The compiled loops make no arrays and draw no random numbers, which keeps them quick to compile.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from downscaler.compiled import in_place, inner
from downscaler.stats.covariances.shifted import Projected
from downscaler.stats.covariances.tridiagonal import Spectrum
from downscaler.stats.regression.evidence import Evidence
from downscaler.stats.regression.latent_weights import LatentWeights, Reach, SparseRows
from downscaler.stats.regression.priors import Prior
from downscaler.stats.samplers.chain_length import ChainLength

_BATCH = 250  # iterations whose random numbers are drawn together


@dataclass(frozen=True)
class Chain:
    """A row a kept draw. `knots` and `dual` have only every `stride`-th."""

    coefficients: np.ndarray  # β
    spatial: np.ndarray  # σ²
    nugget: np.ndarray  # τ²
    knots: np.ndarray  # Q at the knots
    dual: np.ndarray  # (R + κI)⁻¹ (y - Xβ), in the eigenbasis
    stride: int


class _Problem(NamedTuple):
    """`columns` is [X, y] in the eigenbasis, a row each, with x̃ at the current Q."""

    eigenvalues: np.ndarray
    levels: np.ndarray
    counts: np.ndarray
    columns: np.ndarray
    untilted: np.ndarray  # x̃ at Q = 0
    reached_vectors: np.ndarray
    prior: np.ndarray  # β's precision, and beside it that times its mean
    # σ²'s conditional shape; τ²'s prior shape; both prior scales; the proposal's centre and width.
    constants: np.ndarray


def sample(
    spectrum: Spectrum | Projected,
    design: np.ndarray,
    values: np.ndarray,
    prior: Prior,
    start: Evidence,
    length: ChainLength,
    rng: np.random.Generator,
    weights: LatentWeights | None = None,
) -> Chain:
    """Draw from the posterior. With `weights`, column 1 of `design` is their x̃ at Q = 0."""
    reach = Reach.of(weights or LatentWeights.absent(len(values)))
    p, n, reached = design.shape[1], len(spectrum.values), len(reach.observations)
    count, columns = (
        len(reach.precision.starts) - 1,
        np.vstack([design.T, values]) @ spectrum.vectors,
    )
    shape = prior.spatial.shape + prior.nugget.shape + len(values) / 2
    priors = [shape, prior.nugget.shape, prior.spatial.scale, prior.nugget.scale]
    problem = _Problem(
        spectrum.values,
        *spectrum.determinant,
        columns,
        columns[min(1, p - 1)].copy(),
        np.ascontiguousarray(spectrum.vectors[reach.observations], dtype=np.float32),
        np.column_stack([prior.precision, prior.precision @ prior.mean]).astype(float, order="C"),
        np.array([*priors, start.log_ratio_mean, 0.65 * start.log_ratio_sd]),
    )
    knots, steps, tilts = np.zeros(count), np.ones(count), np.ones(len(reach.field))
    untilted = smooth_all(reach, tilts)
    smoothed, noise, uncoupled = untilted.copy(), np.zeros(reached), sparse.eye_array(reached)
    state = knots, steps, tilts, smoothed, noise, np.empty(len(tilts)), np.zeros(reached)
    sweep = reach, SparseRows.of(uncoupled), state

    # A row an iteration: β, σ² and log κ. Each batch starts from the last row of the one before.
    drawn = np.tile(np.append(prior.mean, [1.0, start.log_ratio_mean]), (_BATCH + 1, 1))
    drawn_knots, duals = np.empty((_BATCH, count)), np.empty((_BATCH, n), np.float32)
    work = np.empty((3, max(n, p))), np.empty((p, p)), np.empty(n, np.float32)
    work[0][0, :n] = columns[-1] - prior.mean @ columns[:-1]  # the residual
    kept, kept_knots, kept_duals = [], [], []
    for first in range(-length.burn, length.draws * length.thin, _BATCH):
        steps_done = np.arange(first, min(first + _BATCH, length.draws * length.thin))
        numbers = np.column_stack(
            [
                rng.logistic(size=(_BATCH, 2)),
                -rng.standard_exponential((_BATCH, 2)),
                rng.standard_gamma(shape, _BATCH),
                rng.standard_normal((_BATCH, p)),
            ]
        )[: len(steps_done)]
        normals = rng.standard_normal((_BATCH, n * bool(reached)), np.float32)
        chances = numbers, normals, _knot_numbers(_BATCH, count, rng)
        _run(problem, sweep, untilted, chances, -first, work, drawn, drawn_knots, duals)
        rows = np.flatnonzero((steps_done >= 0) & ((steps_done + 1) % length.thin == 0))
        kept.append(drawn[rows + 1])
        rows = rows[steps_done[rows] // length.thin % length.stride == 0]
        kept_knots.append(drawn_knots[rows])
        kept_duals.append(duals[rows])
        drawn[0] = drawn[-1]
    beta, (spatial, log_ratio) = np.vstack(kept)[:, :p].copy(), np.vstack(kept)[:, p:].T.copy()
    nugget = spatial * np.exp(log_ratio)
    return Chain(beta, spatial, nugget, np.vstack(kept_knots), np.vstack(kept_duals), length.stride)


def smooth_all(reach: Reach, tilts: np.ndarray) -> np.ndarray:
    """x̃ at the reached observations, given exp(Q) at their cells."""
    starts, cells, weights = reach.kernel
    kernel = sparse.csr_array((weights, cells, starts), (len(starts) - 1, len(tilts)))
    return kernel @ (tilts * reach.field) / (kernel @ tilts)


def draw_knots(
    reach: Reach,
    coupling: SparseRows,
    state: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    slope: float,
    variance: float,
    tuning: bool,
    rng: np.random.Generator,
) -> None:
    """Step 4, in place. `state` is the knots, their steps, exp(Q), x̃ and the pulls.

    A step of 1 proposes a knot from its prior given the others. Where the monitors pin a knot down,
    the burn-in shortens its step. The proposal still leaves the prior unchanged (it is a
    Crank-Nicolson step), so only the likelihood decides.

    The residuals at the reached observations have precision `coupling` / `variance`, and the pulls
    are `coupling` times them. Given w, that matrix is the identity.
    """
    whole = *state, np.empty(len(state[2])), np.zeros(len(state[3]))
    numbers = _knot_numbers(1, len(state[0]), rng)[0]
    _sweep_once((reach, coupling, whole), slope, variance, tuning, numbers)


def _knot_numbers(sweeps: int, knots: int, rng: np.random.Generator) -> np.ndarray:
    """For each knot: the factor on its step, a normal, and the logarithm of a uniform."""
    size = sweeps, knots
    return np.stack(
        [rng.uniform(0.3, 2.0, size), rng.standard_normal(size), -rng.standard_exponential(size)], 2
    )


@in_place
def _run(
    problem: _Problem,
    sweep: tuple[Reach, SparseRows, tuple[np.ndarray, ...]],
    untilted: np.ndarray,
    chances: tuple[np.ndarray, np.ndarray, np.ndarray],
    burn: int,
    work: tuple[np.ndarray, np.ndarray, np.ndarray],
    drawn: np.ndarray,
    drawn_knots: np.ndarray,
    duals: np.ndarray,
) -> None:
    (numbers, normals, knot_numbers), (rows, root, single) = chances, work
    knots, smoothed, noise = sweep[2][0], sweep[2][3], sweep[2][4]
    residual, inverse, weighted, p = rows[0], rows[1], rows[2], len(root)
    for step in range(len(numbers)):
        now = drawn[step + 1]
        now[p + 1], spatial = _draw_variances(problem, residual, drawn[step, p + 1], numbers[step])
        now[p], ratio = spatial, math.exp(now[p + 1])
        for i in range(len(single)):
            inverse[i] = 1 / (problem.eigenvalues[i] + ratio)
        _draw_coefficients(problem, inverse, spatial, numbers[step], weighted, root, now)
        _set_residual(residual, problem.columns, now)
        if len(knots):
            _draw_noise(problem, residual, inverse, spatial, ratio, normals[step], noise)
            _sweep(sweep, now[1], spatial * ratio, step < burn, knot_numbers[step])
            _set_rotated(problem, smoothed, untilted, single)
            for i in range(len(single)):
                moved = problem.untilted[i] + single[i]
                residual[i] -= now[1] * (moved - problem.columns[1, i])
                problem.columns[1, i] = moved
        for j in range(len(knots)):
            drawn_knots[step, j] = knots[j]
        for i in range(len(single)):
            duals[step, i] = residual[i] * inverse[i]


@inner
def _set_residual(residual: np.ndarray, columns: np.ndarray, beta: np.ndarray) -> None:
    p, n = len(columns) - 1, columns.shape[1]
    for i in range(n):
        residual[i] = columns[p, i]
    for a in range(p):
        coefficient = beta[a]
        for i in range(n):
            residual[i] -= coefficient * columns[a, i]


@inner
def _draw_variances(
    problem: _Problem, residual: np.ndarray, log_ratio: float, numbers: np.ndarray
) -> tuple[float, float]:
    """Steps 1 and 2. Returns log κ and σ².

    A logistic proposal fitted at Q = 0 gives nearly independent draws. A random walk follows,
    in case Q has moved the posterior.
    """
    eigenvalues, levels, counts, given = problem[0], problem[1], problem[2], problem.constants
    centre, width, density, scale = given[4], given[5], 0.0, 0.0
    for move in range(-1, 2):  # the first only finds the density where the chain stands
        candidate, odds = log_ratio, 0.0
        if move == 0:
            candidate, now = centre + width * numbers[0], (log_ratio - centre) / width
            odds = 2 * math.log(math.cosh(numbers[0] / 2) / math.cosh(now / 2))
        elif move == 1:
            candidate += 2 * width * numbers[1]
        ratio, squares, log_determinant, product = math.exp(candidate), 0.0, 0.0, 1.0
        for i in range(len(eigenvalues)):
            squares += residual[i] * residual[i] / (eigenvalues[i] + ratio)
        for i in range(len(levels)):
            product *= levels[i] + ratio
            if len(counts) or i % 16 == 15:  # one logarithm serves 16, which can't overflow
                log_determinant += math.log(product) * (counts[i] if len(counts) else 1.0)
                product = 1.0
        log_determinant += math.log(product)
        new_scale = given[2] + given[3] / ratio + squares / 2
        new = -given[1] * candidate - log_determinant / 2 - given[0] * math.log(new_scale)
        if move < 0 or (numbers[2 + move] < new - density + odds and -30 < candidate < 30):
            log_ratio, density, scale = candidate, new, new_scale
    return log_ratio, scale / numbers[4]


@inner
def _draw_coefficients(
    problem: _Problem,
    inverse: np.ndarray,
    spatial: float,
    numbers: np.ndarray,
    weighted: np.ndarray,
    root: np.ndarray,
    beta: np.ndarray,
) -> None:
    """Step 3. Builds the Cholesky factor L of the precision a row at a time."""
    columns, p, n = problem.columns, len(root), len(problem.eigenvalues)
    for a in range(p):
        shift = 0.0
        for i in range(n):
            weighted[i] = columns[a, i] * inverse[i]
            shift += weighted[i] * columns[p, i]
        shift = shift / spatial + problem.prior[a, p]
        for b in range(a + 1):
            entry = 0.0
            for i in range(n):
                entry += weighted[i] * columns[b, i]
            entry = entry / spatial + problem.prior[a, b]
            for c in range(b):
                entry -= root[a, c] * root[b, c]
            root[a, b] = entry / root[b, b] if b < a else math.sqrt(entry)
            shift -= root[a, b] * beta[b] if b < a else 0.0
        beta[a] = shift / root[a, a]
    for a in range(p - 1, -1, -1):
        beta[a] += numbers[5 + a]
        for b in range(a + 1, p):
            beta[a] -= root[b, a] * beta[b]
        beta[a] /= root[a, a]


@inner
def _draw_noise(
    problem: _Problem,
    residual: np.ndarray,
    inverse: np.ndarray,
    spatial: float,
    ratio: float,
    normals: np.ndarray,
    noise: np.ndarray,
) -> None:
    """ε = y - Xβ - w at the observations that Q reaches, for a draw of w. Spends the normals."""
    for i in range(len(normals)):
        share = ratio * inverse[i]
        sd = math.sqrt(spatial * share * problem.eigenvalues[i])
        normals[i] = share * residual[i] + sd * normals[i]
    for j in range(len(noise)):
        total = np.float32(0.0)
        for i in range(len(normals)):
            total += problem.reached_vectors[j, i] * normals[i]
        noise[j] = total


@inner
def _set_rotated(
    problem: _Problem, smoothed: np.ndarray, untilted: np.ndarray, total: np.ndarray
) -> None:
    """The change in x̃ from Q = 0, in the eigenbasis. Only that is summed in single precision."""
    for i in range(len(total)):
        total[i] = 0.0
    for j in range(len(smoothed)):
        change = np.float32(smoothed[j] - untilted[j])
        for i in range(len(total)):
            total[i] += change * problem.reached_vectors[j, i]


@in_place
def _sweep_once(
    sweep: tuple[Reach, SparseRows, tuple[np.ndarray, ...]],
    slope: float,
    variance: float,
    tuning: bool,
    numbers: np.ndarray,
) -> None:
    _sweep(sweep, slope, variance, tuning, numbers)


@inner
def _sweep(
    sweep: tuple[Reach, SparseRows, tuple[np.ndarray, ...]],
    slope: float,
    variance: float,
    tuning: bool,
    numbers: np.ndarray,
) -> None:
    reach, (pair_starts, partners, couplings), state = sweep
    knots, steps, tilts, smoothed, pulls, saved, shifts = state
    cell_starts, cells, basis = reach.knot_cells
    kernel_starts, kernel_cells, kernel = reach.kernel
    starts, observations, _ = reach.knot_observations
    prior_starts, neighbours, precision = reach.precision
    for j in range(len(knots)):
        own = pull = gain = 0.0
        for entry in range(prior_starts[j], prior_starts[j + 1]):
            pull += precision[entry] * knots[neighbours[entry]]
            own += precision[entry] * (neighbours[entry] == j)
        step = steps[j] * numbers[j, 0]
        step = step if step < 1 else 1.0
        change = step * numbers[j, 1] / math.sqrt(own)
        change -= (1 - math.sqrt(1 - step * step)) * pull / own
        for entry in range(cell_starts[j], cell_starts[j + 1]):
            saved[cells[entry]] = tilts[cells[entry]]
            tilts[cells[entry]] *= math.exp(basis[entry] * change)
        for at in range(starts[j], starts[j + 1]):
            i, total, weight_sum = observations[at], 0.0, 0.0
            for entry in range(kernel_starts[i], kernel_starts[i + 1]):
                weight = kernel[entry] * tilts[kernel_cells[entry]]
                total += weight * reach.field[kernel_cells[entry]]
                weight_sum += weight
            shifts[i] = total / weight_sum - smoothed[i]
        for at in range(starts[j], starts[j + 1]):
            i, coupled = observations[at], 0.0
            for entry in range(pair_starts[i], pair_starts[i + 1]):
                coupled += couplings[entry] * shifts[partners[entry]]
            gain += slope * shifts[i] * (pulls[i] - slope * coupled / 2)
        accepted = numbers[j, 2] < gain / variance
        if tuning:  # settles where 40% are accepted
            step = steps[j] * (1.06 if accepted else 0.96)
            steps[j] = step if step < 4 else 4.0
        if accepted:
            knots[j] += change
        else:
            for entry in range(cell_starts[j], cell_starts[j + 1]):
                tilts[cells[entry]] = saved[cells[entry]]
        for at in range(starts[j], starts[j + 1]):
            i = observations[at]
            if accepted:
                smoothed[i] += shifts[i]
                for entry in range(pair_starts[i], pair_starts[i + 1]):
                    pulls[partners[entry]] -= slope * couplings[entry] * shifts[i]
            shifts[i] = 0.0
