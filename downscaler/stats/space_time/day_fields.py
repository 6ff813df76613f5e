"""One day's intercept and slope at the monitors' places, ready to be kriged to any other."""

from dataclasses import dataclass

import numpy as np

from downscaler.stats.space_time.independent import draw_day
from downscaler.stats.space_time.panel import Observations, Panel
from downscaler.stats.space_time.parameters import Local
from downscaler.stats.space_time.sampler import State

SITE_RANGE_KM = 0.02  # a site's own lasting bias reaches no other site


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
        return DayFields(overall, *_dynamic(state, day), state.covariance.nugget)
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


def _dynamic(state: State, day: int) -> tuple[list[Process], np.ndarray]:
    """b is a decaying sum of each process's past innovations, so it splits between them."""
    covariance, history = state.covariance, state.local
    rho, last = covariance.persistence, min(max(day, -1), history.shape[1] - 1)
    both, gap = np.outer(rho, rho), max(day - last, 1 if day < 0 else 0)

    def geometric(terms: int) -> np.ndarray:
        return (1 - both**terms) / (1 - both)

    innovations = history[:, : last + 1].astype(float)
    innovations[:, 1:] -= rho[:, None] * history[:, : max(last, 0)]
    units = np.linalg.inv(covariance.loadings) @ innovations
    decay = rho ** (gap + np.arange(last, -1, -1))[:, None]
    processes = []
    for j, column in enumerate(covariance.loadings.T):
        values = (column * decay).T @ units[:, :, j]
        unknown = np.outer(column, column) * both**gap * geometric(last + 1)
        processes.append(Process(covariance.ranges_km[j], values, _two_by_two(unknown), rho[j]))
    return processes, _two_by_two(covariance.loadings @ covariance.loadings.T * geometric(gap))


def _two_by_two(matrix: np.ndarray) -> np.ndarray:
    return np.pad(matrix, (0, 2 - len(matrix)))
