"""The grid search for the range, of Heaton et al. (2012), section 2.3, item 4.

The range with the greatest evidence p(y | range) is chosen, with β, σ² and τ² integrated out.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from downscaler.stats.covariances.correlation import Exponential, distances
from downscaler.stats.covariances.shifted import Projected, Shifted
from downscaler.stats.covariances.tridiagonal import Spectrum, Tridiagonal
from downscaler.stats.regression.evidence import Evidence, evidence, log_ratio_density, with_misfit
from downscaler.stats.regression.priors import Prior

_CLIMB_FROM = 300  # monitors; with fewer, every range is assessed exactly
_GIVE_UP = 0.3  # how far the log evidence falls below the best before a climb ends
_SMALLEST_RATIO = 1e-3  # below this κ, single precision won't do for the climb
_PROBES = 45  # vectors of random signs that estimate a trace
_FIRST_LOG_RATIO = -1.2  # where the climb starts: κ = 0.3
_RATIO_POWER = 0.7  # κ falls about as range^-0.7, since the data nearly fix σ² / range (Zhang 2004)
_NEAR = 0.2  # how far, in log κ, one factorisation sees
# One factorisation serves the whole fit above this κ, and below this sd of log κ, if the latent
# weights reach at most this share of the observations.
_SOUND_RATIO, _WIDEST_SD, _MOST_REACHED = 0.03, 0.35, 0.3


@dataclass(frozen=True)
class Projection:
    """What a `Projected` spectrum is made from: κ₀, and the arguments of `Shifted.projected`."""

    ratio: float
    columns: np.ndarray
    rows: np.ndarray
    spread: float


@dataclass(frozen=True)
class RangeChoice:
    """The chosen range's correlation, the spectrum of its matrix R, and its evidence."""

    correlation: Exponential
    spectrum: Spectrum | Projected
    evidence: Evidence
    projection: Projection | None = None


@dataclass(frozen=True)
class _Peak:
    """Laplace's approximation to the evidence at one range, and the factor that it came from."""

    evidence: Evidence
    shifted: Shifted


def candidate_ranges(largest_distance_km: float) -> list[float]:
    """10%, 20%, ... 90% of the largest distance between monitors."""
    return [largest_distance_km * tenths / 10 for tenths in range(1, 10)]


def choose_range(
    xyz: np.ndarray,
    design: np.ndarray,
    values: np.ndarray,
    prior: Prior,
    ranges_km: Sequence[float],
    reached: np.ndarray | None = None,
) -> RangeChoice:
    """The most likely of `ranges_km`, for y = Xβ + w + ε with an exponential correlation.

    `xyz` is (observations, 3), in km, `design` is X, (observations, regressors), and `values` is y.
    With 300 monitors or more, two ranges whose log evidences differ by under 0.1 may swap.

    `reached` lists the observations whose design a sampler will move. If it is not given, the
    spectrum is the whole one.
    """
    if len(values) >= _CLIMB_FROM and (len(ranges_km) > 2 or reached is not None):
        with suppress(np.linalg.LinAlgError):
            columns = with_misfit(design, values, prior)
            range_km, peak = _Climb(xyz, columns, prior).best(ranges_km)
            ranges_km, chosen, shifted = [range_km], peak.evidence, peak.shifted
            if (
                reached is not None
                and len(reached) <= _MOST_REACHED * len(values)
                and shifted.ratio > _SOUND_RATIO
                and chosen.log_ratio_sd < _WIDEST_SD
            ):
                spread = np.hypot(
                    chosen.log_ratio_sd, chosen.log_ratio_mean - np.log(shifted.ratio)
                )
                spectrum = shifted.projected(columns, reached, spread)
                projection = Projection(shifted.ratio, columns, reached, spread)
                return RangeChoice(Exponential(range_km), spectrum, chosen, projection)

    distances_km = distances(xyz, xyz, np.float64)

    def assess(range_km: float) -> tuple[float, Tridiagonal, Evidence]:
        reduction = Tridiagonal.of(Exponential(range_km)(distances_km))
        return range_km, reduction, evidence(reduction, design, values, prior)

    # Rounded, so that the first of equally likely ranges wins in any units.
    range_km, reduction, chosen = max(
        map(assess, ranges_km), key=lambda choice: round(choice[-1].log_value, 6)
    )
    return RangeChoice(Exponential(range_km), reduction.spectrum(), chosen)


def spectrum_at(
    xyz: np.ndarray, range_km: float, projection: Projection | None
) -> Spectrum | Projected:
    """The spectrum that `choose_range` gave with this range and projection, made again."""
    correlation = Exponential(range_km)
    if projection is None:
        return Tridiagonal.of(correlation(distances(xyz, xyz, np.float64))).spectrum()
    shifted = Shifted.of(distances(xyz, xyz, np.float32), correlation, projection.ratio)
    return shifted.projected(projection.columns, projection.rows, projection.spread)


class _Climb:
    """With many monitors the evidence has one hump, and p(y, log κ) is nearly normal at each range.

    One Cholesky factor, in single precision, gives its slope and curvature. Those need the traces
    of V⁻¹ and V⁻², which a few probes give closely, since each probe takes monitors that lie far
    apart (Tang and Saad 2012).
    """

    def __init__(self, xyz: np.ndarray, columns: np.ndarray, prior: Prior) -> None:
        n, self._prior, self._width = len(xyz), prior, columns.shape[1]
        self._distances_km = distances(xyz, xyz, np.float32)
        probes = np.zeros((n, _PROBES))
        signs = np.random.default_rng(0).choice([-1.0, 1.0], n)
        probes[KDTree(xyz, leafsize=4).indices, np.arange(n) % _PROBES] = signs
        self._columns = np.hstack([columns, probes], dtype=np.float32)

    def best(self, ranges_km: Sequence[float]) -> tuple[float, _Peak]:
        """Step through `ranges_km`, down and then up, until the evidence has clearly fallen."""
        start = best = len(ranges_km) // 4
        peak = self._peak(ranges_km[start], _FIRST_LOG_RATIO, -np.inf)
        evidences = {start: peak.evidence}
        for step in (-1, 1):
            for index in range(start + step, len(ranges_km) if step > 0 else -1, step):
                last, lowest = evidences[index - step], peak.evidence.log_value - _GIVE_UP
                if last.log_value < lowest:
                    break
                moved = _RATIO_POWER * np.log(ranges_km[index] / ranges_km[index - step])
                new = self._peak(ranges_km[index], last.log_ratio_mean - moved, lowest)
                evidences[index] = new.evidence
                if new.evidence.log_value > peak.evidence.log_value:
                    best, peak = index, new
        return ranges_km[best], peak

    def _peak(self, range_km: float, log_ratio: float, lowest: float) -> _Peak:
        """Newton's method. A peak well below `lowest` is found only roughly."""
        for _ in range(10):
            if not np.log(_SMALLEST_RATIO) < log_ratio < 10:
                break
            ratio = float(np.exp(log_ratio))
            shifted = Shifted.of(self._distances_km, Exponential(float(range_km)), ratio)
            value, slope, curvature = self._derivatives(shifted)
            step = slope / curvature if curvature > abs(slope) else float(np.sign(slope))
            gain = slope * step / 2
            if abs(step) < 1 and curvature > 0:
                sd = curvature**-0.5
                laplace = Evidence(value + gain + np.log(sd), log_ratio + step, sd)
                if abs(step) < min(_NEAR, 1.5 * sd) or laplace.log_value + gain / 2 < lowest:
                    return _Peak(laplace, shifted)
            log_ratio += step
        raise np.linalg.LinAlgError("the evidence has no clear peak")

    def _derivatives(self, shifted: Shifted) -> tuple[float, float, float]:
        """log p(y, log κ), its slope, and its curvature downwards."""
        white = shifted.moments(self._columns, 2)
        traces = np.array([np.square(root[:, self._width :]).sum(dtype=float) for root in white])
        roots = [root.astype(float) for root in shifted.moments(self._columns[:, : self._width], 3)]
        steps = np.array([-0.01, 0.0, 0.01])
        series = np.vander(-np.expm1(steps), 3, increasing=True)
        forms = np.tensordot(series, [root.T @ root / shifted.ratio for root in roots], 1)
        log_determinants = shifted.log_determinant - series[:, 1:] @ (traces / [1, 2])
        low, value, high = log_ratio_density(
            log_determinants, forms, len(self._columns), self._prior, np.log(shifted.ratio) + steps
        )
        return value, (high - low) / (2 * steps[2]), (2 * value - low - high) / steps[2] ** 2
