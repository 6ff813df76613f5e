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
_ROUNDS = 3
_MOST_LEVERAGE = 0.95  # it is under 1, but for the error of Vecchia's approximation
_FLOOR = 0.3  # added to a squared score, so that a residual near 0 doesn't dominate a mean of logs
_NORMAL_LOG = -0.14  # E log(_FLOOR + z²) for a standard normal z
_MOST_SQUARE = 6.0  # of a score that counts towards a variance scale, over its neighbours' scale
_NETWORK_PRIOR_READINGS = 10  # the weight of the belief that a network's noise is as usual
NETWORK_NOISE = 1.0
TOLERANCE = 1.0
WORTH, REACH = 1.0, 3.0


def condition(
    covariance: Covariance, prior: Coefficients, layers: Sequence[Readings], radius_km: float
) -> list[Field]:
    """Each layer's field. Layers are independent, and are taken together only for speed."""
    stack = Stack.of(layers)
    readings, layer = stack.readings, stack.layer
    near = Neighbours.stacked([neighbours(r, r.xyz, LEFT_OUT_NEIGHBOURS, True) for r in layers])
    closeness = scale_weights(receding(near, readings.trust))
    trusted = receding(near, readings.trust)
    corroborating = WORTH * trusted.taper * wendland(trusted.km / max(REACH * radius_km, 1e-9))
    local_variance = log_scale = np.zeros(len(readings))
    for remaining in reversed(range(_ROUNDS)):
        noise = covariance.noise_of(readings)
        widened = replace(readings, extra_variance=readings.extra_variance + local_variance)
        stack = replace(stack, readings=widened)
        white = stack.whiten(*stack.conditionals(covariance))
        weights = np.exp(-np.maximum(log_scale, 0.0))
        means, covariances = prior.given(stack.grams(white, weights))
        kriged = krige(covariance, readings, noise + local_variance, readings, near)
        unexplained = readings.design - kriged.weights @ readings.design
        trend, trend_variance = row_moments(unexplained, layer, means, covariances)
        # A reading's leverage on the coefficients is taken out, as in any regression.
        leverage = weights * trend_variance / (kriged.variance + noise + local_variance + 1e-12)
        inflation = 1 / (1 - np.minimum(leverage, _MOST_LEVERAGE))
        residuals = (readings.values - kriged.weights @ readings.values - trend) * inflation
        variance = kriged.variance + trend_variance * inflation + noise + 1e-12

        mean, squares = readings.values - residuals, residuals**2 / variance
        log_ratio = np.log(_FLOOR + squares) - _NORMAL_LOG
        log_scale = np.einsum("nk,nk->n", closeness, log_ratio[near.rows])
        tolerated = np.exp(TOLERANCE * np.maximum(log_scale, 0.0))
        agreeing = np.maximum(np.sign(residuals)[:, None] * residuals[near.rows], 0.0)
        tolerated += np.einsum("nk,nk->n", corroborating, agreeing**2) / variance
        local_variance = variance * local_odds(squares / tolerated)
        if remaining and readings.network.any():
            readings = _with_layer_noise(readings, layer, log_ratio, variance / noise)

    log_ratio = np.log(_FLOOR + np.minimum(squares, _MOST_SQUARE * tolerated)) - _NORMAL_LOG
    log_scale = np.einsum("nk,nk->n", closeness, log_ratio[near.rows])
    fields, ends = [], np.cumsum([0, *map(len, layers)])
    for number, rows in enumerate(map(slice, ends[:-1], ends[1:])):
        left_out = Estimate(mean[rows], variance[rows], log_scale[rows], 0 * mean[rows])
        coefficients = Coefficients(means[number], covariances[number])
        by_reading = readings.take(rows), left_out, local_variance[rows], log_ratio[rows]
        fields.append(Field(covariance, coefficients, *by_reading, radius_km))
    return fields


def _with_layer_noise(
    readings: Readings, layer: np.ndarray, log_ratio: np.ndarray, over_noise: np.ndarray
) -> Readings:
    """The readings, with a network's noise raised where its residuals exceed the reference's.

    It is never lowered, since sensors that have failed alike agree with each other perfectly.
    `over_noise` is each leave-one-out variance over the noise's part of it.
    """
    networks = readings.network.max() + 1
    group, size = layer * networks + readings.network, (layer.max() + 1) * networks
    counts = np.bincount(group, minlength=size) + _NETWORK_PRIOR_READINGS
    levels = (np.bincount(group, log_ratio, size) / counts).reshape(-1, networks)
    excess = np.maximum(levels - np.maximum(levels[:, :1], 0.0), 0.0).ravel()[group]
    return replace(readings, noise_factor=readings.noise_factor * np.exp(NETWORK_NOISE * excess))
