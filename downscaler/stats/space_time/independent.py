"""Local terms that are new each day (equation 3.8), with or without a lasting one beside them."""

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
from downscaler.stats.space_time.constant import SharedFactors
from downscaler.stats.space_time.panel import Information, Observations, Panel
from downscaler.stats.space_time.parameters import SpaceTimeCovariance


@dataclass(frozen=True, eq=False)
class IndependentIntercept:
    """With no local slope, days share their factorisations. A lasting term is integrated out."""

    panel: Panel
    lasting: bool

    @property
    def cost(self) -> float:
        count = len(self.panel.xyz)
        return count**3 * (1 + 12 * self.lasting) + 3 * count**2 * len(self.panel.days)

    @cached_property
    def _replicates(self) -> Replicates:
        xyz = self.panel.xyz
        days = [Replicate(xyz[day.places], day.columns[:, :2], day.y) for day in self.panel.days]
        return Replicates(days, np.empty(0, dtype=int))

    def _solve(self, covariance: SpaceTimeCovariance) -> tuple[Information, SharedFactors | None]:
        panel, count, spatial = self.panel, len(self.panel.xyz), covariance.loadings[0, 0] ** 2
        correlation, ratio = Exponential(covariance.ranges_km[0]), covariance.nugget / spatial
        forms, log_determinant = np.zeros((len(panel.days), 3, 3)), panel.size * np.log(spatial)
        if not self.lasting:
            for white in self._replicates.whitened(correlation, ratio):
                log_determinant += white.log_determinant
                forms[white.members] = white.forms / spatial
            return Information(log_determinant, panel.spread(forms)), None

        precision, pulls = np.zeros((count, count)), np.zeros((count, panel.width))
        for part in self._replicates.precisions(correlation, ratio):
            log_determinant += part.log_determinant
            forms[part.members] = part.forms / spatial
            places = KDTree(panel.xyz).query(part.xyz)[1]
            gather = sparse.eye_array(count, format="csc")[:, places] / spatial
            precision += gather @ (gather @ part.total).T * spatial
            for t, own in zip(part.members, part.pulls, strict=True):
                pulls[:, panel.positions(t)] += gather @ own
        given = Information(log_determinant, panel.spread(forms))
        spectrum = panel.spectrum(covariance.ranges_km[-1])
        variances = covariance.lasting[0] * spectrum.values + covariance.lasting[1]
        shared = SharedFactors.of(
            precision + spectrum.with_values(1 / variances, np.float64), pulls
        )
        return shared.integrate(given, np.log(variances).sum()), shared

    def information(self, covariance: SpaceTimeCovariance) -> Information:
        return self._solve(covariance)[0]

    def draw(
        self, covariance: SpaceTimeCovariance, betas: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """The lasting term: draws by its two parts, smooth and by site, by places."""
        if not self.lasting or (shared := self._solve(covariance)[1]) is None:
            return np.empty((len(betas), 0, 0))
        total, spectrum = shared.draw(betas, rng), self.panel.spectrum(covariance.ranges_km[-1])
        share = 1 / (1 + covariance.lasting[1] / (covariance.lasting[0] * spectrum.values))
        noise = np.sqrt(share * covariance.lasting[1]) * rng.standard_normal(total.shape)
        smooth = (total @ spectrum.vectors * share + noise) @ spectrum.vectors.T
        return np.stack([smooth, total - smooth], axis=1)


@dataclass(frozen=True, eq=False)
class IndependentLine:
    """With a local slope the covariance depends on the day's x, so each day has its own factor."""

    panel: Panel
    threads: int

    @property
    def cost(self) -> float:
        return sum(len(day.y) ** 3 / 3 for day in self.panel.days)

    def information(self, covariance: SpaceTimeCovariance) -> Information:
        matrices = np.array([Exponential(r)(self.panel.distances_km) for r in covariance.ranges_km])

        def solve(day: Observations) -> tuple[float, np.ndarray]:
            scales = np.ascontiguousarray(covariance.loadings.T @ day.columns[:, :2].T)
            return _day_forms(matrices, day.places, scales, covariance.nugget, day.columns)

        if self.threads > 1 and self.cost > 1e8:
            with ThreadPoolExecutor(self.threads) as pool:
                solved = list(pool.map(solve, self.panel.days))
        else:
            solved = list(map(solve, self.panel.days))
        log_determinants, forms = zip(*solved, strict=True)
        return Information(sum(log_determinants), self.panel.spread(np.array(forms)))

    def draw(
        self, covariance: SpaceTimeCovariance, betas: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        return np.empty((len(betas), 0, 0))


def _day_forms(
    matrices: np.ndarray, places: np.ndarray, scales: np.ndarray, nugget: float, columns: np.ndarray
) -> tuple[float, np.ndarray]:
    root, white = np.empty((len(places),) * 2), columns.T.copy()
    _fill(matrices, places.astype(np.uint32), scales, nugget, root)
    log_determinant = factorise(root)
    _whiten(root, white)
    return log_determinant, white @ white.T


@in_place
def _fill(
    matrices: np.ndarray, places: np.ndarray, scales: np.ndarray, nugget: float, upper: np.ndarray
) -> None:
    for i in range(len(places)):
        first, second = matrices[0, places[i]], matrices[1, places[i]]
        row, others, left, right = upper[i, i:], places[i:], scales[0, i:], scales[1, i:]
        a, b = scales[0, i], scales[1, i]
        for j in range(len(row)):
            row[j] = a * left[j] * first[others[j]] + b * right[j] * second[others[j]]
        row[0] += nugget


@in_place
def _whiten(upper: np.ndarray, rows: np.ndarray) -> None:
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
    """A day's unit processes w at its places, for each row of `residuals`.

    A draw from the prior, whose square `roots` are given, is moved to fit the data.
    """
    k, at = len(roots), day.places
    scales = (day.columns[:, :k] @ covariance.loadings).T
    prior = np.array([rng.standard_normal((len(residuals), len(root))) @ root.T for root in roots])
    misfit = residuals - np.einsum("jn,jdn->dn", scales, prior[:, :, at])
    misfit -= np.sqrt(covariance.nugget) * rng.standard_normal(misfit.shape)
    crosses = np.array([Exponential(r)(distances_km[at]) for r in covariance.ranges_km[:k]])
    crosses *= scales[:, :, None]
    matrix = np.einsum("jnm,jm->nm", crosses[:, :, at], scales) + covariance.nugget * np.eye(
        len(at)
    )
    return (prior + np.linalg.solve(matrix, misfit.T).T @ crosses).swapaxes(0, 1)
