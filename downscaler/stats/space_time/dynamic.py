"""Local terms that evolve (equation 3.9): bₜ = diag(ρ) bₜ₋₁ + A wₜ, from a stationary start.

The Kalman filter runs on every column of Z at once, which integrates b out exactly for any
overall terms. Draws of b come from forward filtering and backward sampling (Carter and Kohn 1994).
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_solve, cholesky, solve_triangular

from downscaler.stats.covariances.correlation import Exponential
from downscaler.stats.space_time.panel import Information, Observations, Panel
from downscaler.stats.space_time.parameters import SpaceTimeCovariance

_JITTER = 1e-7


@dataclass(frozen=True)
class _Filtered:
    """After a day: b's mean for each column of data, and its covariance; and the day's terms."""

    means: np.ndarray
    covariance: np.ndarray
    log_determinant: float
    white: np.ndarray


@dataclass(frozen=True, eq=False)
class Dynamic:
    panel: Panel
    processes: int

    @property
    def cost(self) -> float:
        size, width = self.processes * len(self.panel.xyz), self.panel.width
        days = (len(day.y) for day in self.panel.days)
        return sum(n * (n + size) * (size + width) + n * width**2 + 2e6 for n in days)

    def _evolution(self, covariance: SpaceTimeCovariance) -> tuple[np.ndarray, np.ndarray]:
        """The persistence of each entry of b, and the covariance of A wₜ."""
        distances, innovation = self.panel.distances_km, np.zeros(())
        for column, range_km in zip(covariance.loadings.T, covariance.ranges_km, strict=True):
            matrix = Exponential(range_km)(distances) + _JITTER * np.eye(len(distances))
            innovation = innovation + np.kron(np.outer(column, column), matrix)
        return np.repeat(covariance.persistence, len(distances)), innovation

    def _observe(self, day: Observations, matrix: np.ndarray) -> np.ndarray:
        """b₀ + b₁ x at the day's monitors, for each column of `matrix`."""
        seen = matrix[day.places]
        if self.processes == 2:
            seen += day.x[:, None] * matrix[len(self.panel.xyz) + day.places]
        return seen

    def _filter(
        self, covariance: SpaceTimeCovariance, contrasts: np.ndarray
    ) -> Iterator[_Filtered]:
        """On the data Z @ `contrasts`."""
        rho, innovation = self._evolution(covariance)
        both = np.outer(rho, rho)
        means, state = np.zeros((len(rho), contrasts.shape[1])), innovation / (1 - both)
        for t, day in enumerate(self.panel.days):
            means, state = rho[:, None] * means, both * state + innovation
            log_determinant, white = 0.0, means[:0]
            if len(day.y):
                cross = self._observe(day, state)
                total = self._observe(day, cross.T) + covariance.nugget * np.eye(len(cross))
                root = cholesky(total, lower=True, check_finite=False)
                errors = day.columns @ contrasts[self.panel.positions(t)] - self._observe(
                    day, means
                )
                solved = solve_triangular(
                    root, np.hstack([cross, errors]), lower=True, check_finite=False
                )
                gain, white = solved[:, : len(rho)], solved[:, len(rho) :]
                means, state = means + gain.T @ white, state - gain.T @ gain
                log_determinant = 2 * np.log(root.diagonal()).sum()
            yield _Filtered(means, state, log_determinant, white)

    def information(self, covariance: SpaceTimeCovariance) -> Information:
        log_determinant, forms = 0.0, np.zeros((self.panel.width,) * 2)
        for day in self._filter(covariance, np.eye(self.panel.width)):
            log_determinant += day.log_determinant
            forms += day.white.T @ day.white
        return Information(log_determinant, forms)

    def draw(
        self, covariance: SpaceTimeCovariance, betas: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Draws by days by processes by places."""
        rho, innovation = self._evolution(covariance)
        innovation_root = np.linalg.cholesky(innovation)
        states: list[np.ndarray] = []
        filtered = list(self._filter(covariance, np.vstack([-betas.T, np.ones(len(betas))])))
        for day in reversed(filtered):
            noise, shock = rng.standard_normal((2, *day.means.shape))
            state = day.means + np.linalg.cholesky(day.covariance) @ noise
            if states:  # move the filtered draw to agree with the next day's
                cross = rho[:, None] * day.covariance
                ahead = cholesky(cross * rho + innovation, lower=True)
                miss = states[-1] - rho[:, None] * state - innovation_root @ shock
                state += cross.T @ cho_solve((ahead, True), miss)
            states.append(state)
        shape = (len(betas), len(states), self.processes, -1)
        return np.array(states[::-1], np.float32).transpose(2, 0, 1).reshape(shape)
