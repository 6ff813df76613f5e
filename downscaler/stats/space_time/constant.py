"""Local terms that are the same on every day: equations (3.3) and (3.4)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from downscaler.stats.space_time.panel import Information, Panel
from downscaler.stats.space_time.parameters import SpaceTimeCovariance


@dataclass(frozen=True)
class SharedEffect:
    """The normal conditional of a vector b that days share, whose design is U.

    Its precision is L Lᵀ, with L the `root`, (size, size). `white` is L⁻¹UᵀN⁻¹Z, (size, width),
    where N is the covariance of y given b.
    """

    root: np.ndarray
    white: np.ndarray

    @classmethod
    def of(cls, precision: np.ndarray, information: np.ndarray) -> "SharedEffect":
        """From the conditional's `precision`, which is overwritten, and UᵀN⁻¹Z, which is the
        `information` vector of each column of Z.
        """
        root = cholesky(precision.T, lower=True, overwrite_a=True, check_finite=False)
        return cls(root, solve_triangular(root, information, lower=True, check_finite=False))

    def integrate(self, given: Information, prior_log_determinant: float) -> Information:
        """From the information `given` b to that with b integrated out, by Woodbury's identity.

        `prior_log_determinant` is that of b's prior covariance.
        """
        correction = prior_log_determinant + 2 * np.log(self.root.diagonal()).sum()
        return Information(
            given.log_determinant + correction, given.forms - self.white.T @ self.white
        )

    def draw(self, betas: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draws of b, (draws, size), given the overall terms `betas`, (draws, 2 × days)."""
        white = self.white[:, -1:] - self.white[:, :-1] @ betas.T
        white += rng.standard_normal(white.shape)
        return solve_triangular(self.root, white, lower=True, trans="T").T


@dataclass(frozen=True, eq=False)
class Constant:
    """The `LocalTerms` of variants 1 and 2, in which b(s) = A w(s)."""

    panel: Panel
    processes: int

    @property
    def cost(self) -> float:
        """About how many operations `information` takes."""
        size = self.processes * len(self.panel.xyz)
        return size**3 / 3 + size**2 * self.panel.width

    @cached_property
    def _sums(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """With U the design of b: ZᵀZ, UᵀZ, and UᵀU, which couples no two places."""
        panel, k, count = self.panel, self.processes, len(self.panel.xyz)
        cross, gram = np.zeros((k, count, panel.width)), np.zeros((count, k, k))
        for t, day in enumerate(panel.days):
            products = day.columns[:, :k, None] * day.columns[:, None, :]
            totals = np.zeros((count, k, 3))
            np.add.at(totals, day.places, products)
            cross[:, :, panel.positions(t)] += totals.swapaxes(0, 1)
            gram += totals[:, :, :k]
        forms = panel.assemble(np.array([day.columns.T @ day.columns for day in panel.days]))
        return forms, cross.reshape(k * count, -1), gram

    @cached_property
    def _inverse(self) -> Callable[[float], np.ndarray]:
        """From a range in km to the inverse of the places' correlation."""
        spectrum = self.panel.spectrum
        return lru_cache(maxsize=12)(
            lambda km: spectrum(km).with_values(1 / spectrum(km).values, np.float64)
        )

    def _shared(self, covariance: SpaceTimeCovariance) -> SharedEffect:
        (_, cross, gram), count, k = self._sums, len(self.panel.xyz), self.processes
        precision, inverse_loadings = (
            np.zeros((k, count, k, count)),
            np.linalg.inv(covariance.loadings),
        )
        for row, range_km in zip(inverse_loadings, covariance.ranges_km, strict=True):
            for a, b in np.argwhere(np.outer(row, row)):
                precision[a, :, b] += row[a] * row[b] * self._inverse(range_km)
        precision[:, np.arange(count), :, np.arange(count)] += gram / covariance.nugget
        return SharedEffect.of(precision.reshape(k * count, -1), cross / covariance.nugget)

    def information(self, covariance: SpaceTimeCovariance) -> Information:
        """log |Σ| and ZᵀΣ⁻¹Z, for Σ = U Cov(b) Uᵀ + τ²I, where U is the design of b."""
        panel, nugget = self.panel, covariance.nugget
        prior = 2 * len(panel.xyz) * np.log(covariance.loadings.diagonal()).sum()
        prior += sum(np.log(panel.spectrum(km).values).sum() for km in covariance.ranges_km)
        given = Information(panel.size * np.log(nugget), self._sums[0] / nugget)
        return self._shared(covariance).integrate(given, prior)

    def draw(
        self, covariance: SpaceTimeCovariance, betas: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Draws of b given the overall terms, as (draws, coefficients, places)."""
        return self._shared(covariance).draw(betas, rng).reshape(len(betas), self.processes, -1)
