"""The data of a space-time regression, and what each kind of local term makes of them.

The model is y = β₀ₜ + β₁ₜ x + b₀(s, t) + b₁(s, t) x + ε, with x and y standardised.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Protocol

import numpy as np
from scipy.spatial.distance import cdist

from downscaler.stats.covariances.tridiagonal import Spectrum
from downscaler.stats.kriging.latent_field import spectrum_of
from downscaler.stats.space_time.parameters import SpaceTimeCovariance


@dataclass(frozen=True)
class Observations:
    """One day's. `places` index the panel's, and may repeat."""

    places: np.ndarray
    x: np.ndarray
    y: np.ndarray

    @property
    def columns(self) -> np.ndarray:
        return np.column_stack([np.ones(len(self.x)), self.x, self.y])


@dataclass(frozen=True, eq=False)
class Panel:
    """`days` has every day of the calendar from the first to the last; some may be empty."""

    xyz: np.ndarray
    days: list[Observations]

    @cached_property
    def distances_km(self) -> np.ndarray:
        return cdist(self.xyz, self.xyz)

    @cached_property
    def spectrum(self) -> Callable[[float], Spectrum]:
        distances_km = self.distances_km
        return lru_cache(maxsize=12)(lambda range_km: spectrum_of(distances_km, range_km))

    @property
    def size(self) -> int:
        return sum(len(day.y) for day in self.days)

    @property
    def width(self) -> int:
        """The columns of Z: an intercept and a slope for each day, and then y."""
        return 2 * len(self.days) + 1

    def positions(self, day: int) -> list[int]:
        """Where a day's three columns lie in Z."""
        return [2 * day, 2 * day + 1, self.width - 1]

    def spread(self, forms: np.ndarray) -> np.ndarray:
        """From the 3 by 3 forms of independent days to ZᵀV⁻¹Z."""
        count, whole = len(self.days), np.zeros((self.width, self.width))
        at = np.array([self.positions(day) for day in range(count)])
        np.add.at(whole, (at[:, :, None], at[:, None, :]), forms)
        return whole


@dataclass(frozen=True)
class Information:
    """log |V| and ZᵀV⁻¹Z, where V is the covariance of all the data given the overall terms."""

    log_determinant: float
    forms: np.ndarray

    @property
    def packed(self) -> np.ndarray:
        return np.append(self.forms, self.log_determinant)

    @classmethod
    def unpacked(cls, terms: np.ndarray) -> "Information":
        return cls(terms[-1], terms[:-1].reshape(-1, math.isqrt(len(terms) - 1)))


class LocalTerms(Protocol):
    """One way for b₀ and b₁ to behave in time."""

    @property
    def cost(self) -> float:
        """About how many operations `information` takes."""

    def information(self, covariance: SpaceTimeCovariance) -> Information: ...

    def draw(
        self, covariance: SpaceTimeCovariance, betas: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """The part of b that days share, at the panel's places, for each row of overall terms."""
