"""One day's intercept and slope at the monitors' places, ready to be kriged to any other."""

from dataclasses import dataclass

import numpy as np

from downscaler.stats.space_time.independent import draw_day
from downscaler.stats.space_time.panel import Observations, Panel
from downscaler.stats.space_time.parameters import Local, SpaceTimeCovariance
from downscaler.stats.space_time.sampler import State

SITE_RANGE_KM = 0.02  # a site's own lasting bias reaches no other site
_NEGLIGIBLE = 1e-10  # a variance, as a share of the largest


@dataclass(frozen=True)
class Process:
    """One spatial process's share of (b₀, b₁).

    `values` is draws by coefficients by places. Where the places say nothing, that share has the
    2 by 2 `covariance`, and correlation `rho` with the next day's.
    """

    range_km: float
    values: np.ndarray
    covariance: np.ndarray
    rho: float


@dataclass(frozen=True)
class DayFields:
    """From one state of the chain. `ahead` is the covariance of what no place says anything of."""

    overall: np.ndarray  # draws by 2
    processes: list[Process]
    ahead: np.ndarray
    nugget: float


def day_fields(
    panel: Panel, local: Local, state: State, day: int, rng: np.random.Generator
) -> DayFields:
    """`day` counts from the panel's first, and may lie beyond its ends."""
    overall = state.overall.on_day(state.terms, day, rng)
    if local == "dynamic":
        return DayFields(overall, *_dynamic(panel, state, day, rng), state.covariance.nugget)
    covariance, processes = state.covariance, []
    if local == "constant":
        units = np.linalg.inv(covariance.loadings) @ state.local
    else:
        if local == "lasting":
            parts = zip((covariance.ranges_km[-1], SITE_RANGE_KM), covariance.lasting, strict=True)
            for j, (range_km, variance) in enumerate(parts):
                processes.append(
                    Process(range_km, state.local[:, j : j + 1], np.diag([variance, 0]), 1.0)
                )
        units = _independent(panel, state, day, overall, rng)
    for j, column in enumerate(covariance.loadings.T):
        values = column[:, None] * units[:, j : j + 1]
        unknown, rho = _two_by_two(np.outer(column, column)), float(local == "constant")
        processes.append(Process(covariance.ranges_km[j], values, unknown, rho))
    return DayFields(overall, processes, np.zeros((2, 2)), covariance.nugget)


def _independent(
    panel: Panel, state: State, day: int, overall: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    nothing = Observations(np.empty(0, dtype=int), np.empty(0), np.empty(0))
    seen, covariance = panel.days[day] if 0 <= day < len(panel.days) else nothing, state.covariance
    residuals = seen.y - overall @ seen.columns[:, :2].T
    if state.local.size:
        residuals -= state.local.sum(axis=1)[:, seen.places]
    spectra = map(panel.spectrum, covariance.ranges_km[: len(covariance.loadings)])
    roots = [spectrum.vectors * np.sqrt(spectrum.values) for spectrum in spectra]
    return draw_day(panel.distances_km, roots, seen, residuals, covariance, rng)


def _dynamic(
    panel: Panel, state: State, day: int, rng: np.random.Generator
) -> tuple[list[Process], np.ndarray]:
    """b is a decaying sum of the first day's b and of later innovations, and each of those splits
    between the processes."""
    covariance, history = state.covariance, state.local
    rho, last = covariance.persistence, min(max(day, 0), history.shape[1] - 1)
    firsts = _first_shares(panel, covariance, history[:, 0].astype(float), rng)
    innovations = history[:, 1 : last + 1] - rho[:, None] * history[:, :last]
    units = np.linalg.inv(covariance.loadings) @ innovations
    decay = rho ** (day - np.arange(1, last + 1))[:, None]
    processes, ahead = [], np.zeros((2, 2))
    for j, (column, whole) in enumerate(
        zip(covariance.loadings.T, covariance.stationary, strict=True)
    ):
        carry = np.diag(rho ** abs(day - last))
        if day < 0:  # the regression of an earlier day on the first
            carry = whole @ carry @ np.linalg.pinv(whole, _NEGLIGIBLE, hermitian=True)
            values = carry @ firsts[j]
        else:
            values = rho[:, None] ** day * firsts[j] + (column * decay).T @ units[:, :, j]
        unknown = carry @ whole @ carry.T
        ahead += _two_by_two(whole - unknown)
        processes.append(Process(covariance.ranges_km[j], values, _two_by_two(unknown), rho[j]))
    return processes, ahead


def _first_shares(
    panel: Panel, covariance: SpaceTimeCovariance, first: np.ndarray, rng: np.random.Generator
) -> list[np.ndarray]:
    """Each process's share of the first day's b, as draws by coefficients by places.

    b₀ is all the first process's. What b₀ leaves unexplained of b₁ is a sum of both processes, so
    its two parts are drawn given their sum.
    """
    if len(covariance.loadings) == 1:
        return [first]
    own, other = covariance.stationary
    slope = own[1, 0] / own[0, 0]
    variances = max(own[1, 1] - slope * own[1, 0], 0.0), other[1, 1]
    spectra = map(panel.spectrum, covariance.ranges_km)
    roots = [
        one.vectors * np.sqrt(v * one.values) for one, v in zip(spectra, variances, strict=True)
    ]
    parts = [rng.standard_normal(first[:, 1].shape) @ root.T for root in roots]
    matrices = [root @ root.T for root in roots]
    miss = first[:, 1] - slope * first[:, 0] - parts[0] - parts[1]
    second = np.zeros_like(first)
    second[:, 1] = parts[1] + np.linalg.solve(matrices[0] + matrices[1], miss.T).T @ matrices[1]
    return [first - second, second]


def _two_by_two(matrix: np.ndarray) -> np.ndarray:
    return np.pad(matrix, (0, 2 - len(matrix)))
