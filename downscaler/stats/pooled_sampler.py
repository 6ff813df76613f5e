"""MCMC for replicates of y = Xβ + w + ε that share β and an unknown covariance.

With β and w integrated out, the posterior of the covariance parameters is smooth and small.
An iteration draws

1. range, κ, ν and σ² together, from an independence proposal about their mode;
2. the variance of the shrunk coefficients, by a random walk;
3. β given those, from its normal conditional;
4. with latent weights: each knot of each replicate's Q, with w still integrated out.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg import lapack

from downscaler.stats.hyperprior import RANGE, RATIO, SHRINKAGE, SMOOTHNESS, SPATIAL, Hyperprior
from downscaler.stats.laplace import StudentProposal, find_mode
from downscaler.stats.latent_weights import LatentWeights, Reach, Rows
from downscaler.stats.replicates import Factor, Replicate, Replicates
from downscaler.stats.sampler import ChainLength, draw_knots, smooth_all

PREDICTIVE_DRAWS = 600
_CHEAP = 200  # sites; with more, a factorisation is too dear to spend on a random walk


@dataclass(frozen=True)
class PooledChain:
    """A row a kept draw. `knots` has every `stride`-th, with the replicates side by side."""

    coefficients: np.ndarray
    points: np.ndarray  # the covariance parameters, laid out as in `hyperprior`
    knots: np.ndarray
    stride: int


def sample_pooled(
    replicates: Sequence[Replicate],
    prior: Hyperprior,
    length: ChainLength,
    rng: np.random.Generator,
    weights: LatentWeights | None = None,
) -> PooledChain:
    """`weights` covers all the replicates' observations, and moves column 1 of their designs."""
    state = _State(replicates, prior, weights)
    free, joint = prior.free, prior.free[prior.free != SHRINKAGE]
    mode, curvature = find_mode(
        lambda x: state.log_density(state.moved(free, x)), state.point[free]
    )
    state.go_to(state.moved(free, mode))
    size = len(joint)
    proposal = StudentProposal(
        mode[:size], np.linalg.cholesky(np.linalg.inv(curvature[:size, :size]))
    )
    cheap, stride = state.data.largest <= _CHEAP, -(-length.draws // PREDICTIVE_DRAWS)

    history: list[np.ndarray] = []
    betas: list[np.ndarray] = []
    points, knots = [], []
    for step in range(-length.burn, length.draws * length.thin):
        if step == 0 and len(np.unique(history, axis=0)) > 25 * size:
            # The mode was found at Q = 0, and says nothing of skew.
            proposal = StudentProposal.like(np.array(history))
        if cheap or step % 2 == 0:
            candidate = proposal.draw(rng)
            odds = proposal.log_density(state.point[joint]) - proposal.log_density(candidate)
            state.try_move(joint, candidate, rng, odds)
        if cheap:
            state.try_move(joint, state.point[joint] + 1.1 * proposal.step(rng), rng)
            if -0.9 * length.burn < step < 0:
                history.append(state.point[joint])
        for width in (0.4, 1.5) if prior.shrunk else ():
            state.try_move([SHRINKAGE], state.point[SHRINKAGE] + rng.normal(0, width), rng)
        beta = state.draw_coefficients(rng)
        if weights:
            state.draw_knots(beta, step < 0, rng)
        if step >= 0 and (step + 1) % length.thin == 0:
            if len(betas) % stride == 0:
                knots.append(state.knots.astype(np.float32))
            betas.append(beta)
            points.append(state.point)
    return PooledChain(np.array(betas), np.array(points), np.array(knots), stride)


class _State:
    def __init__(
        self, replicates: Sequence[Replicate], prior: Hyperprior, weights: LatentWeights | None
    ) -> None:
        self.prior, self.point = prior, prior.start()
        self._reach = Reach.of(weights or LatentWeights.absent(0))
        self.data = data = Replicates(replicates, self._reach.observations)
        self._factor_at = lru_cache(maxsize=32 if weights is None else 2)(
            lambda log_range, log_ratio, log_smoothness: data.factor(
                prior.correlation(log_range, log_smoothness), np.exp(log_ratio)
            )
        )
        self.knots = np.zeros(len(self._reach.precision.starts) - 1)
        self._steps, self._tilts = np.ones(len(self.knots)), np.ones(len(self._reach.field))
        self._smoothed = smooth_all(self._reach, self._tilts) if weights else np.empty(0)
        self._untilted = self._smoothed.copy()
        self._current = self._factor(self.point)
        self._density = -np.inf

    def moved(self, positions: np.ndarray | list[int], values: np.ndarray) -> np.ndarray:
        point = self.point.copy()
        point[positions] = values
        return point

    def go_to(self, point: np.ndarray) -> None:
        self._current, self.point = self._factor(point), point
        self._density = self.log_density(point)

    def try_move(
        self,
        positions: np.ndarray | list[int],
        values: np.ndarray,
        rng: np.random.Generator,
        log_odds: float = 0.0,
    ) -> None:
        point = self.moved(positions, values)
        density = self.log_density(point)
        if np.log(rng.random()) < density - self._density + log_odds:
            self._current, self.point, self._density = self._factor(point), point, density

    def _factor(self, point: np.ndarray) -> Factor:
        key = tuple(point[[RANGE, RATIO, SMOOTHNESS]])
        known = hasattr(self, "_current") and key == tuple(self.point[[RANGE, RATIO, SMOOTHNESS]])
        return self._current if known else self._factor_at(*key)

    def _normal_equations(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """The Cholesky factor L of β's precision, Lᵀ E[β], and the rest of -2 log p(y)."""
        factor = self._factor(point)
        forms = factor.forms.copy()
        if factor.coupling is not None:
            change = self._smoothed - self._untilted
            forms[1] += change @ factor.pulls
            forms[:, 1] += change @ factor.pulls
            forms[1, 1] += change @ (factor.coupling @ change)
        forms *= np.exp(-point[SPATIAL])
        precision = self.prior.precision(point)
        root = np.linalg.cholesky(forms[:-1, :-1] + precision)
        white = lapack.dtrtrs(
            root, forms[:-1, -1] + precision @ self.prior.regression.mean, lower=1
        )
        return (
            root,
            white[0],
            factor.log_determinant + self.data.size * point[SPATIAL] + forms[-1, -1],
        )

    def log_density(self, point: np.ndarray) -> float:
        if (log_prior := self.prior.log_density(point)) == -np.inf:
            return log_prior
        try:
            root, white, rest = self._normal_equations(point)
        except np.linalg.LinAlgError:
            return -np.inf
        return float(log_prior - np.log(root.diagonal()).sum() - 0.5 * (rest - white @ white))

    def draw_coefficients(self, rng: np.random.Generator) -> np.ndarray:
        root, white, _ = self._normal_equations(self.point)
        return lapack.dtrtrs(root, white + rng.standard_normal(len(white)), lower=1, trans=1)[0]

    def draw_knots(self, beta: np.ndarray, tuning: bool, rng: np.random.Generator) -> None:
        factor, coupling = self._current, self._current.coupling
        pull = factor.pulls @ np.append(-beta, 1.0)
        if coupling is not None:
            pull -= beta[1] * (coupling @ (self._smoothed - self._untilted))
        rows = Rows.of(np.empty((0, 0)) if coupling is None else coupling)
        state = (self.knots, self._steps, self._tilts, self._smoothed, pull)
        draw_knots(self._reach, rows, state, beta[1], np.exp(self.point[SPATIAL]), tuning, rng)
        self._density = self.log_density(self.point)
