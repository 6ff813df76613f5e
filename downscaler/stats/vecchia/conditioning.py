"""A field given its readings, with local effects, and with each network's noise for the layer.

Each round kriges every reading from the other places. Its residual then updates its local effect,
its neighbours' variance scale, and its network's noise. The rounds are a fixed number and each step
is continuous, so the field is a continuous function of every reading.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from downscaler.stats.kriging.nearest_neighbour import krige
from downscaler.stats.kriging.neighbours import Neighbours
from downscaler.stats.vecchia.coefficients import Coefficients
from downscaler.stats.vecchia.covariance import Covariance, Readings
from downscaler.stats.vecchia.field import Estimate, Field, neighbours, receding, scale_weights
from downscaler.stats.vecchia.likelihood import Stack, row_moments
from downscaler.stats.vecchia.local_effects import local_odds, wendland

LEFT_OUT_NEIGHBOURS = 16, 10  # of the reference network, and of all the others together
ROUNDS = 3
CORROBORATING_KM = 90.0  # within which a residual of the same sign makes another less local
_MOST_LEVERAGE = 0.95  # it is under 1, but for the error of Vecchia's approximation
_FLOOR = 0.3  # added to a squared score, so that a residual near 0 doesn't dominate a mean of logs
_NORMAL_LOG = -0.14  # E log(_FLOOR + z²) for a standard normal z
_NETWORK_PRIOR_READINGS = 10  # the weight of the belief that a network's noise is as usual


def condition(
    covariance: Covariance,
    prior: Coefficients,
    layers: Sequence[Readings],
    corroborate: bool = True,
) -> list[Field]:
    """Each layer's field. Layers are independent, and are taken together only for speed.

    Unless neighbours may `corroborate` each other, a plume at several of them is local effects too.
    """
    stack = Stack.of(layers)
    readings = stack.readings
    near = Neighbours.stacked([neighbours(r, r.xyz, LEFT_OUT_NEIGHBOURS, True) for r in layers])
    trusted = receding(near, readings.trust)
    closeness = scale_weights(trusted)
    corroborating = corroborate * trusted.taper * wendland(trusted.km / CORROBORATING_KM)

    def around(values: np.ndarray) -> np.ndarray:
        return np.einsum("nk,nk->n", closeness, values[near.rows])

    local_variance = _first_local_variance(covariance, prior, readings, near)
    log_scale = np.zeros(len(readings))
    for remaining in reversed(range(ROUNDS)):
        widened = replace(readings, extra_variance=readings.extra_variance + local_variance)
        weights = np.exp(-np.maximum(log_scale, 0.0))
        coefficients, residuals, variance = _left_out(
            covariance, prior, replace(stack, readings=widened), near, weights
        )
        variance = np.maximum(variance - local_variance, covariance.noise_of(readings) + 1e-12)
        squares = residuals**2 / variance
        agreeing = np.sign(residuals)[:, None] * residuals[near.rows]
        agreeing = np.clip(agreeing, 0.0, abs(residuals)[:, None])
        corroboration = np.einsum("nk,nk->n", corroborating, agreeing**2) / variance

        # A local effect says nothing of the scale elsewhere, so its neighbours' ratio stands in.
        log_ratio = np.log(_FLOOR + squares) - _NORMAL_LOG
        odds = _odds(squares, log_scale := around(log_ratio), corroboration)
        log_ratio = (log_ratio + odds * np.minimum(log_scale, log_ratio)) / (1 + odds)
        local_variance = variance * _odds(squares, log_scale := around(log_ratio), corroboration)
        if remaining and readings.network.any():
            readings = _with_layer_noise(readings, stack.layer, log_ratio)

    left_out = Estimate(readings.values - residuals, variance, log_scale, 0 * variance)
    fields, ends = [], np.cumsum([0, *map(len, layers)])
    for of_layer, rows in zip(coefficients, map(slice, ends[:-1], ends[1:]), strict=True):
        by_reading = readings.take(rows), left_out.take(rows), local_variance[rows], log_ratio[rows]
        fields.append(Field(covariance, of_layer, *by_reading))
    return fields


def _left_out(
    covariance: Covariance, prior: Coefficients, stack: Stack, near: Neighbours, weights: np.ndarray
) -> tuple[list[Coefficients], np.ndarray, np.ndarray]:
    """Each layer's coefficients, from its readings with these `weights`; and each reading's
    residual from the other places, with its variance, both (readings,)."""
    readings, noise = stack.readings, covariance.noise_of(stack.readings)
    white = stack.whiten(*stack.conditionals(covariance))
    means, covariances = prior.given(stack.grams(white, weights))
    kriged = krige(covariance, readings, noise, readings, near)
    unexplained = readings.design - kriged.weights @ readings.design
    trend, trend_variance = row_moments(unexplained, stack.layer, means, covariances)
    # A reading's leverage on the coefficients is taken out, as in any regression.
    leverage = weights * trend_variance / (kriged.variance + noise + 1e-12)
    inflation = 1 / (1 - np.minimum(leverage, _MOST_LEVERAGE))
    residuals = (readings.values - kriged.weights @ readings.values - trend) * inflation
    variance = kriged.variance + trend_variance * inflation + noise
    return list(map(Coefficients, means, covariances)), residuals, variance


def _odds(squares: np.ndarray, log_scale: np.ndarray, corroboration: np.ndarray) -> np.ndarray:
    """`local_odds`, where a residual is less surprising among large ones, or beside its like."""
    return local_odds(squares / (np.exp(np.maximum(log_scale, 0.0)) + corroboration))


def _first_local_variance(
    covariance: Covariance, prior: Coefficients, readings: Readings, near: Neighbours
) -> np.ndarray:
    """From each reading's departure from the median of its neighbours in its own network, beside
    its whole variance. So a gross outlier is known before it can spoil any other's residual."""
    detrended = readings.values - readings.design @ prior.mean
    alike = (near.taper > 0) & (readings.network[near.rows] == readings.network[:, None])
    around = np.where(alike, detrended[near.rows], np.inf)
    ordered, counts = np.sort(np.column_stack([detrended, around])), alike.sum(axis=1)
    middle = np.take_along_axis(ordered, np.column_stack([counts, counts + 1]) // 2, 1).mean(axis=1)
    variance = covariance.signal(readings) + covariance.noise_of(readings)
    return variance * local_odds((detrended - middle) ** 2 / variance)


def _with_layer_noise(readings: Readings, layer: np.ndarray, log_ratio: np.ndarray) -> Readings:
    """The readings, with a network's noise raised where its residuals exceed the reference's.

    It is never lowered, since sensors that have failed alike agree with each other perfectly.
    """
    networks = readings.network.max() + 1
    group, size = layer * networks + readings.network, (layer.max() + 1) * networks
    counts = np.bincount(group, minlength=size) + _NETWORK_PRIOR_READINGS
    levels = (np.bincount(group, log_ratio, size) / counts).reshape(-1, networks)
    excess = np.maximum(levels - np.maximum(levels[:, :1], 0.0), 0.0).ravel()[group]
    return replace(readings, noise_factor=readings.noise_factor * np.exp(excess))
