"""Prediction from a chain, without kriging once a draw.

The model is equation 1 of Heaton et al. (2012), and κ = τ² / σ². Given a draw, a new transformed
observation at a target with regressors x and correlations r is normal, with

    m = xᵀβ + rᵀ(R + κI)⁻¹(y - Xβ),    v = σ² + τ² - σ² rᵀ(R + κI)⁻¹r.

Both vary between draws along a few directions only, so each is held as loadings (a row a
target) on scores (a row a draw), and their moments need no pass over the draws.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from downscaler.stats.covariances import chebyshev
from downscaler.stats.covariances.correlation import Correlation
from downscaler.stats.covariances.low_rank import draw_scores
from downscaler.stats.covariances.shifted import Projected
from downscaler.stats.covariances.tridiagonal import Spectrum
from downscaler.stats.distributions.predictive import NormalMixture, add_sums
from downscaler.stats.distributions.transforms import Cumulants, Identity, Transform
from downscaler.stats.kriging.forms import FEW_TARGETS, KrigingForms, MatrixFunctions
from downscaler.stats.kriging.left_out import left_out_given
from downscaler.stats.kriging.tiles import Points
from downscaler.stats.regression.sampler import Chain

_FEW_MONITORS = 100  # tiles pay only with more monitors than this
_BLOCK_ROWS = 2048  # targets kriged directly at a time
# Tiles are tried in single precision above this κ, and redone if a spot check shows that
# rounding moved a variance by more than the tolerance.
_SINGLE_PRECISION_RATIO = 0.05
_ROUNDING_TOLERANCE = 4e-4
_SPOT_CHECKS = 48
_WIDE_LOG_RATIO_SD = 0.2  # above this sd of log κ, tiles take v as quadratic in it, not linear
# The most that the scores may miss of the variance of m, as a share of τ².
_SCORE_TOLERANCE = 4e-4


@dataclass(frozen=True)
class Perturbation:
    """How regressor 1 departs from its value at Q = 0, at some targets, in every draw.

    The departure is `values @ basis.T`, or `values` itself if there is no basis. `values` is
    (rows, terms), and `basis` is (draws, terms).
    """

    rows: np.ndarray
    values: np.ndarray
    basis: np.ndarray | None

    def dense(self) -> np.ndarray:
        """The departure, as (rows, draws)."""
        return self.values if self.basis is None else self.values @ self.basis.T


Perturbations = Callable[[np.ndarray], Iterable[Perturbation]]
"""The perturbations among the given targets. Their `rows` count positions in the argument."""


@dataclass(frozen=True, eq=False)
class Kriging:
    """A chain, with the `monitors` (monitors, 3) in km and the R that it was fitted with."""

    monitors: np.ndarray
    correlation: Correlation
    spectrum: Spectrum | Projected
    chain: Chain
    dual: np.ndarray  # (R + κI)⁻¹ (y - Xβ) in the eigenbasis: (strided draws, eigenvalues)

    @cached_property
    def _parameters(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        chain, kept = self.chain, slice(None, None, self.chain.stride)
        return chain.coefficients[kept], chain.spatial[kept], chain.nugget[kept]

    @property
    def variances(self) -> tuple[np.ndarray, np.ndarray]:
        """σ² and τ², each (draws,), in the draws that predict."""
        return self._parameters[1:]

    @cached_property
    def _scores(self) -> tuple[np.ndarray, np.ndarray]:
        """The scores, and the monitors' weights: their mean, then their loading on each score."""
        exact = np.column_stack(self._parameters)
        mean = self.dual.mean(axis=0, dtype=float)
        centred = self.dual - mean.astype(np.float32)
        # rᵀR⁻¹r is at most 1, so in this scaling a miss bounds the miss at every target.
        scaled = centred * np.sqrt(self.spectrum.values, dtype=np.float32)
        tolerance = _SCORE_TOLERANCE * self.chain.nugget.mean()
        scores = draw_scores(exact - exact.mean(axis=0), scaled, tolerance)
        loadings = np.column_stack([mean, centred.T @ scores / len(scores)])
        return scores, self.spectrum.vectors @ loadings

    @cached_property
    def _rotated_residuals(self) -> np.ndarray:
        _, spatial, nugget = self._parameters
        return np.mean(self.dual * (self.spectrum.values + (nugget / spatial)[:, None]), 0)

    @property
    def detrended(self) -> np.ndarray:
        """The posterior mean of y - Xβ, as (monitors,)."""
        return self.spectrum.vectors @ self._rotated_residuals

    def left_out(self) -> tuple[np.ndarray, np.ndarray]:
        """Leave-one-site-out errors and their variances, each (monitors,).

        σ², τ² and y - Xβ are held at their posterior means.
        """
        (_, spatial, nugget), spectrum = self._parameters, self.spectrum
        residuals = self._rotated_residuals
        dual = spectrum.vectors @ (residuals / (spatial.mean() * spectrum.values + nugget.mean()))
        variances = spatial.mean() * spectrum.levels + nugget.mean()
        kind = np.float32 if isinstance(spectrum, Projected) else np.float64
        return left_out_given(spectrum.with_values(1 / variances, kind), dual, self.monitors)

    def _shrinkage(self) -> tuple[np.ndarray, np.ndarray]:
        """σ² / (λ + κ) as (levels of λ by nodes) @ (draws by nodes).T, interpolated in log κ."""
        _, spatial, nugget = self._parameters
        log_ratio = np.log(nugget / spatial)
        centre, half = (log_ratio.max() + log_ratio.min()) / 2, np.ptp(log_ratio) / 2 + 1e-9
        count = 6 + int(5 * half)
        ratios = np.exp(centre + half * chebyshev.nodes(count))
        weights = chebyshev.interpolation((log_ratio - centre) / half, count)
        return 1 / (self.spectrum.levels[:, None] + ratios), spatial[:, None] * weights

    def _few_terms(
        self, at_nodes: np.ndarray, node_scores: np.ndarray, shape_matters: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """`_shrinkage` as σ² times a polynomial in log κ, since each term costs a matrix.

        The fit keeps the mean over the draws exact, and one term is enough for that.
        """
        _, spatial, nugget = self._parameters
        log_ratio = np.log(nugget / spatial)
        terms = 1 if not shape_matters else 2 + (log_ratio.std() > _WIDE_LOG_RATIO_SD)
        powers = np.vander(log_ratio - log_ratio.mean(), terms, increasing=True)
        scores = spatial[:, None] * powers
        return at_nodes @ np.linalg.lstsq(powers.T @ scores, powers.T @ node_scores)[0].T, scores

    def _krige(
        self, targets: Points, shape_matters: bool, threads: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """m's kriged term (mean and loadings), and v's explained term (loadings and scores)."""
        scores, weights = self._scores
        at_nodes, explained_scores = self._shrinkage()
        count, (_, spatial, nugget) = len(targets), self._parameters
        tiled = len(self.monitors) > _FEW_MONITORS and count > FEW_TARGETS
        if tiled:
            at_nodes, explained_scores = self._few_terms(at_nodes, explained_scores, shape_matters)
        mean, loadings = np.empty(count), np.empty((count, scores.shape[1]), np.float32)
        explained = np.empty((count, at_nodes.shape[1]))

        def store(rows: np.ndarray, linear: np.ndarray, quadratic: np.ndarray) -> None:
            mean[rows], loadings[rows], explained[rows] = linear[:, 0], linear[:, 1:], quadratic

        inverses = MatrixFunctions(self.spectrum, at_nodes)
        forms = KrigingForms(self.correlation, self.monitors, weights, inverses)

        def rounding_is_harmless() -> bool:
            """Checked where v is smallest, since it is a small difference of large terms there."""
            mean_scores = explained_scores.mean(axis=0)
            v = np.mean(spatial + nugget) - explained @ mean_scores
            smallest = np.argpartition(v, FEW_TARGETS)[:FEW_TARGETS]
            candidates = np.union1d(smallest, range(0, count, 200))
            ranks = np.geomspace(1, len(candidates), _SPOT_CHECKS).astype(int) - 1
            rows = candidates[np.argsort(v[candidates], kind="stable")[ranks]]
            errors = (forms.direct(targets.xyz[rows])[1] - explained[rows]) @ mean_scores
            return bool(np.all(abs(errors) < _ROUNDING_TOLERANCE * v[rows]))

        if single := tiled and np.median(nugget / spatial) > _SINGLE_PRECISION_RATIO:
            forms.evaluate(targets, store, threads, kind=np.float32)
        if not (single and rounding_is_harmless()):
            forms.evaluate(targets, store, threads, allow_tiles=tiled, block_rows=_BLOCK_ROWS)
        return mean, loadings, explained, explained_scores

    def predict(
        self,
        targets: Points,
        design: np.ndarray,
        perturbations: Perturbations | None,
        transform: Transform,
        threads: int = 1,
        moments_only: bool = False,
    ) -> NormalMixture:
        """The distribution of a new observation at each target: N(m, v), mixed over the draws.

        `design` is (targets, regressors), at Q = 0. The mixture is on the scale that was fitted,
        and `transform` leads back from it. With `moments_only`, the caller needs only the mean and
        the variance, which is quicker if there is no transform.
        """
        beta, spatial, nugget = self._parameters
        scores = self._scores[0]
        size, leading = len(scores), beta.shape[1]
        shape_matters = not (moments_only and isinstance(transform, Identity))
        mean_at_zero_q, loadings, explained, explained_scores = self._krige(
            targets, shape_matters, threads
        )
        mean_at_zero_q += design @ beta.mean(axis=0)
        beta_loadings = (beta - beta.mean(axis=0)).T @ scores[:, :leading] / size
        loadings[:, :leading] += design @ beta_loadings
        v_loadings = np.column_stack([np.ones(len(explained)), -explained])
        v_scores = np.column_stack([spatial + nugget, explained_scores])

        def components(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            m = mean_at_zero_q[rows, None] + loadings[rows] @ scores.T
            for perturbation in perturbations(rows) if perturbations else ():
                m[perturbation.rows] += perturbation.dense() * beta[:, 1]
            return m, np.maximum(v_loadings[rows] @ v_scores.T, nugget)

        def sums(weights: sparse.csr_array) -> np.ndarray:
            totals = weights.astype(np.float32) @ loadings @ scores.T
            used, by_target = np.unique(weights.indices), weights.T.tocsr()
            for perturbation in perturbations(used) if perturbations else ():
                shifts = perturbation.dense() * beta[:, 1]
                add_sums(totals, by_target[used[perturbation.rows]], shifts)
            return totals

        mean, spread = (
            mean_at_zero_q.copy(),
            np.einsum("ij,ij->i", loadings, loadings).astype(float),
        )
        for perturbation in perturbations(np.arange(len(targets))) if perturbations else ():
            shift, extra = _perturbation_moments(perturbation, beta[:, 1], scores, loadings)
            mean[perturbation.rows] += shift
            spread[perturbation.rows] += extra
        spread = np.maximum(spread, 0.0)

        v_centred = v_scores - v_scores.mean(axis=0)
        with_mean = loadings @ (scores.T @ v_centred / size).astype(np.float32)
        with_itself = v_loadings @ (v_centred.T @ v_centred / size)
        cumulants = Cumulants(
            mean=mean,
            variance=spread + v_loadings @ v_scores.mean(axis=0),
            third=3 * np.einsum("ij,ij->i", with_mean, v_loadings),
            fourth=3 * np.einsum("ij,ij->i", with_itself, v_loadings),
        )
        return NormalMixture(cumulants, spread, components, size, transform, quick_sums=sums)


def _perturbation_moments(
    perturbation: Perturbation, slope: np.ndarray, scores: np.ndarray, loadings: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """What β₁ times the perturbation adds to the mean of m, and to its variance."""
    terms = perturbation.values.T if perturbation.basis is None else perturbation.basis
    centred = terms * slope.astype(np.float32)[:, None]
    mean = centred.mean(axis=0)
    centred -= mean
    on_scores = centred.T @ scores / len(scores)
    if perturbation.basis is None:
        variance = np.einsum("ij,ij->j", centred, centred) / len(scores)
    else:
        covariance = centred.T @ centred / len(scores)
        variance = np.einsum("ij,ij->i", perturbation.values @ covariance, perturbation.values)
        mean, on_scores = perturbation.values @ mean, perturbation.values @ on_scores
    return mean, variance + 2 * np.einsum("ij,ij->i", on_scores, loadings[perturbation.rows])
