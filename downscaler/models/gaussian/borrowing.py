"""The prior of a day whose own monitors are too few: from other days, or else from the grid."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from downscaler.geometry.sphere import span_km
from downscaler.models.base import Day, FitError
from downscaler.models.regressors import Regressors
from downscaler.stats.distributions.transforms import Transform
from downscaler.stats.regression.population import Lender, Population, pool
from downscaler.stats.regression.priors import InverseGamma, Prior
from downscaler.stats.regression.range_search import candidate_ranges

_GRID_ERROR = 0.3  # "the grid is right" to within this share of its value
_VARIANCE_SHAPE = 5.0  # a day's variances stray from the pooled ones by about 60%
_OTHER_UNITS = 300  # a ratio beyond this is one of units, as of ppb to ppm
_MONITORS_A_DAY = 80  # a sample of each other day is enough for a prior


def borrowed_prior(
    day: Day, lenders: Sequence[Day], regressors: Regressors, rng: np.random.Generator
) -> tuple[Prior, float | None]:
    """The prior, and the range in km if the other days settle it.

    With x̄ the mean of a day's transformed field, the days' lines are level + slope × (x - x̄),
    plus the covariates about their means. The population's mean has an entry for each coefficient,
    and with a proxy one more: the slope of the level against x̄ between days.
    """
    paired_and_empty = day.field is not None and not len(day.field)
    centre = _centre(regressors.field(lenders[-1] if paired_and_empty and lenders else day))
    means, spreads = _covariate_moments((day, *lenders), regressors.covariates)
    centres = np.array([*([centre] if regressors.proxy else []), *means])
    replicates = []
    for lender in lenders:
        with suppress(FitError):  # a day that can't be transformed fails in its own right
            replicates.append(_lender(lender, centres, regressors, rng))
    population = guess = _guess(day, lenders, regressors, centre, spreads)
    if replicates:
        places = np.unique(np.vstack([replicate.xyz for replicate in replicates]), axis=0)
        ranges_km = candidate_ranges(span_km(places))
        population = pool(replicates, guess, ranges_km)
        if len(places) < 3:  # too few to show how the bias varies from place to place
            population = replace(population, spatial=max(population.spatial, guess.spatial))

    size = len(population.between)
    covariance = population.between + population.mean_covariance[:size, :size]
    centring = np.eye(size)  # from β to the level and the slopes
    centring[0, 1:] = centres
    prior = Prior(
        mean=np.linalg.solve(centring, population.mean[:size]),
        precision=centring.T @ np.linalg.inv(covariance) @ centring,
        spatial=InverseGamma.with_mean(population.spatial, _VARIANCE_SHAPE),
        nugget=InverseGamma.with_mean(population.nugget, _VARIANCE_SHAPE),
    )
    return prior, population.range_km if replicates and len(places) > 1 else None


def _centre(field: np.ndarray) -> float:
    return float(field.mean()) if len(field) else 0.0


def _covariate_moments(days: Sequence[Day], names: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """Means and sds, over the monitors and today's cells."""
    means, spreads = np.zeros(len(names)), np.ones(len(names))
    for k, name in enumerate(names):
        at_monitors = [day.monitors.covariates[name] for day in days]
        if len(values := np.concatenate([*at_monitors, days[0].layers.get(name, np.empty(0))])):
            means[k] = values.mean()
            spreads[k] = values.std() if np.ptp(values) else abs(means[k]) or 1.0
    return means, spreads


def _lender(
    day: Day, centres: np.ndarray, regressors: Regressors, rng: np.random.Generator
) -> Lender:
    rows = np.sort(rng.permutation(len(day.values))[:_MONITORS_A_DAY])
    field, sites = regressors.field(day), day.monitors.take(rows)
    design = regressors.main_design(day, field, sites)
    design[:, 1:] -= centres
    drivers = np.eye(design.shape[1])
    if regressors.proxy:
        rise = _centre(field) - centres[0]
        design[:, 1] -= rise
        drivers = np.column_stack([drivers, rise * drivers[0]])
    return Lender(sites.xyz, design, regressors.response(day)[rows], drivers)


def _guess(
    day: Day, lenders: Sequence[Day], regressors: Regressors, centre: float, spreads: np.ndarray
) -> Population:
    """The grid is right, give or take 30%, once it is scaled to the other days' monitors."""
    monitored = [source for source in (*lenders, day) if len(source.values)]
    observed = float(np.mean([source.values.mean() for source in monitored])) if monitored else 0.0
    modelled = typical = observed
    if day.field is not None and (regressors.proxy or not lenders):
        if regressors.proxy:
            modelled = float(regressors.field_transform.inverse(np.array(centre)))
        else:
            modelled = float(day.field.mean(dtype=float))
        typical = modelled * _scaling(monitored, trusted=bool(lenders))
    if not (typical > 0 and modelled > 0):
        raise FitError("too few monitors, and no positive grid value or other day to lean on")

    level, error = _level_and_error(regressors.response_transform, typical)
    normals = [(level, error), *((0.0, error / 2 / spread) for spread in spreads)]
    if regressors.proxy:
        slope = error / _level_and_error(regressors.field_transform, modelled)[1]
        of_slope = slope, _GRID_ERROR * slope
        normals = [normals[0], of_slope, *normals[1:], of_slope]
    mean, sd = np.array(normals).T
    between = np.diag(sd[: len(regressors.names)] ** 2)
    return Population(mean, np.diag(sd**2), between, error**2 / 2, error**2 / 2)


def _scaling(days: Sequence[Day], trusted: bool) -> float:
    """Observed over modelled. One day's few monitors count only if the units plainly differ."""
    observed = sum(day.values.sum() for day in days)
    modelled = sum(
        day.field[day.monitors.cells].sum(dtype=float) for day in days if day.field is not None
    )
    ratio = observed / modelled if observed and modelled else 1.0
    return ratio if trusted or not 1 / _OTHER_UNITS < ratio < _OTHER_UNITS else 1.0


def _level_and_error(transform: Transform, concentration: float) -> tuple[float, float]:
    low, level, high = transform.forward(concentration * (1 + _GRID_ERROR * np.arange(-1, 2)))
    return level, (high - low) / 2
