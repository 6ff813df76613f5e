"""Local terms that evolve by equation (3.9): bₜ = diag(ρ) bₜ₋₁ + A wₜ, from a stationary start.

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

_JITTER = 1e-7  # keeps the correlation invertible however close two places are


@dataclass(frozen=True)
class _Filtered:
    """The filter after one day. b has `size` entries: each coefficient at each place.

    `means`, (size, columns), and `covariance`, (size, size), are b's given the days so far.
    `white`, (observations, columns), has the day's whitened forecast errors, and `log_determinant`
    is that of their covariance before whitening.
    """

    means: np.ndarray
    covariance: np.ndarray
    log_determinant: float
    white: np.ndarray


@dataclass(frozen=True, eq=False)
class Dynamic:
    """The `LocalTerms` of variant 4, by the exact Kalman filter."""

    panel: Panel
    processes: int

    @property
    def cost(self) -> float:
        """About how many operations `information` takes."""
        size, width = self.processes * len(self.panel.xyz), self.panel.width
        days = (len(day.y) for day in self.panel.days)
        return sum(n * (n + size) * (size + width) + n * width**2 + 2e6 for n in days)

    def _evolution(self, covariance: SpaceTimeCovariance) -> tuple[np.ndarray, np.ndarray]:
        """The ρ of each entry of b, and the covariance of A wₜ."""
        distances, innovation = self.panel.distances_km, np.zeros(())
        for column, range_km in zip(covariance.loadings.T, covariance.ranges_km, strict=True):
            matrix = Exponential(range_km)(distances) + _JITTER * np.eye(len(distances))
            innovation = innovation + np.kron(np.outer(column, column), matrix)
        return np.repeat(covariance.rho, len(distances)), innovation

    def _observe(self, day: Observations, matrix: np.ndarray) -> np.ndarray:
        """b₀ + b₁ x at the day's monitors, for each column of `matrix`."""
        observed = matrix[day.places]
        if self.processes == 2:
            observed += day.x[:, None] * matrix[len(self.panel.xyz) + day.places]
        return observed

    def _filter(
        self, covariance: SpaceTimeCovariance, contrasts: np.ndarray
    ) -> Iterator[_Filtered]:
        """The Kalman filter, day by day, on each column of Z @ `contrasts`."""
        rho, innovation = self._evolution(covariance)
        rho_products = np.outer(rho, rho)
        means, variance = np.zeros((len(rho), contrasts.shape[1])), innovation / (1 - rho_products)
        for t, day in enumerate(self.panel.days):
            means, variance = rho[:, None] * means, rho_products * variance + innovation
            log_determinant, white = 0.0, means[:0]
            if len(day.y):
                cross = self._observe(day, variance)
                forecast = self._observe(day, cross.T) + covariance.nugget * np.eye(len(cross))
                root = cholesky(forecast, lower=True, check_finite=False)
                columns = day.columns @ contrasts[self.panel.positions(t)]
                stacked = np.hstack([cross, columns - self._observe(day, means)])
                solved = solve_triangular(root, stacked, lower=True, check_finite=False)
                gain, white = solved[:, : len(rho)], solved[:, len(rho) :]
                means, variance = means + gain.T @ white, variance - gain.T @ gain
                log_determinant = 2 * np.log(root.diagonal()).sum()
            yield _Filtered(means, variance, log_determinant, white)

    def information(self, covariance: SpaceTimeCovariance) -> Information:
        """log |Σ| and ZᵀΣ⁻¹Z, as sums over the days' forecast errors."""
        log_determinant, forms = 0.0, np.zeros((self.panel.width,) * 2)
        for day in self._filter(covariance, np.eye(self.panel.width)):
            log_determinant += day.log_determinant
            forms += day.white.T @ day.white
        return Information(log_determinant, forms)

    def draw(
        self, covariance: SpaceTimeCovariance, betas: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Draws of b given the overall terms, as (draws, days, coefficients, places)."""
        rho, innovation = self._evolution(covariance)
        innovation_root = np.linalg.cholesky(innovation)
        states: list[np.ndarray] = []
        filtered = list(self._filter(covariance, np.vstack([-betas.T, np.ones(len(betas))])))
        for day in reversed(filtered):
            noise, shock = rng.standard_normal((2, *day.means.shape))
            state = day.means + np.linalg.cholesky(day.covariance) @ noise
            if states:  # move the filtered draw to agree with the next day's
                cross = rho[:, None] * day.covariance
                forecast_root = cholesky(cross * rho + innovation, lower=True)
                miss = states[-1] - rho[:, None] * state - innovation_root @ shock
                state += cross.T @ cho_solve((forecast_root, True), miss)
            states.append(state)
        shape = (len(betas), len(states), self.processes, -1)
        return np.array(states[::-1], np.float32).transpose(2, 0, 1).reshape(shape)
