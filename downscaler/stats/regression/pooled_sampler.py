"""MCMC for replicates of y = Xβ + w + ε that share β and an unknown covariance.

This is the model of Reich et al. (2014), section 2.3. V is R + κI, and Z is [X, y].
With β and w integrated out, the posterior of the covariance parameters is smooth and small.
An iteration draws

1. range, κ, ν and σ² together, from an independence proposal about their mode, and then by a
   random walk. With over 200 sites and no surrogate there is no walk, and they move at every
   second iteration;
2. the variance of the shrunk coefficients, by a random walk;
3. β given those, from its normal conditional;
4. with latent weights: each knot of each replicate's Q, with w still integrated out.

Without latent weights, step 1 takes log |V| and ZᵀV⁻¹Z from a `PolynomialSurrogate` if one is
close enough.
"""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from downscaler.stats.regression import hyperprior
from downscaler.stats.regression.hyperprior import RANGE, RATIO, SHRINKAGE, SMOOTHNESS, SPATIAL
from downscaler.stats.regression.latent_weights import LatentWeights, Reach, SparseRows
from downscaler.stats.regression.replicates import Factor, Replicate, Replicates, spacing
from downscaler.stats.regression.sampler import KnotState, draw_knots
from downscaler.stats.samplers.chain_length import ChainLength
from downscaler.stats.samplers.laplace import Mapper, StudentProposal, find_mode
from downscaler.stats.samplers.metropolis import accepts
from downscaler.stats.samplers.polynomial_surrogate import PolynomialSurrogate

PREDICTIVE_DRAWS = 600  # the most that keep their knots, and so predict
_CHEAP = 200  # sites; with more, a factorisation is too dear to spend on a random walk
_MANY = 1000  # observations; with fewer, the posterior is too wide for a surrogate
_SHRINKAGE_STEPS = 0.4, 1.5, 3.0  # sds of the random walks in log v: short and long ones in turn
_SETTLED = 0.9  # the last share of the burn-in, to which a second proposal is fitted
_POINTS_A_DIMENSION = 25  # the fewest distinct points that it needs

Positions = np.ndarray | list[int]


@dataclass(frozen=True)
class PooledChain:
    """A row a kept draw. `knots` has every `stride`-th, with the replicates side by side."""

    coefficients: np.ndarray  # β: (draws, regressors)
    points: np.ndarray  # the covariance parameters, laid out as in `hyperprior`: (draws, 5)
    knots: np.ndarray  # Q: (strided draws, replicates × knots)
    stride: int


def sample_pooled(
    replicates: Sequence[Replicate],
    prior: hyperprior.Hyperprior,
    length: ChainLength,
    rng: np.random.Generator,
    weights: LatentWeights | None = None,
    threads: int = 1,
) -> PooledChain:
    """Draw β, the covariance parameters and each replicate's Q from their posterior.

    `weights` covers all the replicates' observations, and moves column 1 of their designs. The
    draws don't depend on `threads`.
    """
    state = _PooledState(replicates, prior, weights)
    free, joint = prior.free, prior.free[prior.free != SHRINKAGE]
    size, cheap = len(joint), len(state.data.distances_km) <= _CHEAP
    with ThreadPoolExecutor(threads) as pool:
        each: Mapper = map if cheap else pool.map
        mode, curvature = find_mode(partial(state.density_with, free), state.working[free], each)
        state.try_move(free, mode, rng, np.inf)
        density = partial(state.density_with, joint)
        proposals = [StudentProposal.about(mode[:size], curvature[:size, :size], density, each)]
        if not weights and state.data.size >= _MANY:
            steps = length.burn + length.draws * length.thin
            state.fit_surrogate(joint, proposals[0], steps * (1.0 if cheap else 0.2), each)
    stride = -(-length.draws // PREDICTIVE_DRAWS)

    history: list[np.ndarray] = []
    betas, points, knots = [], [], []
    for step in range(-length.burn, length.draws * length.thin):
        if step == 0 and len(np.unique(history, axis=0)) > _POINTS_A_DIMENSION * size:
            # The mode was found at Q = 0, and with the other coefficients' variance fixed.
            proposals.append(StudentProposal.like(np.array(history)))
        for proposal in proposals if cheap or state.surrogate or step % 2 == 0 else ():
            candidate = proposal.draw(rng)
            odds = proposal.log_density(state.working[joint]) - proposal.log_density(candidate)
            state.try_move(joint, candidate, rng, odds)
        if cheap or state.surrogate:
            state.try_move(joint, state.working[joint] + proposals[-1].step(rng), rng)
            if -_SETTLED * length.burn < step < 0:
                history.append(state.working[joint])
        for width in _SHRINKAGE_STEPS if prior.shrunk else ():
            state.try_move([SHRINKAGE], state.working[SHRINKAGE] + rng.normal(0, width), rng)
        beta = state.draw_coefficients(rng)
        if weights:
            state.draw_knots(beta, step < 0, rng)
        if step >= 0 and (step + 1) % length.thin == 0:
            if step // length.thin % stride == 0:
                knots.append(state.latent.knots.astype(np.float32))
            betas.append(beta)
            points.append(state.current.point)
    return PooledChain(np.array(betas), np.array(points), np.array(knots), stride)


@dataclass(frozen=True)
class _PooledPosition:
    """A point, its log density, and β's conditional: precision L Lᵀ, and Lᵀ E[β] = `white`."""

    point: np.ndarray
    density: float
    factor: Factor
    root: np.ndarray
    white: np.ndarray


class _PooledState:
    """Where the chain stands: `current`, its `working` coordinates, and Q in `latent`."""

    def __init__(
        self,
        replicates: Sequence[Replicate],
        prior: hyperprior.Hyperprior,
        weights: LatentWeights | None,
    ) -> None:
        self._prior, self._reach = prior, Reach.of(weights or LatentWeights.absent(0))
        self.data = Replicates(replicates, self._reach.observations)
        self.latent = KnotState.at_zero(self._reach)
        self._smoothed_at_zero = self.latent.smoothed.copy()
        self._spacing_km, start = spacing(self.data.distances_km), prior.start()
        self.working = prior.to_working(start, self._spacing_km)
        self.current = self._at(start)
        self.surrogate: PolynomialSurrogate | None = None
        self._joint = np.empty(0, dtype=int)

    def fit_surrogate(
        self, joint: np.ndarray, proposal: StudentProposal, budget: float, each: Mapper
    ) -> None:
        """Fit it over the `joint` coordinates, to the terms of σ²V: they vary less than V's."""

        def point_of(values: np.ndarray) -> np.ndarray:
            working = self.working.copy()
            working[joint] = values
            return self._prior.from_working(working, self._spacing_km)

        def terms(values: np.ndarray) -> np.ndarray | None:
            if not (moved := self._moved(joint, values)):
                return None
            factor, log_spatial = moved.factor, moved.point[SPATIAL]
            log_determinant = factor.log_determinant + self.data.size * log_spatial
            return np.append(factor.forms * np.exp(-log_spatial), log_determinant)

        def density(values: np.ndarray, terms: np.ndarray) -> float:
            try:
                return self._at(point := point_of(values), self._factor(point, terms)).density
            except np.linalg.LinAlgError:
                return -np.inf

        self.surrogate = PolynomialSurrogate.fit(terms, density, proposal, budget, each)
        self._joint = joint

    def _factor(self, point: np.ndarray, terms: np.ndarray) -> Factor:
        """V's terms, from the surrogate's terms of σ²V."""
        exact = self.current.factor
        forms = terms[:-1].reshape(exact.forms.shape) * np.exp(point[SPATIAL])
        return Factor(terms[-1] - self.data.size * point[SPATIAL], forms, None, exact.information)

    def _at(self, point: np.ndarray, factor: Factor | None = None) -> _PooledPosition:
        """The log posterior at `point`, given the current Q, with β and w integrated out."""
        if factor is None:
            correlation = self._prior.correlation(point[RANGE], point[SMOOTHNESS])
            factor = self.data.factor(correlation, np.exp(point[RATIO]))
        forms = factor.forms.copy()
        if factor.coupling is not None:
            change = self.latent.smoothed - self._smoothed_at_zero
            forms[1] += change @ factor.information
            forms[:, 1] += change @ factor.information
            forms[1, 1] += change @ (factor.coupling @ change)
        forms *= np.exp(-point[SPATIAL])
        precision = self._prior.precision(point)
        root = np.linalg.cholesky(forms[:-1, :-1] + precision)
        information = forms[:-1, -1] + precision @ self._prior.regression.mean
        white = lapack.dtrtrs(root, information, lower=1)[0]
        log_determinant = factor.log_determinant + self.data.size * point[SPATIAL]
        misfit = log_determinant + forms[-1, -1] - white @ white
        density = self._prior.log_density(point) - np.log(root.diagonal()).sum() - misfit / 2
        return _PooledPosition(point, float(density), factor, root, white)

    def _moved(self, positions: Positions, values: np.ndarray) -> _PooledPosition | None:
        """With some working coordinates changed; None where the posterior has no mass."""
        working, factor = self.working.copy(), None
        working[positions] = values
        if list(positions) == [SHRINKAGE]:
            point, factor = np.append(self.current.point[:SHRINKAGE], values), self.current.factor
        else:
            point = self._prior.from_working(working, self._spacing_km)
            if self.surrogate and self.surrogate.covers(working[self._joint]):
                factor = self._factor(point, self.surrogate(working[self._joint]))
        try:
            return self._at(point, factor) if self._prior.log_density(point) > -np.inf else None
        except np.linalg.LinAlgError:
            return None

    def density_with(self, positions: Positions, values: np.ndarray) -> float:
        """The log posterior with the working coordinates at `positions` set to `values`."""
        return moved.density if (moved := self._moved(positions, values)) else -np.inf

    def try_move(
        self, positions: Positions, values: np.ndarray, rng: np.random.Generator, odds: float = 0
    ) -> None:
        """A Metropolis-Hastings step. `odds` is log q(current | new) / q(new | current)."""
        moved = self._moved(positions, values)
        if (
            accepts(moved.density - self.current.density + odds if moved else -np.inf, rng)
            and moved
        ):
            self.current, self.working[positions] = moved, values

    def draw_coefficients(self, rng: np.random.Generator) -> np.ndarray:
        """Step 3: β, (regressors,), from its normal conditional."""
        noisy = self.current.white + rng.standard_normal(len(self.current.white))
        return lapack.dtrtrs(self.current.root, noisy, lower=1, trans=1)[0]

    def draw_knots(self, beta: np.ndarray, tuning: bool, rng: np.random.Generator) -> None:
        """Step 4. With w integrated out, the residuals have precision V⁻¹ / σ²."""
        point, factor = self.current.point, self.current.factor
        coupling = sparse.csr_array((0, 0)) if factor.coupling is None else factor.coupling
        information = factor.information @ np.append(-beta, 1.0)
        information -= beta[1] * (coupling @ (self.latent.smoothed - self._smoothed_at_zero))
        state, spatial = self.latent._replace(information=information), np.exp(point[SPATIAL])
        draw_knots(self._reach, SparseRows.of(coupling), state, beta[1], spatial, tuning, rng)
        self.current = self._at(point, factor)
