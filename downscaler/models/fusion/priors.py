"""The priors, on the standardised scale. docs/fusion.md has them as a table."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from downscaler.geometry.sphere import east_and_north
from downscaler.models.fusion.regressors import Terms
from downscaler.stats.vecchia.coefficients import TermPrior
from downscaler.stats.vecchia.covariance import Covariance, Readings
from downscaler.stats.vecchia.sampler import CovariancePrior

LogSds = dict[str | int, float]

LEAST_SPAN_KM = 30.0
# Each scale's length is about the network's span over the first number, and at most the second.
BROAD_LENGTH, FINE_LENGTH = (7, 250.0), (12, 70.0)
FEATURE_LENGTH = 2.5  # in sds of the grid
GAP_RISE = 0.2  # of the fine variance and the noise, where the proxies are missing
# Variances as shares of the readings' robust variance.
SCALE_SHARE, REFERENCE_NOISE_SHARE, SENSOR_NOISE_SHARE, SENSOR_OFFSET_SHARE = 0.25, 0.1, 0.25, 0.5
DAILY_LOG_SDS: LogSds = {"broad": 1.0, "fine": 1.0, "broad_km": 0.5, "fine_km": 0.5}
STRETCH_LOG_SD, FEATURE_LOG_SD, GAP_LOG_SD, NOISE_LOG_SD = 0.25, 0.7, 1.5, 1.5
# Wide, so that a scale which the sites' means don't show can vanish: an area's annual sd depends on
# it, though a point's hardly does.
PERSISTENT_LOG_SDS: LogSds = {
    "broad": 3.0,
    "fine": 3.0,
    "site": 1.5,
    "broad_km": 0.8,
    "fine_km": 1.5,
}
# A pattern that persists is regional or urban in size, however small the network is.
PERSISTENT_BROAD_KM, PERSISTENT_LEAST_FINE_KM = 250.0, 10.0
PERSISTENT_UPPER_LOG_SDS: LogSds = {"fine_km": 0.5}  # or it would stand in for the broad scale

INTERCEPT = TermPrior(2.0, 0.4)
GRID = TermPrior(2.0, 0.01)
CONTRAST = TermPrior(0.5, 0.01)
PROXY = TermPrior(0.5, 0.03, sparse=True)
NETWORK_BIAS = TermPrior(0.2, 0.15)
ADDITIVE = TermPrior(1e-3, 0.1, mean=1.0)  # it is fitted already, but may vary by day
COVARIATE = TermPrior(1.0, 0.01)
AMPLIFICATION = TermPrior(1e-3, 0.2)  # γt: on average, the effect is what u has
BASIS = TermPrior(1.0, 1e-3)

# The powers of equation (5): each one's normal prior, as a mean and an sd.
DAILY_POWERS = {
    "constant": (0.0, 0.5),
    "nearby": (0.5, 0.25),
    "plume": (0.3, 0.2),
    "sites": (0.6, 0.3),
    "level": (0.0, 0.15),
    "kriging": (0.0, 0.2),
    "land_use": (0.0, 0.3),
}
PERSISTENT_POWERS = {"constant": (0.0, 0.2), "nearby": (0.5, 0.15), "level": (0.0, 0.7)}


def lengths_km(xyz: np.ndarray) -> tuple[float, float]:
    """The priors' medians for the broad and the fine length, from the instruments' places."""
    span = max(float(np.linalg.norm(np.ptp(xyz, axis=0))), LEAST_SPAN_KM)
    return min(span / BROAD_LENGTH[0], BROAD_LENGTH[1]), min(span / FINE_LENGTH[0], FINE_LENGTH[1])


def daily_prior(terms: Terms, layers: Sequence[Readings], xyz: np.ndarray) -> CovariancePrior:
    """Of equation (2) and the noise. `layers` are some days of the reference network."""
    size = _robust_variance([layer.values for layer in layers], least=0.01)
    shares = REFERENCE_NOISE_SHARE, *[SENSOR_NOISE_SHARE] * len(terms.domain.networks)
    variance, gap = SCALE_SHARE * size, GAP_RISE * bool(terms.proxies)
    noise, features = tuple(size * share for share in shares), (FEATURE_LENGTH, FEATURE_LENGTH)
    centre = Covariance(variance, variance, *lengths_km(xyz), *features, 0.0, gap, noise)
    centre = replace(centre, axes=east_and_north(xyz.mean(axis=0)))
    sds = {**DAILY_LOG_SDS}
    sds |= dict.fromkeys(("stretch_east", "stretch_northeast"), STRETCH_LOG_SD)
    sds |= dict.fromkeys(("broad_feature", "fine_feature") * bool(terms.grid), FEATURE_LOG_SD)
    sds |= {"gap": GAP_LOG_SD} if gap else {}
    return CovariancePrior(centre, sds | dict.fromkeys(range(len(noise)), NOISE_LOG_SD))


def persistent_prior(terms: Terms, estimates: np.ndarray, xyz: np.ndarray) -> CovariancePrior:
    """Of equation (3), from the instruments' `estimates`. A sensor has an offset of its own."""
    size = _robust_variance([estimates], least=1e-3)
    variance, fine_km = SCALE_SHARE * size, max(lengths_km(xyz)[1] / 2, PERSISTENT_LEAST_FINE_KM)
    noise = 0.0, *[SENSOR_OFFSET_SHARE * size] * len(terms.domain.networks)
    centre = Covariance(variance, variance, PERSISTENT_BROAD_KM, fine_km, 1, 1, variance, 0, noise)
    sds = {**PERSISTENT_LOG_SDS}
    sds |= dict.fromkeys(range(1, len(noise)), NOISE_LOG_SD)
    return CovariancePrior(centre, sds, PERSISTENT_UPPER_LOG_SDS)


def _robust_variance(layers: Sequence[np.ndarray], least: float) -> float:
    """The 68% quantile of the squared departures from each layer's median."""
    departures = np.concatenate([values - np.median(values) for values in layers])
    return max(float(np.quantile(departures**2, 0.68)), least)
