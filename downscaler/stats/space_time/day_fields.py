"""One day's intercept and slope at the monitors' places, ready to be kriged to any other."""

from dataclasses import dataclass

import numpy as np

from downscaler.stats.space_time.independent import draw_day
from downscaler.stats.space_time.panel import Observations, Panel
from downscaler.stats.space_time.parameters import Local, SpaceTimeCovariance
from downscaler.stats.space_time.sampler import State

SITE_RANGE_KM = 0.02  # a site's persistent bias reaches no other site
_NEGLIGIBLE = 1e-10  # a variance, as a share of the largest


@dataclass(frozen=True)
class Process:
    """One spatial process's share of b on one day.

    `values` has draws of it, (draws, coefficients, places). Far from every place, it has the
    `covariance`, (2, 2), and the correlation `rho` with the next day's. That is 1 if it is
    persistent.
    """

    range_km: float
    values: np.ndarray
    covariance: np.ndarray
    rho: float


@dataclass(frozen=True)
class DayFields:
    """One day's terms from one state of the chain. `overall` is βₜ, (draws, 2), and `nugget` is τ².

    `forecast`, (2, 2), is the covariance that a dynamic b gains between the nearest fitted day and
    this one. It is zero on a fitted day.
    """

    overall: np.ndarray
    processes: list[Process]
    forecast: np.ndarray
    nugget: float


def day_fields(
    panel: Panel, local: Local, state: State, day: int, rng: np.random.Generator
) -> DayFields:
    """Draws of βₜ and of b at the places, split by process, given one `state` of the chain.

    `day` counts from the panel's first, and may lie beyond its ends.
    """
    overall = state.overall.on_day(state.overall_terms, day, rng)
    if local == "dynamic":
        return DayFields(overall, *_dynamic(panel, state, day, rng), state.covariance.nugget)
    covariance, processes = state.covariance, []
    if local == "constant":
        w = np.linalg.inv(covariance.loadings) @ state.local
    else:
        if local == "persistent":
            for j, range_km in enumerate((covariance.ranges_km[-1], SITE_RANGE_KM)):
                variance = np.diag([covariance.persistent_variances[j], 0])
                processes.append(Process(range_km, state.local[:, j : j + 1], variance, 1.0))
        w = _independent(panel, state, day, overall, rng)
    for j, column in enumerate(covariance.loadings.T):
        values = column[:, None] * w[:, j : j + 1]
        share, rho = _two_by_two(np.outer(column, column)), float(local == "constant")
        processes.append(Process(covariance.ranges_km[j], values, share, rho))
    return DayFields(overall, processes, np.zeros((2, 2)), covariance.nugget)


def _independent(
    panel: Panel, state: State, day: int, overall: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """The wₜ of equation (3.8) given the day's data, as (draws, processes, places)."""
    covariance, empty = state.covariance, Observations(np.empty(0, int), np.empty(0), np.empty(0))
    observed = panel.days[day] if 0 <= day < len(panel.days) else empty
    residuals = observed.y - overall @ observed.columns[:, :2].T
    if state.local.size:
        residuals -= state.local.sum(axis=1)[:, observed.places]
    spectra = map(panel.spectrum, covariance.ranges_km[: len(covariance.loadings)])
    roots = [spectrum.vectors * np.sqrt(spectrum.values) for spectrum in spectra]
    return draw_day(panel.distances_km, roots, observed, residuals, covariance, rng)


def _dynamic(
    panel: Panel, state: State, day: int, rng: np.random.Generator
) -> tuple[list[Process], np.ndarray]:
    """The processes and the forecast covariance under equation (3.9).

    b is a decaying sum of the first day's b and of later innovations, and each of those splits
    between the processes.
    """
    covariance, history = state.covariance, state.local
    rho, last = covariance.rho, min(max(day, 0), history.shape[1] - 1)
    firsts = _first_shares(panel, covariance, history[:, 0].astype(float), rng)
    innovations = history[:, 1 : last + 1] - rho[:, None] * history[:, :last]
    w = np.linalg.inv(covariance.loadings) @ innovations
    decay = rho ** (day - np.arange(1, last + 1))[:, None]
    processes, forecast = [], np.zeros((2, 2))
    for j, stationary in enumerate(covariance.stationary):
        column, carry = covariance.loadings[:, j], np.diag(rho ** abs(day - last))
        if day < 0:  # the regression of an earlier day on the first
            carry = stationary @ carry @ np.linalg.pinv(stationary, _NEGLIGIBLE, hermitian=True)
            values = carry @ firsts[j]
        else:
            values = rho[:, None] ** day * firsts[j] + (column * decay).T @ w[:, :, j]
        carried = carry @ stationary @ carry.T
        forecast += _two_by_two(stationary - carried)
        processes.append(Process(covariance.ranges_km[j], values, _two_by_two(carried), rho[j]))
    return processes, forecast


def _first_shares(
    panel: Panel, covariance: SpaceTimeCovariance, first: np.ndarray, rng: np.random.Generator
) -> list[np.ndarray]:
    """Each process's share of the first day's b, as (draws, coefficients, places).

    b₀ is all the first process's. What b₀ leaves unexplained of b₁ is a sum of both processes, so
    its two parts are drawn given their sum.
    """
    if len(covariance.loadings) == 1:
        return [first]
    from_w0, from_w1 = covariance.stationary
    slope = from_w0[1, 0] / from_w0[0, 0]
    variances = max(from_w0[1, 1] - slope * from_w0[1, 0], 0.0), from_w1[1, 1]
    spectra = zip(map(panel.spectrum, covariance.ranges_km), variances, strict=True)
    roots = [
        spectrum.vectors * np.sqrt(variance * spectrum.values) for spectrum, variance in spectra
    ]
    priors = [rng.standard_normal(first[:, 1].shape) @ root.T for root in roots]
    matrices = [root @ root.T for root in roots]
    miss = first[:, 1] - slope * first[:, 0] - priors[0] - priors[1]
    second = np.zeros_like(first)
    second[:, 1] = priors[1] + np.linalg.solve(matrices[0] + matrices[1], miss.T).T @ matrices[1]
    return [first - second, second]


def _two_by_two(matrix: np.ndarray) -> np.ndarray:
    return np.pad(matrix, (0, 2 - len(matrix)))
