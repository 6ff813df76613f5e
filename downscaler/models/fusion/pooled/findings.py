"""The draws and tables of a fit, in the user's units."""

import numpy as np

from downscaler.covariates.proxy import Columns
from downscaler.geometry.sphere import to_degrees
from downscaler.models.base import Summary
from downscaler.models.fusion.design import Design
from downscaler.models.fusion.discounts import instrument_weights
from downscaler.models.fusion.pooled.pooling import PooledFit
from downscaler.models.fusion.priors import DAILY_POWERS, PERSISTENT_POWERS
from downscaler.models.fusion.variances import Variances
from downscaler.stats.vecchia.sampler import CovariancePrior

TABLES = "coefficients", "networks", "instruments", "spread", "covariates"
REFERENCE = "stations"
_PERSISTENT = "lasting"  # as the released columns call u
# So that the other columns of MCMC/ and days.csv keep their released places.
_LAST_DRAWS = "stretch_east", "stretch_northeast"
# Where each correlation falls to 5%, in its lengths.
_RANGES = {"broad_km": 4.744, "fine_km": 3.0}


def summarise(fit: PooledFit) -> Summary:
    """The draws of both covariances' parameters, and the `TABLES`."""
    design = fit.shared.design
    names = np.array([REFERENCE, *design.terms.domain.networks])
    sd, draws = design.calibration.scales.value_sd, Columns()
    for prefix, (prior, points) in zip(("", f"{_PERSISTENT}_"), fit.chains, strict=False):
        draws |= {prefix + name: d for name, d in _draws(prior, points, names, sd).items()}
    tables = [_coefficients(fit, sd), _networks(fit, names, sd), _instruments(design, names, sd)]
    tables += [_spread(fit.shared.variances), _covariates(fit, sd)]
    draws |= {name: draws.pop(name) for name in _LAST_DRAWS}
    return Summary(draws, tables=dict(zip(TABLES, tables, strict=True)), unlisted=_LAST_DRAWS)


def _draws(prior: CovariancePrior, points: np.ndarray, networks: np.ndarray, sd: float) -> Columns:
    draws = {}
    for key, factors in zip(prior.sds, np.exp(points).T, strict=True):
        if isinstance(key, int):
            name, median = "tau2" + f"_{networks[key]}" * bool(key), sd**2 * prior.centre.noise[key]
        elif key in _RANGES:
            name, median = f"range_{key}", _RANGES[key] * getattr(prior.centre, key)
        elif key in ("broad", "fine", "site"):
            name, median = f"sigma2_{key}", sd**2 * getattr(prior.centre, key)
        else:
            name, median = key, getattr(prior.centre, key)
        draws[name] = median * factors
    return draws


def _coefficients(fit: PooledFit, sd: float) -> Columns:
    """The regressors that have names, and then each covariate's column with its mean slope."""
    design, coefficients = fit.shared.design, fit.shared.coefficients
    names = np.array([name for name, _ in design.named_priors(1)])
    between_days, first = np.sqrt(coefficients.covariance.diagonal()), design.first_leading
    leading = slice(first, first + len(design.leading))
    of_columns = np.zeros(len(design.encoding.source))
    of_columns[design.leading], names[leading] = between_days[leading], ""
    means = sd * np.append(coefficients.mean[names != ""], fit.importance[1])
    means[0] += design.calibration.scales.value_centre
    return {
        "term": np.array([*names[names != ""], *design.encoding.names(design.terms)]),
        "mean": means,
        "sd_between_days": sd * np.append(between_days[names != ""], of_columns),
    }


def _covariates(fit: PooledFit, sd: float) -> Columns:
    """The most important first. A category's levels count together."""
    terms, encoding = fit.shared.design.terms, fit.shared.design.encoding
    count = len(terms.covariates)
    variances = np.bincount(encoding.source, fit.importance[0] ** 2, count).astype(float)
    slopes = np.bincount(encoding.source, fit.importance[1] / encoding.sd, count).astype(float)
    slopes[[name in terms.domain.categories for name in terms.covariates]] = np.nan
    changes = np.bincount(encoding.source, ~encoding.fixed, count) > 0
    columns = {
        "covariate": np.array(terms.covariates, str),
        "importance": sd * np.sqrt(variances),
        "share": variances / (variances.sum() or 1.0),
        "slope": sd * slopes,
        "kind": np.where(changes, "changing", "fixed"),
    }
    return {name: values[np.argsort(-variances, kind="stable")] for name, values in columns.items()}


def _networks(fit: PooledFit, names: np.ndarray, sd: float) -> Columns:
    design = fit.shared.design
    sds = np.sqrt([np.zeros(2), *(line.covariance.diagonal() for line in fit.lines)])
    offsets = [term.field.covariance.noise for term in design.site_terms] or [(0.0,) * len(names)]
    return {
        "network": names,
        "sites": np.bincount(design.instruments.network, minlength=len(names)),
        "bias": design.calibration.bias,
        "bias_sd": sds[:, 0],
        "slope": design.calibration.slope,
        "slope_sd": sds[:, 1],
        "noise_sd": sd * np.sqrt(fit.shared.covariance.noise),
        "offset_sd": sd * np.sqrt(offsets[0]),
    }


def _instruments(design: Design, names: np.ndarray, sd: float) -> Columns:
    latitude, longitude = to_degrees(design.instruments.xyz)
    effects = np.zeros((3, len(latitude)))
    for at, term in enumerate(design.site_terms):
        effects[at] = sd * term.at_instruments
    return {
        "network": names[design.instruments.network],
        "latitude": latitude,
        "longitude": longitude,
        _PERSISTENT: effects[0],
        "weight": instrument_weights(design),
        "seasonal_amplitude": np.hypot(*effects[1:]),
    }


def _spread(variances: Variances) -> Columns:
    daily = variances.daily
    terms = [*DAILY_POWERS, *(f"{_PERSISTENT}_{name}" for name in PERSISTENT_POWERS)]
    values = np.r_[daily.powers, variances.persistent.powers, daily.skew, daily.tail_sd]
    return {"term": np.array([*terms, "lean", "tail_sd"]), "value": values}
