"""One year's share of the chain: y = Xβ + w + e, with w a Gaussian process and e skewed noise.

This is the paper's equation (1) with the likelihood of section 3.2. Its β₀ₜ(s) is w, which has the
variance τ², and Xβ + w is the median of y where the paper has the location μₜ(s).

The noise is e = s u, where u is the k-th highest less its median, over its spread. Were u normal,
e given the parameters would be normal, with a mean and sd that are diagonal in the eigenbasis of
w's correlation. The chain keeps z, which is e standardised by those. Its target is then

    (the Gaussian model's marginal likelihood) × N(z) × Π f(u) / φ(u),

where f is the density of u and φ the standard normal's. Since the last factor is mild, z and the
parameters are nearly independent. All values are in the units of the transformed readings.
"""

from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from downscaler.compiled import compiled
from downscaler.stats.covariances.tridiagonal import Spectrum
from downscaler.stats.extremes.distribution import KthHighest
from downscaler.stats.kriging.latent_field import spectrum_of
from downscaler.stats.regression.latent_weights import LatentWeights, Reach, SparseRows
from downscaler.stats.regression.sampler import KnotState, draw_knots
from downscaler.stats.samplers.hamiltonian import MOST_STEPS, StepSize, rotate
from downscaler.stats.samplers.metropolis import accepts


class MonitorCorrelations:
    """The correlation R among monitors at `xyz`, (monitors, 3) in km, at each candidate range.

    `spectrum(index)` is R's eigendecomposition and `precision(index)` is R⁻¹, at
    `ranges_km[index]`. Each is computed when first needed, and kept.
    """

    def __init__(self, xyz: np.ndarray, ranges_km: np.ndarray) -> None:
        self.xyz, self.ranges_km = xyz, ranges_km
        spectrum = cache(lambda index: spectrum_of(cdist(xyz, xyz), ranges_km[index]))
        self.spectrum = spectrum
        self.precision = cache(
            lambda index: spectrum(index).with_values(1 / spectrum(index).values, np.float64)
        )

    @cached_property
    def unshared(self) -> np.ndarray:
        """1 − the correlation at the median distance to a nearest neighbour, (ranges,)."""
        apart_km = np.median(KDTree(self.xyz).query(self.xyz, [2])[0])
        return -np.expm1(-3 * apart_km / self.ranges_km)


@dataclass(frozen=True)
class YearState:
    """One year's parameters: τ² is `spatial`, s is `spread`, and `beta` is (regressors,).

    `spectrum` has the eigenvalues λ of w's correlation. `columns` is [X, y]ᵀ, (regressors + 1,
    monitors), and `z` is (monitors,). Both are in the eigenbasis, as are the properties other than
    `u`.
    """

    noise: KthHighest
    spectrum: Spectrum
    range_index: int
    spatial: float
    spread: float
    beta: np.ndarray
    columns: np.ndarray
    z: np.ndarray

    @cached_property
    def variances(self) -> np.ndarray:
        """τ²λ + s², the variances of y in the Gaussian model, (monitors,)."""
        return self.spatial * self.spectrum.values + self.spread**2

    @cached_property
    def residual(self) -> np.ndarray:
        """y − Xβ, (monitors,)."""
        return self.columns[-1] - self.beta @ self.columns[:-1]

    @cached_property
    def mean(self) -> np.ndarray:
        """s (y − Xβ) / (τ²λ + s²), the mean of u given y in the Gaussian model, (monitors,)."""
        return self.spread * self.residual / self.variances

    @cached_property
    def sd(self) -> np.ndarray:
        """√(τ²λ / (τ²λ + s²)), the sd of u given y in the Gaussian model, (monitors,)."""
        return np.sqrt(self.spatial * self.spectrum.values / self.variances)

    @cached_property
    def u(self) -> np.ndarray:
        """The standardised noise at each monitor, (monitors,)."""
        return self.spectrum.vectors @ (self.mean + self.sd * self.z)

    @cached_property
    def log_weight(self) -> float:
        """Σ log f(u)/φ(u), up to a constant. It is −∞ if a reading is beyond the support."""
        h = self.noise.median + self.noise.spread * self.u
        return float(self.noise.log_density(h).sum() + self.u @ self.u / 2)

    @cached_property
    def gradient(self) -> np.ndarray:
        """The gradient of `log_weight` with respect to z, (monitors,)."""
        h = self.noise.median + self.noise.spread * self.u
        by_u = self.noise.spread * self.noise.slope(h) + self.u
        return self.sd * (by_u @ self.spectrum.vectors)

    @cached_property
    def density(self) -> float:
        """The log of the target without the priors, and without N(z), which no move of the
        parameters changes.
        """
        deviance = np.log(self.variances).sum() + self.residual @ (self.residual / self.variances)
        return self.log_weight - float(deviance) / 2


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
        """`columns` is [X, y]ᵀ, (regressors + 1, monitors). `start` is the noise, the range's
        index, τ² and s.
        """
        self.network, self.columns, self._rng = network, columns.copy(), rng
        self._reach = Reach.of(weights or LatentWeights.absent(0))
        self.latent = KnotState.at_zero(self._reach)
        self._step = StepSize(0.3)

        noise, index, spatial, spread = start
        spectrum, beta = network.spectrum(index), np.linalg.lstsq(columns[:-1].T, columns[-1])[0]
        rotated, z = columns @ spectrum.vectors, np.zeros(columns.shape[1])
        self.now = YearState(noise, spectrum, index, spatial, spread, beta, rotated, z)
        while self.now.log_weight < -10 * len(z):  # until every reading is well within the support
            self.now = replace(self.now, spread=1.5 * self.now.spread)

    def at_range(self, step: int) -> YearState | None:
        """The state at the range that is `step` candidates away, or None if there is no such range.

        z stays the same at the monitors.
        """
        now, index = self.now, self.now.range_index + step
        if not 0 <= index < len(self.network.ranges_km):
            return None
        spectrum = self.network.spectrum(index)
        rotated = np.vstack([self.columns, now.spectrum.vectors @ now.z]) @ spectrum.vectors
        columns, z = rotated[:-1], rotated[-1]
        return replace(now, spectrum=spectrum, range_index=index, columns=columns, z=z)

    def move_coefficients(self, prior_mean: np.ndarray, prior_precision: np.ndarray) -> None:
        """Update β, with its conditional in the Gaussian model as the proposal.

        Its prior is independent normal, with a mean and a precision that are each (regressors,).
        """
        now = self.now
        forms = (now.columns[:-1] / now.variances) @ now.columns.T
        root = np.linalg.inv(np.linalg.cholesky(forms[:, :-1] + np.diag(prior_precision))).T
        white = (forms[:, -1] + prior_precision * prior_mean) @ root
        moved = replace(now, beta=root @ (white + self._rng.standard_normal(len(white))))
        if accepts(moved.log_weight - now.log_weight, self._rng):
            self.now = moved

    def move_field(self, tuning: bool) -> None:
        """Update all of z at once, by split Hamiltonian Monte Carlo."""
        momentum, end = self._rng.standard_normal(len(self.now.z)), self.now
        steps, turn = self._step.trajectory(self._rng, MOST_STEPS)
        speed, log_odds = momentum, -np.inf
        for _ in range(steps):
            z, speed = rotate(end.z, speed + turn / 2 * end.gradient, turn)
            end = replace(end, z=z)
            if not end.log_weight > -1e8:
                break
            speed = speed + turn / 2 * end.gradient
        else:
            before, after = self.now.z @ self.now.z + momentum @ momentum, z @ z + speed @ speed
            log_odds = end.log_weight - self.now.log_weight + (before - after) / 2
        if accepts(log_odds, self._rng):
            self.now = end
        if tuning:
            self._step.tune(log_odds)

    @property
    def effect(self) -> np.ndarray:
        """w = y − Xβ − s u at the monitors, (monitors,)."""
        return self.columns[-1] - self.now.beta @ self.columns[:-1] - self.now.spread * self.now.u

    def move_locally(self, tuning: bool) -> None:
        """Update each monitor's noise in turn, which works even if the support ends abruptly.

        Then update each knot of Qₜ, and with it x̃ₜ: equations (2) and (3).
        """
        now, noise, rng = self.now, self.now.noise, self._rng
        precision, u = self.network.precision(now.range_index), now.u.copy()
        information = precision @ self.effect
        proposed = (noise.draw(len(u), rng) - noise.median) / noise.spread
        thresholds = now.spatial * np.log(rng.random(len(u)))
        _sweep(precision, information, u, proposed, now.spread, thresholds)
        if len(self.latent.knots):
            reached, before = self._reach.observations, self.latent.smoothed.copy()
            if len(reached) < len(u):
                precision = precision[reached][:, reached]
            coupling = SparseRows(*self._dense_pattern, precision.ravel())
            state = self.latent._replace(information=information[reached])
            draw_knots(self._reach, coupling, state, now.beta[1], now.spatial, tuning, rng)
            self.columns[1, reached] += self.latent.smoothed - before
        rotated = np.vstack([self.columns, u]) @ now.spectrum.vectors
        now = replace(now, columns=rotated[:-1])
        self.now = replace(now, z=(rotated[-1] - now.mean) / now.sd)

    @cached_property
    def _dense_pattern(self) -> tuple[np.ndarray, np.ndarray]:
        return SparseRows.of(np.ones((len(self._reach.observations),) * 2))[:2]


@compiled
def _sweep(
    precision: np.ndarray,
    information: np.ndarray,
    u: np.ndarray,
    proposed: np.ndarray,
    spread: float,
    thresholds: np.ndarray,
) -> None:
    """A Metropolis-Hastings step for each uᵢ, which updates `u` and `information`, R⁻¹w, in place.

    The proposals come from the noise's distribution, so w's density alone decides. `precision` is
    R⁻¹, and `thresholds` is τ² log U for uniform U.
    """
    for i in range(len(u)):
        change = spread * (u[i] - proposed[i])
        if thresholds[i] < -change * (information[i] + change * precision[i, i] / 2):
            u[i] = proposed[i]
            for j in range(len(u)):
                information[j] += change * precision[i, j]
