"""The data of a space-time regression, and what each kind of local term computes from them.

Equation numbers in this package are those of Berrocal, Gelfand and Holland (2010). The model is
their (3.7):

    y(s, t) = β₀ₜ + β₁ₜ x + b₀(s, t) + b₁(s, t) x + ε,    ε ~ N(0, τ²)

βₜ = (β₀ₜ, β₁ₜ) are the overall terms. b = (b₀, b₁) are the local terms, which the paper writes as
β₀(s, t) and β₁(s, t). x and y are standardised, so only distances have a unit, which is km. A place
is a distinct position of the monitors. b has one coefficient and one process if the slope is the
same everywhere, and otherwise two of each.

Z = [X, y] has a row for each observation, and X has an intercept's and a slope's column for each
day. Σ is the covariance of y given the overall terms.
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
    """One day's, as arrays of (observations,). `places` index the panel's, and may repeat."""

    places: np.ndarray
    x: np.ndarray
    y: np.ndarray

    @property
    def columns(self) -> np.ndarray:
        """The rows (1, x, y), as (observations, 3)."""
        return np.column_stack([np.ones(len(self.x)), self.x, self.y])


@dataclass(frozen=True, eq=False)
class Panel:
    """All the observations, at the places `xyz`, (places, 3) in km.

    `days` has every day of the calendar from the first to the last, and some may be empty.
    """

    xyz: np.ndarray
    days: list[Observations]

    @cached_property
    def distances_km(self) -> np.ndarray:
        """The distances between places, (places, places)."""
        return cdist(self.xyz, self.xyz)

    @cached_property
    def spectrum(self) -> Callable[[float], Spectrum]:
        """From a range in km to the eigendecomposition of the places' exponential correlation."""
        distances_km = self.distances_km
        return lru_cache(maxsize=12)(lambda range_km: spectrum_of(distances_km, range_km))

    @property
    def size(self) -> int:
        """The number of observations on all the days."""
        return sum(len(day.y) for day in self.days)

    @property
    def width(self) -> int:
        """The columns of Z: an intercept and a slope for each day, and then y."""
        return 2 * len(self.days) + 1

    def positions(self, day: int) -> list[int]:
        """Where a day's three columns lie in Z."""
        return [2 * day, 2 * day + 1, self.width - 1]

    def assemble(self, forms: np.ndarray) -> np.ndarray:
        """ZᵀΣ⁻¹Z, (width, width), from those of independent days, (days, 3, 3)."""
        total = np.zeros((self.width, self.width))
        positions = np.array([self.positions(day) for day in range(len(self.days))])
        np.add.at(total, (positions[:, :, None], positions[:, None, :]), forms)
        return total


@dataclass(frozen=True)
class Information:
    """log |Σ|, and the quadratic `forms` ZᵀΣ⁻¹Z, (width, width).

    They give the likelihood for any overall terms β: −2 log p(y) is log |Σ| + cᵀZᵀΣ⁻¹Zc with c =
    (−β, 1), up to a constant.
    """

    log_determinant: float
    forms: np.ndarray

    @property
    def packed(self) -> np.ndarray:
        """Both as one vector, (width² + 1,), for a surrogate to approximate."""
        return np.append(self.forms, self.log_determinant)

    @classmethod
    def unpacked(cls, terms: np.ndarray) -> "Information":
        """The inverse of `packed`."""
        return cls(terms[-1], terms[:-1].reshape(-1, math.isqrt(len(terms) - 1)))


class LocalTerms(Protocol):
    """One way for b₀ and b₁ to behave in time."""

    @property
    def cost(self) -> float:
        """About how many operations `information` takes."""

    def information(self, covariance: SpaceTimeCovariance) -> Information:
        """log |Σ| and ZᵀΣ⁻¹Z, with b integrated out."""

    def draw(
        self, covariance: SpaceTimeCovariance, betas: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Draws of what days share of b, at the panel's places, given the data.

        `betas` is (draws, 2 × days), with the overall terms of one draw in each row. Each kind of
        local term states the shape of its result.
        """
