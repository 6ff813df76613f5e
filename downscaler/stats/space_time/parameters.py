"""The covariance parameters of the space-time regression, and their priors."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

Local = Literal["constant", "independent", "dynamic", "lasting"]


@dataclass(frozen=True)
class SpaceTimeCovariance:
    """(b₀, b₁)ᵀ = A w, where wⱼ is a unit process with range `ranges_km[j]` (equation 3.3).

    A is 1 by 1 if the slope doesn't vary in space. Dynamic terms carry `persistence` of themselves
    into the next day. A lasting term has variances `lasting`: over the last range, and by site.
    """

    ranges_km: np.ndarray
    loadings: np.ndarray
    nugget: float
    persistence: np.ndarray
    lasting: np.ndarray

    @property
    def stationary(self) -> np.ndarray:
        """For each process, the covariance of its share of (b₀, b₁) at a place, in the long run."""
        shocks = np.einsum("aj,bj->jab", self.loadings, self.loadings)
        return shocks / (1 - np.outer(self.persistence, self.persistence))


@dataclass(frozen=True)
class ParameterLayout:
    """Unknowns as one vector: log ranges, log diag A, A₂₁, log τ², then atanh ρ or lasting log sds.

    `residual_sd` is that of least squares, and scales the priors.
    """

    local: Local
    slope: bool
    residual_sd: float

    @property
    def processes(self) -> int:
        return 1 + self.slope

    @property
    def ranges(self) -> int:
        return self.processes + (self.local == "lasting")

    @cached_property
    def _prior(self) -> np.ndarray:
        """The mean and sd of the normal prior of each continuous unknown."""
        log_sd = np.log(self.residual_sd)
        rows = [(log_sd - 0.35, 1.5)]
        rows += [(log_sd - 1.5, 1.0), (0.0, self.residual_sd)] * self.slope
        rows += [(2 * log_sd - 1.5, 2.0)]
        rows += [(0.3, 1.0)] * self.processes * (self.local == "dynamic")
        rows += [(log_sd - 1.2, 1.0)] * 2 * (self.local == "lasting")
        return np.array(rows).T

    def start(self) -> np.ndarray:
        return self._prior[0].copy()

    def log_density(self, point: np.ndarray) -> float:
        mean, sd = self._prior
        scores = (point[self.ranges :] - mean) / sd
        return -0.5 * float(scores @ scores) if abs(scores).max() < 9 else -np.inf

    def covariance(self, point: np.ndarray) -> SpaceTimeCovariance:
        k, (log_ranges, rest) = self.processes, np.split(point, [self.ranges])
        loadings = np.diag(np.exp(rest[:k]))
        loadings[1:, 0] = rest[k : 2 * k - 1]
        log_nugget, further = rest[2 * k - 1], rest[2 * k :]
        return SpaceTimeCovariance(
            ranges_km=np.exp(log_ranges),
            loadings=loadings,
            nugget=float(np.exp(log_nugget)),
            persistence=np.tanh(further) if self.local == "dynamic" else np.zeros(k),
            lasting=np.exp(2 * further) if self.local == "lasting" else np.empty(0),
        )
