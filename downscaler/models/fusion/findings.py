"""The draws and tables of a fit, in the user's units."""

import numpy as np

from downscaler.covariates.proxy import Columns
from downscaler.geometry.sphere import to_degrees
from downscaler.models.base import Summary
from downscaler.models.fusion.pooling import PooledFit
from downscaler.models.fusion.regressors import Terms
from downscaler.stats.vecchia.sampler import CovariancePrior
from downscaler.stats.vecchia.spread import FEATURES, LASTING_FEATURES

REFERENCE = "stations"
# Where each correlation falls to 5%, in its lengths.
_RANGES = {"broad_km": 4.744, "fine_km": 3.0}


def summarise(terms: Terms, fit: PooledFit) -> Summary:
    """The draws of both covariances' parameters, and the four tables of `FusionSettings`."""
    shared, names = fit.shared, np.array([REFERENCE, *terms.domain.networks])
    scale = shared.reader.scales.value_spread
    draws = _draws(fit.daily.prior, fit.daily_draws, names, scale, "")
    if fit.lasting and fit.lasting_draws is not None:
        draws |= _draws(fit.lasting.prior, fit.lasting_draws, names, scale, "lasting_")
    coefficients = {
        "term": np.array(terms.names),
        "mean": scale * shared.coefficients.mean,
        "sd_between_days": scale * np.sqrt(shared.coefficients.covariance.diagonal()),
    }
    coefficients["mean"][0] += shared.reader.scales.value_centre
    spread = {
        "term": np.array([*FEATURES, *LASTING_FEATURES, "lean", "tail_sd", "parameters"]),
        "value": np.r_[shared.spread.point[:-1], np.exp(shared.spread.point[-1]), shared.unsure],
    }
    tables = [coefficients, _networks(fit, names, scale), _instruments(fit, names, scale), spread]
    titles = "coefficients", "networks", "instruments", "spread"
    return Summary(draws, tables=dict(zip(titles, tables, strict=True)))


def _draws(
    prior: CovariancePrior, points: np.ndarray, networks: np.ndarray, scale: float, prefix: str
) -> Columns:
    draws = {}
    for key, factors in zip(prior.sds, np.exp(points).T, strict=True):
        if isinstance(key, int):
            name = "tau2" + f"_{networks[key]}" * bool(key)
            values = scale**2 * prior.centre.noise[key] * factors
        elif key in _RANGES:
            name, values = f"range_{key}", _RANGES[key] * getattr(prior.centre, key) * factors
        elif key in ("broad", "fine", "site"):
            name, values = f"sigma2_{key}", scale**2 * getattr(prior.centre, key) * factors
        else:
            name, values = key, getattr(prior.centre, key) * factors
        draws[prefix + name] = values
    return draws


def _networks(fit: PooledFit, names: np.ndarray, scale: float) -> Columns:
    shared, field = fit.shared, fit.shared.lasting.field
    sds = np.sqrt([np.zeros(2), *(line.covariance.diagonal() for line in fit.lines)])
    return {
        "network": names,
        "sites": np.bincount(shared.lasting.instruments.network, minlength=len(names)),
        "bias": shared.reader.calibration.bias,
        "bias_sd": sds[:, 0],
        "slope": shared.reader.calibration.slope,
        "slope_sd": sds[:, 1],
        "noise_sd": scale * np.sqrt(shared.covariance.noise),
        "offset_sd": scale * np.sqrt(field.covariance.noise if field else np.zeros(len(names))),
    }


def _instruments(fit: PooledFit, names: np.ndarray, scale: float) -> Columns:
    instruments = fit.shared.lasting.instruments
    latitude, longitude = to_degrees(instruments.xyz)
    return {
        "network": names[instruments.network],
        "latitude": latitude,
        "longitude": longitude,
        "lasting": scale * instruments.effect,
        "weight": 1 / instruments.factor,
    }
