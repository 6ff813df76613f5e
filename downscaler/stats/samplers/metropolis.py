"""The Metropolis-Hastings step, and a chain of such steps."""

from collections.abc import Callable

import numpy as np

from downscaler.stats.samplers.laplace import LogDensity

Proposal = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, float]]
"""From the point x, and the points after each earlier step, to y and log q(x | y)/q(y | x)."""
LogUniform = Callable[[np.random.Generator], float]
"""Draws log U, for U uniform on (0, 1). Each way of doing so gives another chain for a seed."""


def _log_uniform(rng: np.random.Generator) -> float:
    return np.log(rng.random())


def accepts(log_ratio: float, rng: np.random.Generator) -> bool:
    """Whether to move from x to y, which has the probability min(1, exp(`log_ratio`)).

    `log_ratio` is log π(y) − log π(x) + log q(x | y)/q(y | x), for the target π and the
    proposal q. At −∞ or NaN the move is refused. Every call uses one random number.
    """
    return _log_uniform(rng) < log_ratio


def metropolis_chain(
    log_density: LogDensity,
    propose: Proposal,
    start: np.ndarray,
    steps: int,
    rng: np.random.Generator,
    log_uniform: LogUniform = _log_uniform,
) -> np.ndarray:
    """The point after each of `steps` Metropolis-Hastings steps, as (steps, parameters)."""
    point, density, visited = start, log_density(start), np.empty((steps, len(start)))
    for step in range(steps):
        candidate, log_odds = propose(point, visited[:step])
        candidate_density = log_density(candidate)
        if log_uniform(rng) < candidate_density - density + log_odds:
            point, density = candidate, candidate_density
        visited[step] = point
    return visited
