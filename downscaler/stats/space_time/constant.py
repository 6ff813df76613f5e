"""Local terms that are the same on every day: equation 3.4."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from downscaler.stats.space_time.panel import Information, Panel
from downscaler.stats.space_time.parameters import SpaceTimeCovariance


@dataclass(frozen=True)
class SharedFactors:
    """The conditional of a vector b that days share: precision L Lᵀ, and L⁻¹ times its pull."""

    root: np.ndarray
    white: np.ndarray

    @classmethod
    def of(cls, precision: np.ndarray, pulls: np.ndarray) -> "SharedFactors":
        root = cholesky(precision.T, lower=True, overwrite_a=True, check_finite=False)
        return cls(root, solve_triangular(root, pulls, lower=True, check_finite=False))

    def integrate(self, given: Information, prior_log_determinant: float) -> Information:
        """From the information given b to that with b integrated out."""
        gained = prior_log_determinant + 2 * np.log(self.root.diagonal()).sum()
        return Information(given.log_determinant + gained, given.forms - self.white.T @ self.white)

    def draw(self, betas: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        white = self.white[:, -1:] - self.white[:, :-1] @ betas.T
        white += rng.standard_normal(white.shape)
        return solve_triangular(self.root, white, lower=True, trans="T").T


@dataclass(frozen=True, eq=False)
class Constant:
    panel: Panel
    processes: int

    @property
    def cost(self) -> float:
        size = self.processes * len(self.panel.xyz)
        return size**3 / 3 + size**2 * self.panel.width

    @cached_property
    def _sums(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """With U the design of b: ZᵀZ, UᵀZ, and UᵀU, which couples no two places."""
        panel, k, count = self.panel, self.processes, len(self.panel.xyz)
        cross, own = np.zeros((k, count, panel.width)), np.zeros((count, k, k))
        for t, day in enumerate(panel.days):
            products = day.columns[:, :k, None] * day.columns[:, None, :]
            totals = np.zeros((count, k, 3))
            np.add.at(totals, day.places, products)
            cross[:, :, panel.positions(t)] += totals.swapaxes(0, 1)
            own += totals[:, :, :k]
        forms = panel.spread(np.array([day.columns.T @ day.columns for day in panel.days]))
        return forms, cross.reshape(k * count, -1), own

    @cached_property
    def _inverse(self) -> Any:
        spectrum = self.panel.spectrum

        def invert(range_km: float) -> np.ndarray:
            return spectrum(range_km).with_values(1 / spectrum(range_km).values, np.float64)

        return lru_cache(maxsize=12)(invert)

    def _shared(self, covariance: SpaceTimeCovariance) -> SharedFactors:
        (_, cross, own), count, k = self._sums, len(self.panel.xyz), self.processes
        precision, unmix = np.zeros((k, count, k, count)), np.linalg.inv(covariance.loadings)
        for row, range_km in zip(unmix, covariance.ranges_km, strict=True):
            for a, b in np.argwhere(np.outer(row, row)):
                precision[a, :, b] += row[a] * row[b] * self._inverse(range_km)
        precision[:, np.arange(count), :, np.arange(count)] += own / covariance.nugget
        return SharedFactors.of(precision.reshape(k * count, -1), cross / covariance.nugget)

    def information(self, covariance: SpaceTimeCovariance) -> Information:
        panel, nugget = self.panel, covariance.nugget
        prior = 2 * len(panel.xyz) * np.log(covariance.loadings.diagonal()).sum()
        prior += sum(np.log(panel.spectrum(one).values).sum() for one in covariance.ranges_km)
        given = Information(panel.size * np.log(nugget), self._sums[0] / nugget)
        return self._shared(covariance).integrate(given, prior)

    def draw(
        self, covariance: SpaceTimeCovariance, betas: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Draws by processes by places."""
        return self._shared(covariance).draw(betas, rng).reshape(len(betas), self.processes, -1)
