"""What a fit reports: its draws, and each day's overall line, in the data's units."""

import datetime
from collections.abc import Sequence

import numpy as np

from downscaler.covariates.proxy import Columns
from downscaler.models.base import Summary
from downscaler.models.space_time.posterior import Standardisation
from downscaler.stats.space_time.parameters import ParameterLayout
from downscaler.stats.space_time.sampler import SpaceTimeChain


def summarise(
    chain: SpaceTimeChain,
    layout: ParameterLayout,
    scales: Standardisation,
    first: int,
    annual: bool,
) -> Summary:
    """A and V describe the line about the mean of x, in the units of the transformed data."""
    units = scales.y_sd / np.array([1, scales.x_sd])
    terms = chain.terms @ scales.to_coefficients.T + [scales.y_mean, 0]
    draws: Columns = {"beta0": terms[:, -1, 0], "beta1": terms[:, -1, 1]}

    def stack(name: str, parameters: Sequence[object]) -> np.ndarray:
        return np.array([getattr(draw, name) for draw in parameters])

    loadings, between = stack("loadings", chain.covariances), stack("innovation", chain.overalls)
    for a, b in zip(*np.tril_indices(layout.processes), strict=True):
        draws[f"A{a + 1}{b + 1}"] = loadings[:, a, b] * units[a]
    draws["tau2"] = stack("nugget", chain.covariances) * scales.y_sd**2
    for a, b in zip(*np.tril_indices(2), strict=True):
        draws[f"V{a + 1}{b + 1}"] = between[:, a, b] * units[a] * units[b]
    if chain.overalls[0].dynamic:
        rhos = stack("rho", chain.overalls).T
        draws |= {f"rho_beta{j}": rho for j, rho in enumerate(rhos)}
    if layout.local == "dynamic":
        rhos = stack("rho", chain.covariances).T
        draws |= {f"rho_local{j}": rho for j, rho in enumerate(rhos)}
    persistent = stack("persistent_variances", chain.covariances).T * scales.y_sd**2
    draws |= dict(zip(("sigma2_lasting", "sigma2_site"), persistent, strict=False))
    names = ("range_km", "range_lasting_km" if layout.local == "persistent" else "range_slope_km")
    ranges = dict(zip(names, stack("ranges_km", chain.covariances).T, strict=False))

    daily = terms[:, :-1]
    start = first if annual else np.datetime64(datetime.date.fromordinal(first))
    table = {"date": start + np.arange(daily.shape[1]).astype(int if annual else "m8[D]")}
    for j in range(2):
        table |= {f"beta{j}": daily[..., j].mean(axis=0), f"beta{j}_sd": daily[..., j].std(axis=0)}
    return Summary(draws | ranges, tables={"overall": table}, discrete=tuple(ranges))
