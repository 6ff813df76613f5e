"""MCMC for y = Xβ + w + ε with the correlation of w fixed: Heaton et al. (2012), equation 1.

That manual's β₀(s) is w here, with covariance σ²R, and ε has variance τ². Its section 2.3 draws w
and conditions on it. This sampler integrates w out where it can.

In the eigenbasis of the correlation matrix, with w integrated out, the observations are
independent with variances σ²(λ + κ), where λ is an eigenvalue and κ = τ² / σ². An iteration draws

1. κ given β, with σ² integrated out, by Metropolis-Hastings;
2. σ² given κ and β, from its inverse gamma conditional;
3. β given both, from its normal conditional;
4. with latent weights: w given the rest, then each knot of Q given w (section 2.3, items 2 and 6).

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
_PROPOSAL_SCALE = 0.65  # of log κ's logistic, in posterior sds: at 0.55 their variances would match
_LOG_RATIO_LIMIT = 30  # |log κ| stays below this, so that 16 factors λ + κ can't overflow
_STEP_JITTER = 0.3, 2.0  # a knot's step is multiplied by a uniform number between these
_LENGTHEN, _SHORTEN = 1.06, 0.96  # tune a step after a move and a refusal, so that 40% are moves
_LONGEST_STEP = 4.0  # at which even the least jitter gives a step of 1


@dataclass(frozen=True)
class Chain:
    """Posterior draws, a row each. `knots` has only every `stride`-th draw."""

    coefficients: np.ndarray  # β: (draws, regressors)
    spatial: np.ndarray  # σ²: (draws,)
    nugget: np.ndarray  # τ²: (draws,)
    knots: np.ndarray  # Q at the knots: (strided draws, knots)
    stride: int


class KnotState(NamedTuple):
    """What step 4 updates in place. Cells and observations are those of a `Reach`."""

    knots: np.ndarray  # Q at the knots
    steps: np.ndarray  # each knot's step length
    exp_q: np.ndarray  # exp(Q) at the cells
    smoothed: np.ndarray  # x̃ at the observations
    information: np.ndarray  # the coupling times the residuals, at the observations

    @classmethod
    def at_zero(cls, reach: Reach) -> "KnotState":
        """The state with Q = 0, and steps of 1."""
        knots, exp_q = np.zeros(len(reach.precision.starts) - 1), np.ones(len(reach.field))
        smoothed = smooth_all(reach, exp_q)
        return cls(knots, np.ones(len(knots)), exp_q, smoothed, np.zeros(len(smoothed)))


class _Sweep(NamedTuple):
    reach: Reach
    coupling: SparseRows
    state: KnotState
    saved_exp_q: np.ndarray  # to restore if a move is refused
    shifts: np.ndarray  # a move's change in x̃, and zero between moves


class _Problem(NamedTuple):
    eigenvalues: np.ndarray
    levels: np.ndarray  # these two are `Spectrum.determinant`
    counts: np.ndarray
    columns: np.ndarray  # [X, y] in the eigenbasis, a row each, with x̃ at the current Q
    rotated_at_zero: np.ndarray  # x̃ at Q = 0, in the eigenbasis
    smoothed_at_zero: np.ndarray  # x̃ at Q = 0, at the reached observations
    reached_vectors: np.ndarray  # those observations' rows of the eigenvectors
    prior_precision: np.ndarray  # of β
    prior_information: np.ndarray  # that precision times β's prior mean
    shape: float  # of σ²'s conditional
    nugget_shape: float  # these three are of the inverse gamma priors
    nugget_scale: float
    spatial_scale: float
    centre: float  # these two are of the proposal for log κ
    width: float


class _Variates(NamedTuple):
    """The random numbers of steps 1 to 3, and of the draw of w, a row an iteration."""

    logistics: np.ndarray  # these two have a column for each move of κ
    log_uniforms: np.ndarray
    gammas: np.ndarray
    beta_normals: np.ndarray
    noise_normals: np.ndarray


class _KnotVariates(NamedTuple):
    """The random numbers of step 4, each (sweeps, knots)."""

    jitters: np.ndarray
    normals: np.ndarray
    log_uniforms: np.ndarray


class _Batch(NamedTuple):
    """A batch's draws, a row an iteration, and the room that the compiled loops work in."""

    beta: np.ndarray
    spatial: np.ndarray
    log_ratio: np.ndarray  # the last is where the next batch starts
    knots: np.ndarray
    # In the eigenbasis, a row each: y - Xβ, 1 / (λ + κ), and a column of X times that. As three
    # arrays they would be vectorised differently, which changes the rounding of the draws.
    rows: np.ndarray
    root: np.ndarray  # the Cholesky factor of β's conditional precision
    change: np.ndarray  # x̃ less its value at Q = 0, in the eigenbasis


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
    """Draw β, σ², τ² and Q from their posterior, given R's `spectrum`.

    `design` is X, (observations, regressors), and `values` is y, (observations,). With `weights`,
    column 1 of `design` is their x̃ at Q = 0. `start` centres and scales the proposal for log κ.
    """
    reach = Reach.of(weights or LatentWeights.absent(len(values)))
    state, p, n = KnotState.at_zero(reach), design.shape[1], len(spectrum.values)
    count, reached = len(state.knots), len(reach.observations)
    uncoupled = SparseRows.of(sparse.eye_array(reached))
    sweep = _Sweep(reach, uncoupled, state, np.empty_like(state.exp_q), np.zeros(reached))
    columns = np.vstack([design.T, values]) @ spectrum.vectors
    problem = _Problem(
        spectrum.values,
        *spectrum.determinant,
        columns,
        rotated_at_zero=columns[min(1, p - 1)].copy(),
        smoothed_at_zero=state.smoothed.copy(),
        reached_vectors=np.ascontiguousarray(spectrum.vectors[reach.observations], np.float32),
        prior_precision=np.array(prior.precision, float, order="C"),
        prior_information=np.array(prior.precision @ prior.mean, float),
        shape=prior.spatial.shape + prior.nugget.shape + len(values) / 2,
        nugget_shape=float(prior.nugget.shape),
        nugget_scale=float(prior.nugget.scale),
        spatial_scale=float(prior.spatial.scale),
        centre=float(start.log_ratio_mean),
        width=_PROPOSAL_SCALE * float(start.log_ratio_sd),
    )
    batch = _Batch(
        beta=np.empty((_BATCH, p)),
        spatial=np.empty(_BATCH),
        log_ratio=np.full(_BATCH, problem.centre),
        knots=np.empty((_BATCH, count)),
        rows=np.tile(columns[-1] - prior.mean @ columns[:-1], (3, 1)),
        root=np.empty((p, p)),
        change=np.empty(n, np.float32),
    )
    kept = []
    for first in range(-length.burn, length.draws * length.thin, _BATCH):
        steps = np.arange(first, min(first + _BATCH, length.draws * length.thin))
        variates = _Variates(
            rng.logistic(size=(_BATCH, 2)),
            -rng.standard_exponential((_BATCH, 2)),
            rng.standard_gamma(problem.shape, _BATCH),
            rng.standard_normal((_BATCH, p)),
            rng.standard_normal((_BATCH, n * bool(reached)), np.float32),
        )
        _run(problem, sweep, batch, variates, _knot_variates(_BATCH, count, rng), steps)
        rows = np.flatnonzero((steps >= 0) & ((steps + 1) % length.thin == 0))
        strided = rows[steps[rows] // length.thin % length.stride == 0]
        parameters = batch.beta[rows], batch.spatial[rows], batch.log_ratio[rows]
        kept.append((*parameters, batch.knots[strided]))
    beta, spatial, log_ratio, knots = map(np.concatenate, zip(*kept, strict=True))
    return Chain(beta, spatial, spatial * np.exp(log_ratio), knots, length.stride)


def smooth_all(reach: Reach, exp_q: np.ndarray) -> np.ndarray:
    """x̃ of equations 3 and 4 at the reached observations, given exp(Q) at their cells."""
    starts, cells, weights = reach.kernel
    kernel = sparse.csr_array((weights, cells, starts), (len(starts) - 1, len(exp_q)))
    return kernel @ (exp_q * reach.field) / (kernel @ exp_q)


def draw_knots(
    reach: Reach,
    coupling: SparseRows,
    state: KnotState,
    slope: float,
    variance: float,
    tuning: bool,
    rng: np.random.Generator,
) -> None:
    """Step 4: a Metropolis-Hastings move of each knot, in place.

    A step of 1 proposes a knot from its prior given the others. Where the monitors pin a knot down,
    the burn-in shortens its step. The proposal still leaves the prior unchanged (it is a
    Crank-Nicolson step), so only the likelihood decides.

    The residuals at the reached observations have precision `coupling` / `variance`. Given w,
    `coupling` is the identity. `slope` is β₁, the coefficient of x̃.
    """
    sweep = _Sweep(
        reach, coupling, state, np.empty_like(state.exp_q), np.zeros(len(state.smoothed))
    )
    _sweep_once(sweep, slope, variance, tuning, _knot_variates(1, len(state.knots), rng))


def _knot_variates(sweeps: int, knots: int, rng: np.random.Generator) -> _KnotVariates:
    size = sweeps, knots
    jitters = rng.uniform(*_STEP_JITTER, size)
    return _KnotVariates(jitters, rng.standard_normal(size), -rng.standard_exponential(size))


@in_place
def _run(
    problem: _Problem,
    sweep: _Sweep,
    batch: _Batch,
    variates: _Variates,
    knot_variates: _KnotVariates,
    steps: np.ndarray,
) -> None:
    """Fill a row of `batch` for each of `steps`, which are negative in the burn-in."""
    state, root, change = sweep.state, batch.root, batch.change
    residual, inverse, weighted = batch.rows[0], batch.rows[1], batch.rows[2]
    for row in range(len(steps)):
        beta, log_ratio = batch.beta[row], batch.log_ratio[row - 1]
        log_ratio, spatial = _draw_variances(problem, residual, log_ratio, variates, row)
        batch.log_ratio[row], batch.spatial[row], ratio = log_ratio, spatial, math.exp(log_ratio)
        for i in range(len(change)):
            inverse[i] = 1 / (problem.eigenvalues[i] + ratio)
        _draw_coefficients(
            problem, inverse, spatial, variates.beta_normals[row], weighted, root, beta
        )
        _set_residual(residual, problem.columns, beta)
        if len(state.knots):
            _draw_noise(
                problem, residual, inverse, spatial, ratio, variates.noise_normals[row], state
            )
            _sweep(sweep, beta[1], spatial * ratio, steps[row] < 0, knot_variates, row)
            _set_change(problem, state.smoothed, change)
            for i in range(len(change)):
                moved = problem.rotated_at_zero[i] + change[i]
                residual[i] -= beta[1] * (moved - problem.columns[1, i])
                problem.columns[1, i] = moved
        for j in range(len(state.knots)):
            batch.knots[row, j] = state.knots[j]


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
    problem: _Problem, residual: np.ndarray, log_ratio: float, variates: _Variates, row: int
) -> tuple[float, float]:
    """Steps 1 and 2. Returns log κ and σ².

    With σ² integrated out, log κ has the log density -a log κ - ½ log |R + κI| - shape log(scale),
    and given κ, σ² is inverse gamma (shape, scale). With priors IG(a_σ, b_σ) on σ² and IG(a, b) on
    τ², and r = y - Xβ: shape = a_σ + a + n/2, and scale = b_σ + b/κ + rᵀ(R + κI)⁻¹r / 2.

    A logistic proposal fitted at Q = 0 gives nearly independent draws. A random walk follows,
    in case Q has moved the posterior.
    """
    eigenvalues, levels, counts = problem.eigenvalues, problem.levels, problem.counts
    logistics, log_uniforms = variates.logistics[row], variates.log_uniforms[row]
    centre, width, density, scale = problem.centre, problem.width, 0.0, 0.0
    for move in range(-1, 2):  # the first only finds the density where the chain stands
        candidate, odds = log_ratio, 0.0
        if move == 0:
            candidate, standing = centre + width * logistics[0], (log_ratio - centre) / width
            odds = 2 * math.log(math.cosh(logistics[0] / 2) / math.cosh(standing / 2))
        elif move == 1:
            candidate += 2 * width * logistics[1]
        ratio, squares, log_determinant, product = math.exp(candidate), 0.0, 0.0, 1.0
        for i in range(len(eigenvalues)):
            squares += residual[i] * residual[i] / (eigenvalues[i] + ratio)
        for i in range(len(levels)):
            product *= levels[i] + ratio
            if len(counts) or i % 16 == 15:  # one logarithm serves 16, which can't overflow
                log_determinant += math.log(product) * (counts[i] if len(counts) else 1.0)
                product = 1.0
        log_determinant += math.log(product)
        new_scale = problem.spatial_scale + problem.nugget_scale / ratio + squares / 2
        new_density = -problem.nugget_shape * candidate - log_determinant / 2
        new_density -= problem.shape * math.log(new_scale)
        bounded = abs(candidate) < _LOG_RATIO_LIMIT
        if move < 0 or (log_uniforms[move] < new_density - density + odds and bounded):
            log_ratio, density, scale = candidate, new_density, new_scale
    return log_ratio, scale / variates.gammas[row]


@inner
def _draw_coefficients(
    problem: _Problem,
    inverse: np.ndarray,
    spatial: float,
    normals: np.ndarray,
    weighted: np.ndarray,
    root: np.ndarray,
    beta: np.ndarray,
) -> None:
    """Step 3: β ~ N(A⁻¹b, A⁻¹), with A = XᵀV⁻¹X / σ² + P and b = XᵀV⁻¹y / σ² + Pμ.

    V is R + κI, and the prior is N(μ, P⁻¹). A's Cholesky factor is built a row at a time.
    """
    columns, p, n = problem.columns, len(root), len(problem.eigenvalues)
    for a in range(p):
        shift = 0.0
        for i in range(n):
            weighted[i] = columns[a, i] * inverse[i]
            shift += weighted[i] * columns[p, i]
        shift = shift / spatial + problem.prior_information[a]
        for b in range(a + 1):
            entry = 0.0
            for i in range(n):
                entry += weighted[i] * columns[b, i]
            entry = entry / spatial + problem.prior_precision[a, b]
            for c in range(b):
                entry -= root[a, c] * root[b, c]
            root[a, b] = entry / root[b, b] if b < a else math.sqrt(entry)
            shift -= root[a, b] * beta[b] if b < a else 0.0
        beta[a] = shift / root[a, a]
    for a in range(p - 1, -1, -1):
        beta[a] += normals[a]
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
    state: KnotState,
) -> None:
    """Draw ε = y - Xβ - w at the observations that Q reaches. It overwrites the normals.

    Given w the coupling is the identity, so ε is the state's information vector.
    """
    for i in range(len(normals)):
        share = ratio * inverse[i]
        sd = math.sqrt(spatial * share * problem.eigenvalues[i])
        normals[i] = share * residual[i] + sd * normals[i]
    for j in range(len(state.information)):
        total = np.float32(0.0)
        for i in range(len(normals)):
            total += problem.reached_vectors[j, i] * normals[i]
        state.information[j] = total


@inner
def _set_change(problem: _Problem, smoothed: np.ndarray, total: np.ndarray) -> None:
    """The change in x̃ from Q = 0, in the eigenbasis. Only that is summed in single precision."""
    for i in range(len(total)):
        total[i] = 0.0
    for j in range(len(smoothed)):
        change = np.float32(smoothed[j] - problem.smoothed_at_zero[j])
        for i in range(len(total)):
            total[i] += change * problem.reached_vectors[j, i]


@in_place
def _sweep_once(
    sweep: _Sweep, slope: float, variance: float, tuning: bool, variates: _KnotVariates
) -> None:
    _sweep(sweep, slope, variance, tuning, variates, 0)


@inner
def _sweep(
    sweep: _Sweep, slope: float, variance: float, tuning: bool, variates: _KnotVariates, row: int
) -> None:
    """`draw_knots`. `gain` / `variance` is a move's change in the log likelihood."""
    reach, (pair_starts, partners, couplings), state, saved, shifts = sweep
    knots, steps, exp_q, smoothed, information = state
    cell_starts, cells, basis = reach.knot_cells
    kernel_starts, kernel_cells, kernel = reach.kernel
    starts, observations, _ = reach.knot_observations
    prior_starts, neighbours, precision = reach.precision
    for j in range(len(knots)):
        diagonal = prior_gradient = gain = 0.0
        for entry in range(prior_starts[j], prior_starts[j + 1]):
            prior_gradient += precision[entry] * knots[neighbours[entry]]
            diagonal += precision[entry] * (neighbours[entry] == j)
        step = steps[j] * variates.jitters[row, j]
        step = step if step < 1 else 1.0
        change = step * variates.normals[row, j] / math.sqrt(diagonal)
        change -= (1 - math.sqrt(1 - step * step)) * prior_gradient / diagonal
        for entry in range(cell_starts[j], cell_starts[j + 1]):
            saved[cells[entry]] = exp_q[cells[entry]]
            exp_q[cells[entry]] *= math.exp(basis[entry] * change)
        for at in range(starts[j], starts[j + 1]):
            i, total, weight_sum = observations[at], 0.0, 0.0
            for entry in range(kernel_starts[i], kernel_starts[i + 1]):
                weight = kernel[entry] * exp_q[kernel_cells[entry]]
                total += weight * reach.field[kernel_cells[entry]]
                weight_sum += weight
            shifts[i] = total / weight_sum - smoothed[i]
        for at in range(starts[j], starts[j + 1]):
            i, coupled = observations[at], 0.0
            for entry in range(pair_starts[i], pair_starts[i + 1]):
                coupled += couplings[entry] * shifts[partners[entry]]
            gain += slope * shifts[i] * (information[i] - slope * coupled / 2)
        accepted = variates.log_uniforms[row, j] < gain / variance
        if tuning:
            step = steps[j] * (_LENGTHEN if accepted else _SHORTEN)
            steps[j] = step if step < _LONGEST_STEP else _LONGEST_STEP
        if accepted:
            knots[j] += change
        else:
            for entry in range(cell_starts[j], cell_starts[j + 1]):
                exp_q[cells[entry]] = saved[cells[entry]]
        for at in range(starts[j], starts[j + 1]):
            i = observations[at]
            if accepted:
                smoothed[i] += shifts[i]
                for entry in range(pair_starts[i], pair_starts[i + 1]):
                    information[partners[entry]] -= slope * couplings[entry] * shifts[i]
            shifts[i] = 0.0
