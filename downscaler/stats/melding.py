"""Bayesian melding: point and block observations of one Gaussian process.

Berrocal, Gelfand and Holland (2010) give the model in words, in their section 3.4:

    Z(s) = m(s) + e(s)                             the truth; e is exponential, with variance σ²
    Y(s) = Z(s) + ε                                at points; ε ~ N(0, τ²)
    X(B) = mean over B of [a(s) + b Z(s)] + δ      on blocks; δ ~ N(0, σδ²)

m and a are quadratics in position. Given the range, the variances and b, the data are jointly
normal, so the process and both quadratics are integrated out exactly. Y and X are standardised, and
a `point` of the parameters is the logarithms of (range in km, σ², τ², σδ², b) on that scale.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.spatial.distance import cdist

from downscaler.stats.covariances.correlation import Exponential
from downscaler.stats.kriging.left_out import left_out, precision_root
from downscaler.stats.kriging.tiles import Patch
from downscaler.stats.samplers.chain_length import ChainLength
from downscaler.stats.samplers.grid_proposal import GridProposal
from downscaler.stats.samplers.metropolis import metropolis_chain

_RANGE_SHARES = np.array([0.1, 0.3, 0.5, 0.7, 0.9])  # of the grid's diagonal: the candidate ranges
_CONSTANT_SD, _TREND_SD = 100.0, 3.0  # of the priors on a quadratic's terms, in sds of the data
_STATES = 20  # draws that predictions use; each costs a factorisation
_PRIOR_MEAN, _PRIOR_SD = np.array([-0.7, -2.0, -3.5, -0.2]), np.array([2.0, 1.5, 1.5, 1.0])
"""Of log σ², log τ², log σδ² and log b. The blocks fix b²σ², a straight ridge in logarithms."""


@dataclass(frozen=True, eq=False)
class MeldingData:
    """Y is `values`, (monitors,), at `xyz`, (monitors, 3) in km. X is `block_values`, (blocks,).

    A block's mean is taken over its nodes, `block_nodes`, (nodes, blocks, 3) in km. Where the two
    kinds of data share an axis, the monitors come first.
    """

    xyz: np.ndarray
    values: np.ndarray
    block_nodes: np.ndarray
    block_values: np.ndarray

    @cached_property
    def _patch(self) -> Patch:
        return Patch.around(self.block_nodes.reshape(-1, 3), order=0)

    def trend(self, xyz: np.ndarray) -> np.ndarray:
        """A quadratic's terms at `xyz`, as (places, 6), scaled so that their coefficients are
        standard normal.
        """
        a, b = self._patch.chart(xyz).T
        powers = (_TREND_SD * power for power in (a, b, a * a, a * b, b * b))
        return np.column_stack([np.full(len(a), _CONSTANT_SD), *powers])

    def with_blocks(self, xyz: np.ndarray, range_km: float) -> np.ndarray:
        """The correlation of e at `xyz`, averaged over each block's nodes, as (places, blocks)."""
        correlation = Exponential(range_km)
        return np.mean([correlation(cdist(xyz, nodes)) for nodes in self.block_nodes], axis=0)

    @cached_property
    def correlation(self) -> Callable[[float], np.ndarray]:
        """From a range in km to Cov(e)/σ² at the monitors and blocks, (data, data)."""

        def build(range_km: float) -> np.ndarray:
            cross = self.with_blocks(self.xyz, range_km)
            among_points = Exponential(range_km)(cdist(self.xyz, self.xyz))
            with_nodes = [self.with_blocks(nodes, range_km) for nodes in self.block_nodes]
            return np.block([[among_points, cross], [cross.T, np.mean(with_nodes, axis=0)]])

        return lru_cache(maxsize=8)(build)

    @cached_property
    def trends(self) -> tuple[np.ndarray, np.ndarray]:
        """The terms of m and those of a, each (data, 6). Those of a are zero at the monitors."""
        blocks = np.mean([self.trend(nodes) for nodes in self.block_nodes], axis=0)
        bias = np.pad(blocks, ((len(self.xyz), 0), (0, 0)))
        return np.vstack([self.trend(self.xyz), blocks]), bias

    def solve(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each datum's multiple of the truth, (data,); L, (data, data); and L⁻¹(Y, X), (data,).

        With S the diagonal of those multiples, 1 or b, and M and A the `trends`, the data's
        covariance is

            L Lᵀ = S (σ² R + M Mᵀ) S + A Aᵀ + diag(τ² or σδ²),

        where R is the `correlation`.
        """
        range_km, spatial, nugget, block_noise, slope = np.exp(point)
        counts, (truth, bias) = [len(self.values), len(self.block_values)], self.trends
        scale = np.repeat([1.0, slope], counts)
        terms = np.hstack([scale[:, None] * truth, bias])
        matrix = self.correlation(range_km) * np.outer(spatial * scale, scale) + terms @ terms.T
        matrix.flat[:: len(matrix) + 1] += np.repeat([nugget, block_noise], counts)
        root = cholesky(matrix.T, lower=True, overwrite_a=True, check_finite=False)
        sources = self.values, self.block_values
        data = np.concatenate([(values - values.mean()) / values.std() for values in sources])
        return scale, root, solve_triangular(root, data, lower=True, check_finite=False)

    def log_density(self, point: np.ndarray) -> float:
        """The log posterior of a `point`, up to a constant. The ranges are equally likely."""
        scores = (point[1:] - _PRIOR_MEAN) / _PRIOR_SD
        try:
            _, root, white = self.solve(point)
        except (np.linalg.LinAlgError, ValueError):
            return -np.inf
        return float(-np.log(root.diagonal()).sum() - (white @ white + scores @ scores) / 2)


@dataclass(frozen=True)
class Melded:
    """The posterior of one day. `points` is (draws, 5), with a point in each row."""

    data: MeldingData
    points: np.ndarray

    @property
    def draws(self) -> dict[str, np.ndarray]:
        """Each parameter's draws, (draws,), in the units of `values` and `block_values`."""
        y_sd, x_sd = self.data.values.std(), self.data.block_values.std()
        range_km, spatial, nugget, block_noise, slope = np.exp(self.points).T
        return {
            "multiplicative_bias": slope * x_sd / y_sd,
            "sigma2_beta0": spatial * y_sd**2,
            "tau2": nugget * y_sd**2,
            "sigma2_grid": block_noise * x_sd**2,
            "range_km": range_km,
        }

    @property
    def _states(self) -> np.ndarray:
        return self.points[np.linspace(0, len(self.points) - 1, _STATES).astype(int)]

    def predict(self, xyz: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance of a new Y at `xyz`, (targets, 3), in the units of `values`.

        Each is (targets, states), for evenly spaced states of the chain.
        """
        data, trend, (truth, _) = self.data, self.data.trend(xyz), self.data.trends
        m, v = np.empty((2, len(xyz), _STATES))
        for rows in np.array_split(np.arange(len(xyz)), len(xyz) // 10_000 + 1):

            @lru_cache
            def correlation(range_km: float, at: np.ndarray = xyz[rows]) -> np.ndarray:
                points = Exponential(range_km)(cdist(at, data.xyz))
                return np.hstack([points, data.with_blocks(at, range_km)])

            for k, point in enumerate(self._states):
                scale, root, white = data.solve(point)
                range_km, spatial, nugget, *_ = np.exp(point)
                cross = scale * (spatial * correlation(range_km) + trend[rows] @ truth.T)
                cross = solve_triangular(root, cross.T, lower=True)
                prior_variance = spatial + nugget + (trend[rows] ** 2).sum(axis=1)
                m[rows, k], v[rows, k] = white @ cross, prior_variance - (cross**2).sum(axis=0)
        return data.values.mean() + data.values.std() * m, data.values.var() * v

    def left_out(self) -> tuple[np.ndarray, np.ndarray]:
        """The leave-one-site-out errors of the standardised Y, and their variances.

        Each is (monitors,). The parameters are at their medians.
        """
        _, factor, white = self.data.solve(np.median(self.points, axis=0))
        root = precision_root(factor)[: len(self.data.xyz)]
        return left_out(root, root @ white, self.data.xyz)

    def additive_bias(self, xyz: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance of a(s), each (targets, states), in the units of `block_values`."""
        data, trend, (_, bias) = self.data, self.data.trend(xyz), self.data.trends
        m, v = np.empty((2, len(xyz), _STATES))
        for k, point in enumerate(self._states):
            _, root, white = data.solve(point)
            cross, (*_, slope) = solve_triangular(root, bias, lower=True), np.exp(point)
            m[:, k] = trend @ cross.T @ white - slope * data.values.mean() / data.values.std()
            v[:, k] = (trend @ (np.eye(trend.shape[1]) - cross.T @ cross) * trend).sum(axis=1)
        return data.block_values.mean() + data.block_values.std() * m, data.block_values.var() * v


def sample_melding(data: MeldingData, length: ChainLength, rng: np.random.Generator) -> Melded:
    """The posterior, by Metropolis-Hastings with independence proposals and random-walk steps in
    turn.
    """
    span_km = np.linalg.norm(np.ptp(data.block_nodes[0], axis=0))
    proposal = GridProposal.fit(data.log_density, [np.log(span_km * _RANGE_SHARES)], _PRIOR_MEAN)

    def propose(point: np.ndarray, visited: np.ndarray) -> tuple[np.ndarray, float]:
        return proposal.propose(point, length.steps[len(visited)] % 2 == 1, rng)

    visited = metropolis_chain(data.log_density, propose, proposal.mode, len(length.steps), rng)
    return Melded(data, visited[list(map(length.keeps, length.steps))])
