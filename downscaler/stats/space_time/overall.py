"""The overall terms βₜ = (β₀ₜ, β₁ₜ): equations (3.5) and (3.6).

βₜ - μ = diag(ρ) (βₜ₋₁ - μ) + ηₜ, with ηₜ ~ N(0, V). Independent days are the case ρ = 0.
The first day has the stationary distribution.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from downscaler.stats.samplers.metropolis import accepts

_MEAN_SD = 10.0  # of μ's prior
_DEGREES, _SCALE = 4, np.diag([0.03, 0.01])  # of V's inverse Wishart prior


@dataclass(frozen=True)
class Overall:
    """The parameters of the overall terms: V is `innovation`, (2, 2), and `rho` is (2,).

    They follow (3.6) if they are `dynamic`, and otherwise (3.5).
    """

    dynamic: bool
    innovation: np.ndarray
    rho: np.ndarray

    @classmethod
    def start(cls, dynamic: bool) -> "Overall":
        """The values at which a chain begins."""
        return cls(dynamic, 3 * _SCALE, np.zeros(2))

    @cached_property
    def _stationary(self) -> np.ndarray:
        return self.innovation / (1 - np.outer(self.rho, self.rho))

    def precision(self, days: int) -> np.ndarray:
        """The prior precision of (β₁, ..., β_T, μ), of shape (2 × days + 2, 2 × days + 2)."""
        inverse, rho, t = np.linalg.inv(self.innovation), self.rho, np.arange(days)
        diagonal, blocks = np.tile(inverse, (days, 1, 1)), np.zeros((days + 1, 2, days + 1, 2))
        if self.dynamic:
            diagonal[0] = np.linalg.inv(self._stationary)
            diagonal[:-1] += rho[:, None] * inverse * rho
        blocks[t, :, t], link, row_sums = diagonal, -inverse * rho, diagonal
        if self.dynamic:
            blocks[t[1:], :, t[:-1]], blocks[t[:-1], :, t[1:]] = link, link.T
            row_sums[1:] += link
            row_sums[:-1] += link.T
        blocks[:-1, :, -1], blocks[-1, :, :-1] = -row_sums, -row_sums.transpose(2, 0, 1)
        blocks[-1, :, -1] = row_sums.sum(axis=0) + np.eye(2) / _MEAN_SD**2
        return blocks.reshape(2 * days + 2, -1)

    def update(self, terms: np.ndarray, rng: np.random.Generator) -> "Overall":
        """The next V and ρ of a chain, given `terms`, (days + 1, 2): each βₜ and then μ.

        ρ's prior is uniform on (−1, 1). Each ρⱼ is proposed from the likelihood of the days after
        the first, kept proper by a standard normal, and V from their inverse Wishart.
        """
        departures = terms[:-1] - terms[-1]
        if not self.dynamic:
            return replace(self, innovation=_draw_innovation(departures, rng))
        now, before, after = self, departures[:-1], departures[1:]
        inverse = np.linalg.inv(self.innovation)
        for j in range(2):
            rho = now.rho.copy()
            squares = inverse[j, j] * before[:, j] @ before[:, j]
            information = before[:, j] @ (after - before * rho) @ inverse[j] + squares * rho[j]
            rho[j] = rng.normal(information / (squares + 1), (squares + 1) ** -0.5)
            odds = (rho[j] ** 2 - now.rho[j] ** 2) / 2
            if abs(rho[j]) < 1:
                now = now._step_to(replace(now, rho=rho), departures[0], odds, rng)
        innovation = _draw_innovation(after - before * now.rho, rng)
        return now._step_to(replace(now, innovation=innovation), departures[0], 0.0, rng)

    def _deviance(self, first: np.ndarray) -> float:
        """-2 log density of the first day's departure, less a constant."""
        ((a, b), (_, c)), (x, y) = self._stationary.tolist(), first.tolist()
        determinant = a * c - b * b
        return math.log(determinant) + (c * x * x - 2 * b * x * y + a * y * y) / determinant

    def _step_to(
        self, candidate: "Overall", first: np.ndarray, log_odds: float, rng: np.random.Generator
    ) -> "Overall":
        """Metropolis-Hastings, for a proposal that has allowed for all but the first day."""
        log_ratio = (self._deviance(first) - candidate._deviance(first)) / 2 + log_odds
        return candidate if accepts(log_ratio, rng) else self

    def on_day(self, terms: np.ndarray, day: int, rng: np.random.Generator) -> np.ndarray:
        """βₜ, (draws, 2), for `terms` of shape (draws, days + 1, 2).

        Before or after the fitted days, it is drawn from (3.6) given the nearest of them. With
        stationary covariance S, its regression on that day is B = diag(ρ)^gap going forwards, and
        B = S diag(ρ)^gap S⁻¹ going backwards. What is left has covariance S − B S Bᵀ.
        """
        days, mean = terms.shape[1] - 1, terms[:, -1]
        if 0 <= day < days:
            return terms[:, day]
        nearest, gap = (terms[:, 0], -day) if day < 0 else (terms[:, -2], day - days + 1)
        stationary, carry = self._stationary, np.diag(self.rho**gap)
        carry = stationary @ carry @ np.linalg.inv(stationary) if day < 0 else carry
        covariance = stationary - carry @ stationary @ carry.T
        noise = rng.multivariate_normal(np.zeros(2), covariance, len(terms), method="cholesky")
        return mean + (nearest - mean) @ carry.T + noise


def _draw_innovation(shocks: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """V from its inverse Wishart conditional, given the ηₜ as (days, 2)."""
    root = np.linalg.cholesky(np.linalg.inv(_SCALE + shocks.T @ shocks))
    normals = rng.standard_normal((_DEGREES + len(shocks), 2)) @ root.T
    return np.linalg.inv(normals.T @ normals)
