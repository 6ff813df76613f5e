"""The covariance parameters of the space-time regression, and their priors."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

Local = Literal["constant", "independent", "dynamic", "persistent"]
"""How b behaves in time: (3.4), (3.8), (3.9), or (3.8) plus a persistent effect."""
_BOUND_SDS = 9  # the priors are cut off here, so that nothing overflows


@dataclass(frozen=True)
class SpaceTimeCovariance:
    """b = A w, where wⱼ is a unit exponential process with range `ranges_km[j]`: equation (3.3).

    `loadings` is the lower triangular A, (processes, processes), and `nugget` is τ². `rho`,
    (processes,), is the ρ of (3.9), which is zero unless b is dynamic. `persistent_variances` is
    empty, or has the two variances of a persistent spatial effect: that of an exponential process
    with the last of `ranges_km`, and that of an independent effect at each site.
    """

    ranges_km: np.ndarray
    loadings: np.ndarray
    nugget: float
    rho: np.ndarray
    persistent_variances: np.ndarray

    @property
    def stationary(self) -> np.ndarray:
        """AᵢⱼAₖⱼ / (1 − ρᵢρₖ): process j's share of the stationary covariance of b at a place.

        The shape is (processes, coefficients, coefficients).
        """
        shocks = np.einsum("aj,bj->jab", self.loadings, self.loadings)
        return shocks / (1 - np.outer(self.rho, self.rho))


@dataclass(frozen=True)
class ParameterLayout:
    """The covariance parameters as one vector, a point, and their prior.

    A point holds the log ranges, which are discrete. Then come log diag A, A₂₁ if the `slope` is
    local, and log τ². Last come atanh ρ or the persistent effect's log sds, if there are any.
    `residual_sd` is that of least squares, and scales the priors.
    """

    local: Local
    slope: bool
    residual_sd: float

    @property
    def processes(self) -> int:
        """The number of processes wⱼ, which is also that of b's coefficients."""
        return 1 + self.slope

    @property
    def ranges(self) -> int:
        """The number of ranges: one for each process, and one for a persistent effect."""
        return self.processes + (self.local == "persistent")

    @cached_property
    def _prior(self) -> np.ndarray:
        """The mean and sd of the normal prior of each continuous unknown.

        The paper's priors are in its data's units. These are scaled to the least-squares residual
        sd, and start with about half of its variance in the intercept's process, a fifth in the
        nugget, and under a tenth in each other part. Each is wide enough for the data to overrule.
        """
        log_sd = np.log(self.residual_sd)
        rows = [(log_sd - 0.35, 1.5)]  # log A₁₁
        rows += [(log_sd - 1.5, 1.0), (0.0, self.residual_sd)] * self.slope  # log A₂₂ and A₂₁
        rows += [(2 * log_sd - 1.5, 2.0)]  # log τ²
        rows += [(0.3, 1.0)] * self.processes * (self.local == "dynamic")  # atanh ρ
        rows += [(log_sd - 1.2, 1.0)] * 2 * (self.local == "persistent")  # the persistent log sds
        return np.array(rows).T

    def start(self) -> np.ndarray:
        """The prior mean of a point's continuous part, which follows the ranges."""
        return self._prior[0].copy()

    def log_density(self, point: np.ndarray) -> float:
        """The prior's log density at `point`, up to a constant. The ranges are equally likely."""
        mean, sd = self._prior
        scores = (point[self.ranges :] - mean) / sd
        return -0.5 * float(scores @ scores) if abs(scores).max() < _BOUND_SDS else -np.inf

    def covariance(self, point: np.ndarray) -> SpaceTimeCovariance:
        """The parameters that `point` stands for."""
        k, (log_ranges, continuous) = self.processes, np.split(point, [self.ranges])
        loadings = np.diag(np.exp(continuous[:k]))
        loadings[1:, 0] = continuous[k : 2 * k - 1]
        log_nugget, temporal = continuous[2 * k - 1], continuous[2 * k :]
        persists = self.local == "persistent"
        return SpaceTimeCovariance(
            ranges_km=np.exp(log_ranges),
            loadings=loadings,
            nugget=float(np.exp(log_nugget)),
            rho=np.tanh(temporal) if self.local == "dynamic" else np.zeros(k),
            persistent_variances=np.exp(2 * temporal) if persists else np.empty(0),
        )
