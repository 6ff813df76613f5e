"""Local terms that are new each day, equation (3.8), with or without a persistent effect."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from downscaler.compiled import in_place
from downscaler.stats.covariances.cholesky import factorise
from downscaler.stats.covariances.correlation import Exponential
from downscaler.stats.regression.replicates import Replicate, Replicates
from downscaler.stats.space_time.constant import SharedEffect
from downscaler.stats.space_time.panel import Information, Observations, Panel
from downscaler.stats.space_time.parameters import SpaceTimeCovariance


@dataclass(frozen=True, eq=False)
class IndependentIntercept:
    """The `LocalTerms` of variant 3a, or with a `persistent` spatial effect those of 5a.

    With no local slope, days share their factorisations.
    """

    panel: Panel
    persistent: bool

    @property
    def cost(self) -> float:
        """About how many operations `information` takes."""
        count = len(self.panel.xyz)
        return count**3 * (1 + 12 * self.persistent) + 3 * count**2 * len(self.panel.days)

    @cached_property
    def _replicates(self) -> Replicates:
        xyz = self.panel.xyz
        days = [Replicate(xyz[day.places], day.columns[:, :2], day.y) for day in self.panel.days]
        return Replicates(days, np.empty(0, dtype=int))

    def _solve(self, covariance: SpaceTimeCovariance) -> tuple[Information, SharedEffect | None]:
        panel, count, spatial = self.panel, len(self.panel.xyz), covariance.loadings[0, 0] ** 2
        correlation, ratio = Exponential(covariance.ranges_km[0]), covariance.nugget / spatial
        forms, log_determinant = np.zeros((len(panel.days), 3, 3)), panel.size * np.log(spatial)
        if not self.persistent:
            for white in self._replicates.whitened(correlation, ratio):
                log_determinant += white.log_determinant
                forms[white.members] = white.forms / spatial
            return Information(log_determinant, panel.assemble(forms)), None

        precision, information_vectors = np.zeros((count, count)), np.zeros((count, panel.width))
        for group in self._replicates.precisions(correlation, ratio):
            log_determinant += group.log_determinant
            forms[group.members] = group.forms / spatial
            places = KDTree(panel.xyz).query(group.xyz)[1]
            gather = sparse.eye_array(count, format="csc")[:, places] / spatial
            precision += gather @ (gather @ group.total).T * spatial
            for t, weighted in zip(group.members, group.information_vectors, strict=True):
                information_vectors[:, panel.positions(t)] += gather @ weighted
        given = Information(log_determinant, panel.assemble(forms))
        spectrum = panel.spectrum(covariance.ranges_km[-1])
        smooth_variance, site_variance = covariance.persistent_variances
        variances = smooth_variance * spectrum.values + site_variance
        precision += spectrum.with_values(1 / variances, np.float64)
        shared = SharedEffect.of(precision, information_vectors)
        return shared.integrate(given, np.log(variances).sum()), shared

    def information(self, covariance: SpaceTimeCovariance) -> Information:
        """log |Σ| and ZᵀΣ⁻¹Z. A day's block of Σ is A₁₁² R + τ²I, where R is the correlation.

        The persistent effect's covariance is added within and between all the days.
        """
        return self._solve(covariance)[0]

    def draw(
        self, covariance: SpaceTimeCovariance, betas: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Draws of the persistent effect's smooth part and site part, as (draws, 2, places).

        Without that effect the days share nothing, and the result is (draws, 0, 0).
        """
        if not self.persistent or (shared := self._solve(covariance)[1]) is None:
            return np.empty((len(betas), 0, 0))
        total, spectrum = shared.draw(betas, rng), self.panel.spectrum(covariance.ranges_km[-1])
        smooth_variance, site_variance = covariance.persistent_variances
        share = 1 / (1 + site_variance / (smooth_variance * spectrum.values))
        noise = np.sqrt(share * site_variance) * rng.standard_normal(total.shape)
        smooth = (total @ spectrum.vectors * share + noise) @ spectrum.vectors.T
        return np.stack([smooth, total - smooth], axis=1)


@dataclass(frozen=True, eq=False)
class IndependentLine:
    """The `LocalTerms` of variant 3.

    With a local slope the covariance depends on the day's x, so each day has a factorisation.
    """

    panel: Panel
    threads: int

    @property
    def cost(self) -> float:
        """About how many operations `information` takes."""
        return sum(len(day.y) ** 3 / 3 for day in self.panel.days)

    def information(self, covariance: SpaceTimeCovariance) -> Information:
        """log |Σ| and ZᵀΣ⁻¹Z. A day's block of Σ is τ²I plus the sum over j of Dⱼ Rⱼ Dⱼ.

        Rⱼ is the correlation of wⱼ, and Dⱼ is the diagonal matrix of A₁ⱼ + A₂ⱼ x, which are called
        its scales.
        """
        matrices = np.array([Exponential(r)(self.panel.distances_km) for r in covariance.ranges_km])

        def solve(day: Observations) -> tuple[float, np.ndarray]:
            scales = np.ascontiguousarray(covariance.loadings.T @ day.columns[:, :2].T)
            root, white = np.empty((len(day.y),) * 2), day.columns.T.copy()
            _fill(matrices, day.places.astype(np.uint32), scales, covariance.nugget, root)
            log_determinant = factorise(root)
            _whiten(root, white)
            return log_determinant, white @ white.T

        if self.threads > 1 and self.cost > 1e8:
            with ThreadPoolExecutor(self.threads) as pool:
                solved = list(pool.map(solve, self.panel.days))
        else:
            solved = list(map(solve, self.panel.days))
        log_determinants, forms = zip(*solved, strict=True)
        return Information(sum(log_determinants), self.panel.assemble(np.array(forms)))

    def draw(
        self, covariance: SpaceTimeCovariance, betas: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """An empty array, (draws, 0, 0), since the days share nothing."""
        return np.empty((len(betas), 0, 0))


@in_place
def _fill(
    matrices: np.ndarray, places: np.ndarray, scales: np.ndarray, nugget: float, upper: np.ndarray
) -> None:
    """Write the upper triangle of a day's block of Σ. `matrices` is (2, places, places)."""
    for i in range(len(places)):
        r0, r1 = matrices[0, places[i]], matrices[1, places[i]]
        row, later, scale0, scale1 = upper[i, i:], places[i:], scales[0, i:], scales[1, i:]
        a, b = scales[0, i], scales[1, i]
        for j in range(len(row)):
            row[j] = a * scale0[j] * r0[later[j]] + b * scale1[j] * r1[later[j]]
        row[0] += nugget


@in_place
def _whiten(upper: np.ndarray, rows: np.ndarray) -> None:
    """Multiply each of the `rows` by U⁻¹ in place, where U is the triangle `upper`."""
    for j in range(len(upper)):
        factors = upper[j, j + 1 :]
        for a in range(len(rows)):
            known, rest = rows[a, j] / upper[j, j], rows[a, j + 1 :]
            rows[a, j] = known
            for i in range(len(rest)):
                rest[i] -= factors[i] * known


def draw_day(
    distances_km: np.ndarray,
    roots: list[np.ndarray],
    day: Observations,
    residuals: np.ndarray,
    covariance: SpaceTimeCovariance,
    rng: np.random.Generator,
) -> np.ndarray:
    """Draws of the wₜ of equation (3.8) given one day's data, as (draws, processes, places).

    `residuals` is y less all the other terms, (draws, observations). `roots` has a square root of
    each process's correlation, (places, places). A draw from the prior is corrected by kriging its
    errors, which is Matheron's rule.
    """
    k, at = len(roots), day.places
    scales = (day.columns[:, :k] @ covariance.loadings).T
    prior = np.array([rng.standard_normal((len(residuals), len(root))) @ root.T for root in roots])
    errors = residuals - np.einsum("jn,jdn->dn", scales, prior[:, :, at])
    errors -= np.sqrt(covariance.nugget) * rng.standard_normal(errors.shape)
    crosses = np.array([Exponential(r)(distances_km[at]) for r in covariance.ranges_km[:k]])
    crosses *= scales[:, :, None]
    matrix = np.einsum("jnm,jm->nm", crosses[:, :, at], scales)
    matrix += covariance.nugget * np.eye(len(at))
    return (prior + np.linalg.solve(matrix, errors.T).T @ crosses).swapaxes(0, 1)
