"""Each further network's bias and slope against the reference, over the whole run.

The denser of the two is kriged to the other's sites. A reading regressed on such a prediction has
an unbiased slope, which one noisy reading regressed on another has not.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from downscaler.models.fusion.design import Design
from downscaler.models.fusion.record import Calibration, Record, spaced
from downscaler.stats.vecchia.conditioning import condition
from downscaler.stats.vecchia.layers import LayerFit

_READINGS, _FEWEST_DAYS, _MOST_DAYS = 200_000, 16, 100  # that a line is fitted to
_CUTOFF_SDS = 6.0  # beyond which a pair has no say
_BIAS_SD_LEVELS = 3.0  # the prior sd of the bias, in median readings
_SLOPE_SD = 0.3  # of the prior, about the ratio of the two networks' medians
_LEAST_SLOPE = 0.05
_LEAST_SD_SHARE = 0.1  # of the median sd, so that no pair near zero outweighs the rest
_FEWEST_FOR_A_SCALE = 10  # with fewer pairs, the errors' scale is taken to be at least the model's
_MAD_TO_SD = 1.4826
_STEPS = 10


@dataclass(frozen=True)
class Line:
    """Equation (4) for one network. `covariance`, (2, 2), is that of the bias and the slope."""

    bias: float
    slope: float
    covariance: np.ndarray


def rough_calibration(records: Sequence[Record], calibration: Calibration) -> Calibration:
    """The ratio of each network's median to the reference's, over pairs of nearest sites."""
    slopes = np.ones(len(calibration.slope))
    for number in range(1, len(slopes)):
        pairs = []
        for record in _shared_days(records, number):
            in_network, reference = record.network == number, record.network == 0
            nearest = KDTree(record.xyz[in_network]).query(record.xyz[reference])[1]
            originals = calibration.transform.inverse(record.values[reference])
            pairs.append([record.values[in_network][nearest], originals])
        if pairs and (medians := np.median(np.hstack(pairs), axis=1)).min() > 0:
            slopes[number] = medians[0] / medians[1]
    return replace(calibration, slope=slopes)


def calibrated(
    records: Sequence[Record], design: Design, daily: LayerFit
) -> tuple[Design, list[Line]]:
    """The design with each further network's line mended, and those lines."""
    lines = [_line(records, design, n, daily) for n in range(1, len(design.calibration.slope))]
    bias, slope = np.array([(0.0, 1.0), *((line.bias, line.slope) for line in lines)]).T
    return replace(design, calibration=replace(design.calibration, bias=bias, slope=slope)), lines


def _shared_days(records: Sequence[Record], number: int) -> list[Record]:
    both = [day for day in records if number in day.network and 0 in day.network]
    return spaced(both, _READINGS, _FEWEST_DAYS, _MOST_DAYS)


def _line(records: Sequence[Record], design: Design, number: int, daily: LayerFit) -> Line:
    """For network `number`, which the design has calibrated roughly. It is on the original scale,
    and stays as it is if the network shares no day with the reference."""
    calibration, covariance = design.calibration, daily.covariance
    bias, slope = calibration.bias[number], calibration.slope[number]
    days = [design.readings(record).readings for record in _shared_days(records, number)]
    if not days:
        return Line(bias, slope, np.full((2, 2), np.nan))
    counts = np.bincount(np.concatenate([day.network for day in days]))
    source, target = (number, 0) if counts[number] > counts[0] else (0, number)
    rows = []
    for day in days:
        day.design[:, design.first_bias + number - 1] = 0  # the line is to take up all the bias
    sources = [day.take(day.network == source) for day in days]
    for day, field in zip(days, condition(covariance, daily.coefficients, sources), strict=True):
        kriged = field.at(at := day.take(day.network == target))
        variance = kriged.variance - covariance.new_noise(at) + covariance.noise_of(at)
        low, high = (calibration.original(kriged.mean + z * variance**0.5) for z in (-1, 1))
        expected = calibration.original(kriged.mean, variance)
        rows.append([expected, calibration.original(at.values), abs(high - low) / 2])
    (start, rise), uncertainty = _robust_line(*np.hstack(rows))
    rise = max(rise, _LEAST_SLOPE)
    if target:  # calibrated = start + rise × reference
        return Line(bias + slope * start, slope * rise, slope**2 * uncertainty)
    change = slope / rise * np.array([[-1, start / rise], [0, -1 / rise]])
    return Line(bias - slope * start / rise, slope / rise, change @ uncertainty @ change.T)


def _robust_line(x: np.ndarray, y: np.ndarray, sd: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The intercept and slope of y on x, and their covariance. It is weighted least squares without
    the outliers, which leaves skewed errors unbiased."""
    sd = np.maximum(sd, _LEAST_SD_SHARE * np.median(sd) + 1e-12)
    design, scaled = np.column_stack([np.ones(len(x)), x]) / sd[:, None], y / sd
    line, level = np.array([0.0, 1.0]), np.median(abs(x)) + 1e-12
    prior = np.diag([(_BIAS_SD_LEVELS * level) ** -2, _SLOPE_SD**-2])
    for _ in range(_STEPS):
        errors = scaled - design @ line
        departures = abs(errors - np.median(errors))
        least = 1e-3 if len(x) > _FEWEST_FOR_A_SCALE else 1.0
        scale = max(_MAD_TO_SD * np.median(departures), least)
        weights = np.clip(_CUTOFF_SDS + 0.5 - departures / scale, 0.0, 1.0) / scale**2
        covariance = np.linalg.inv(design.T * weights @ design + prior)
        line = covariance @ (design.T @ (weights * scaled) + prior[1])
    return line, covariance
