"""One year's share of the chain: y = Xβ + w + e, with w a Gaussian process and e skewed noise.

The noise is e = s u, where u is the k-th highest less its median, over its spread. Were u normal,
e given the parameters would be normal, with a mean and sd that are diagonal in the eigenbasis of
w's correlation. The chain keeps z, which is e standardised by those. Its target is then

    (the Gaussian model's marginal likelihood) × N(z) × Π f(u) / φ(u),

and since the last factor is mild, z and the parameters are nearly independent.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from downscaler.compiled import compiled
from downscaler.stats.covariances.tridiagonal import Spectrum
from downscaler.stats.extremes.distribution import KthHighest
from downscaler.stats.kriging.latent_field import spectrum_of
from downscaler.stats.regression.latent_weights import LatentWeights, Reach, SparseRows
from downscaler.stats.regression.sampler import draw_knots, smooth_all
from downscaler.stats.samplers.hamiltonian import TURN, rotate, tuned

_MOST_STEPS = 8


class MonitorCorrelations:
    """A set of monitors, with their correlation at each candidate range, worked out when needed."""

    def __init__(self, xyz: np.ndarray, ranges_km: np.ndarray) -> None:
        self.xyz, self.ranges_km = xyz, ranges_km
        self._spectra: dict[int, Spectrum] = {}
        self._precisions: dict[int, np.ndarray] = {}

    @cached_property
    def unshared(self) -> np.ndarray:
        """At each range, the share of w's variance that a typical monitor's neighbour lacks."""
        apart_km = np.median(KDTree(self.xyz).query(self.xyz, [2])[0])
        return -np.expm1(-3 * apart_km / self.ranges_km)

    def spectrum(self, index: int) -> Spectrum:
        if index not in self._spectra:
            self._spectra[index] = spectrum_of(cdist(self.xyz, self.xyz), self.ranges_km[index])
        return self._spectra[index]

    def precision(self, index: int) -> np.ndarray:
        if index not in self._precisions:
            spectrum = self.spectrum(index)
            self._precisions[index] = spectrum.with_values(1 / spectrum.values, np.float64)
        return self._precisions[index]


@dataclass(frozen=True)
class YearState:
    """`columns` is [X, y] with a row for each; it and `z` are in the eigenbasis."""

    noise: KthHighest
    spectrum: Spectrum
    range_index: int
    spatial: float  # τ²
    spread: float  # s
    beta: np.ndarray
    columns: np.ndarray
    z: np.ndarray

    @cached_property
    def variances(self) -> np.ndarray:
        return self.spatial * self.spectrum.values + self.spread**2

    @cached_property
    def residual(self) -> np.ndarray:
        return self.columns[-1] - self.beta @ self.columns[:-1]

    @cached_property
    def mean(self) -> np.ndarray:
        """Of u in the Gaussian model."""
        return self.spread * self.residual / self.variances

    @cached_property
    def sd(self) -> np.ndarray:
        return np.sqrt(self.spatial * self.spectrum.values / self.variances)

    @cached_property
    def u(self) -> np.ndarray:
        return self.spectrum.vectors @ (self.mean + self.sd * self.z)

    @cached_property
    def log_weight(self) -> float:
        h = self.noise.median + self.noise.spread * self.u
        return float(self.noise.log_density(h).sum() + self.u @ self.u / 2)

    @cached_property
    def force(self) -> np.ndarray:
        """The gradient of `log_weight` by z."""
        h = self.noise.median + self.noise.spread * self.u
        return self.sd * (
            (self.noise.spread * self.noise.slope(h) + self.u) @ self.spectrum.vectors
        )

    @cached_property
    def density(self) -> float:
        """Without N(z), which no move of the parameters changes."""
        misfit = np.log(self.variances).sum() + self.residual @ (self.residual / self.variances)
        return self.log_weight - float(misfit) / 2


class Year:
    """The current state, and the moves that concern this year alone."""

    def __init__(
        self,
        network: MonitorCorrelations,
        columns: np.ndarray,
        weights: LatentWeights | None,
        start: tuple[KthHighest, int, float, float],
        rng: np.random.Generator,
    ) -> None:
        """`start` is the noise, the range's index, τ² and s."""
        self.network, self.columns, self._rng = network, columns.copy(), rng
        self._reach = Reach.of(weights or LatentWeights.absent(0))
        self.knots = np.zeros(len(self._reach.precision.starts) - 1)
        self._steps, self._tilts = np.ones(len(self.knots)), np.ones(len(self._reach.field))
        self._smoothed = smooth_all(self._reach, self._tilts)
        self._angle, self._tunings = 0.3, 0

        noise, index, spatial, spread = start
        spectrum, beta = network.spectrum(index), np.linalg.lstsq(columns[:-1].T, columns[-1])[0]
        rotated, z = columns @ spectrum.vectors, np.zeros(columns.shape[1])
        self.now = YearState(noise, spectrum, index, spatial, spread, beta, rotated, z)
        while self.now.log_weight < -10 * len(z):  # until every reading is well within the support
            self.now = replace(self.now, spread=1.5 * self.now.spread)

    def at_range(self, step: int) -> YearState | None:
        """z stays the same at the monitors. None beyond the candidates."""
        now, index = self.now, self.now.range_index + step
        if not 0 <= index < len(self.network.ranges_km):
            return None
        spectrum = self.network.spectrum(index)
        rotated = np.vstack([self.columns, now.spectrum.vectors @ now.z]) @ spectrum.vectors
        return replace(
            now, spectrum=spectrum, range_index=index, columns=rotated[:-1], z=rotated[-1]
        )

    def move_coefficients(self, prior_mean: np.ndarray, prior_precision: np.ndarray) -> None:
        """Proposed from the Gaussian model's conditional."""
        now = self.now
        forms = (now.columns[:-1] / now.variances) @ now.columns.T
        root = np.linalg.inv(np.linalg.cholesky(forms[:, :-1] + np.diag(prior_precision))).T
        white = (forms[:, -1] + prior_precision * prior_mean) @ root
        moved = replace(now, beta=root @ (white + self._rng.standard_normal(len(white))))
        if np.log(self._rng.random()) < moved.log_weight - now.log_weight:
            self.now = moved

    def move_field(self, tuning: bool) -> None:
        """All of z at once, by split Hamiltonian Monte Carlo."""
        momentum, there = self._rng.standard_normal(len(self.now.z)), self.now
        steps = min(int(np.ceil(TURN / self._angle)), _MOST_STEPS)
        turn = min(self._angle, TURN / steps) * self._rng.uniform(0.7, 1.2)
        speed, log_odds = momentum, -np.inf
        for _ in range(steps):
            z, speed = rotate(there.z, speed + turn / 2 * there.force, turn)
            there = replace(there, z=z)
            if not there.log_weight > -1e8:
                break
            speed = speed + turn / 2 * there.force
        else:
            before, after = self.now.z @ self.now.z + momentum @ momentum, z @ z + speed @ speed
            log_odds = there.log_weight - self.now.log_weight + (before - after) / 2
        if np.log(self._rng.random()) < log_odds:
            self.now = there
        if tuning:
            self._angle, self._tunings = (
                tuned(self._angle, log_odds, self._tunings),
                self._tunings + 1,
            )

    @property
    def effect(self) -> np.ndarray:
        """w at the monitors."""
        return self.columns[-1] - self.now.beta @ self.columns[:-1] - self.now.spread * self.now.u

    def move_locally(self, tuning: bool) -> None:
        """Each monitor's noise, which works even if the support ends abruptly; then each knot."""
        now, noise, rng = self.now, self.now.noise, self._rng
        precision, u = self.network.precision(now.range_index), now.u.copy()
        pulls = precision @ self.effect
        proposed = (noise.draw(len(u), rng) - noise.median) / noise.spread
        limits = now.spatial * np.log(rng.random(len(u)))
        _sweep(precision, pulls, u, proposed, now.spread, limits)
        if len(self.knots):
            reached, before = self._reach.observations, self._smoothed.copy()
            if len(reached) < len(u):
                precision = precision[reached][:, reached]
            coupling = SparseRows(*self._dense_pattern, precision.ravel())
            state = self.knots, self._steps, self._tilts, self._smoothed, pulls[reached]
            draw_knots(self._reach, coupling, state, now.beta[1], now.spatial, tuning, rng)
            self.columns[1, reached] += self._smoothed - before
        rotated = np.vstack([self.columns, u]) @ now.spectrum.vectors
        now = replace(now, columns=rotated[:-1])
        self.now = replace(now, z=(rotated[-1] - now.mean) / now.sd)

    @cached_property
    def _dense_pattern(self) -> tuple[np.ndarray, np.ndarray]:
        return SparseRows.of(np.ones((len(self._reach.observations),) * 2))[:2]


@compiled
def _sweep(
    precision: np.ndarray,
    pulls: np.ndarray,
    u: np.ndarray,
    proposed: np.ndarray,
    spread: float,
    limits: np.ndarray,
) -> None:
    """The proposals come from the noise's own distribution, so the process alone decides."""
    for i in range(len(u)):
        change = spread * (u[i] - proposed[i])
        if limits[i] < -change * (pulls[i] + change * precision[i, i] / 2):
            u[i] = proposed[i]
            for j in range(len(u)):
                pulls[j] += change * precision[i, j]
