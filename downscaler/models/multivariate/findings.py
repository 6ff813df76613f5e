"""What a fit reports: its draws, the associations of Figure 5, and the residual correlations."""

from collections.abc import Sequence
from itertools import combinations, combinations_with_replacement

import numpy as np
from scipy.special import ndtri

from downscaler.covariates.proxy import Columns
from downscaler.models.base import Summary
from downscaler.models.multivariate.regressors import SpeciesRegressors
from downscaler.stats.coregional.parameters import CrossCovariance

_CURVE_POINTS = 60
_HIGHEST_FREQUENCY = np.sqrt(2) * np.pi


def summarise(
    regressors: SpeciesRegressors, coefficients: np.ndarray, covariances: Sequence[CrossCovariance]
) -> Summary:
    """One season's draws and tables, from β, (draws, coefficients), and each draw's covariance."""
    species = regressors.keys.species_names
    cross = np.array([draw.cross for draw in covariances])
    nuggets = np.array([draw.nuggets for draw in covariances])
    nugget_covariances = np.array([draw.nugget_covariances for draw in covariances])
    draws = dict(zip(regressors.names, coefficients.T, strict=True))
    draws |= {f"tau2_{name}": nuggets[:, k] for k, name in enumerate(species)}
    if regressors.keys.spatial:
        for a, b in combinations_with_replacement(range(len(species)), 2):
            draws[f"C_{species[a]}_{species[b]}"] = cross[:, a, b]
        draws["range_km"] = np.array([draw.range_km for draw in covariances])
    if regressors.keys.nuggets == "correlated":
        for a, b in combinations(range(len(species)), 2):
            draws[f"tau_{species[a]}_{species[b]}"] = nugget_covariances[:, a, b]
    tables = {
        "association": _association(regressors, coefficients),
        "correlation": _correlation(species, cross, nuggets, nugget_covariances),
    }
    return Summary(draws, tables=tables, unlisted=tuple(regressors.names))


def by_season(summaries: dict[str, Summary]) -> Summary:
    """Draws get their season's name at the end, and tables get a first column for it."""
    draws = {
        f"{name}_{season}": values
        for season, summary in summaries.items()
        for name, values in summary.draws.items()
    }
    tables = {}
    for name, first in next(iter(summaries.values())).tables.items():
        rows = len(next(iter(first.values())))
        tables[name] = {"season": np.repeat(list(summaries), rows)} | {
            column: np.concatenate([summary.tables[name][column] for summary in summaries.values()])
            for column in first
        }
    return Summary(draws, tables=tables, unlisted=tuple(draws))


def _interval(name: str, draws: np.ndarray, prefix: str = "") -> Columns:
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=0)
    return {name: draws.mean(axis=0), f"{prefix}lower": lower, f"{prefix}upper": upper}


def _association(regressors: SpeciesRegressors, coefficients: np.ndarray) -> Columns:
    """Aₖⱼ(ω) of equation 9. With no spectral proxy, a row for each coefficient."""
    keys, terms = regressors.keys, regressors.keys.terms
    pairs = np.array([(k, j) for k in keys.species for j in regressors.modelled_for(k)])
    by_species = coefficients.reshape(len(coefficients), len(keys.species), -1)
    end = by_species.shape[2] - len(keys.covariates)
    slopes: np.ndarray = by_species[..., 1:end].reshape(-1, len(pairs), terms)
    axis: Columns = {"term": np.arange(terms) + 1}
    if keys.proxy == "spectral" and terms > 1:
        shares = np.geomspace(0.005, 1, _CURVE_POINTS)
        slopes, frequency = slopes @ regressors.basis(shares), shares * _HIGHEST_FREQUENCY
        cell_km = regressors.domain.resolution_km or keys.cell_km or np.nan
        axis = {"frequency": frequency, "period_km": 2 * np.pi * cell_km / frequency}
    observed, modelled = np.repeat(pairs, slopes.shape[2], axis=0).T
    slopes = slopes.reshape(len(slopes), -1)
    mean, reach = slopes.mean(axis=0), -ndtri(0.025 / len(pairs)) * slopes.std(axis=0)
    return (
        {"observed": observed, "modelled": modelled}
        | {name: np.tile(values, len(pairs)) for name, values in axis.items()}
        | _interval("association", slopes)
        | {"bonferroni_lower": mean - reach, "bonferroni_upper": mean + reach}
    )


def _correlation(
    species: Sequence[str], cross: np.ndarray, nuggets: np.ndarray, tau: np.ndarray
) -> Columns:
    """Of the spatial effects at one place, and of the whole residuals."""
    a, b = np.array(list(combinations(range(len(species)), 2)), dtype=int).reshape(-1, 2).T
    spatial, names = np.diagonal(cross, axis1=1, axis2=2), np.array(species)
    alone, whole = (
        between[:, a, b] / np.sqrt(np.maximum(variances[:, a] * variances[:, b], 1e-300))
        for between, variances in ((cross, spatial), (cross + tau, spatial + nuggets))
    )
    return (
        {"species": names[a], "other": names[b]}
        | _interval("correlation", alone)
        | _interval("with_nuggets", whole, "with_nuggets_")
    )
