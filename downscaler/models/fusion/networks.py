"""Each further network's bias and slope against the reference.

The denser of the two is kriged to the other's sites. A reading regressed on such a prediction has
an unbiased slope, which one noisy reading regressed on another has not.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from downscaler.models.fusion.record import Calibration, Reader, Record
from downscaler.stats.vecchia.covariance import Covariance
from downscaler.stats.vecchia.field import Field
from downscaler.stats.vecchia.likelihood import Coefficients

_CUTOFF_SDS = 6.0
_SLOPE_SD = 0.3  # of the prior, about the ratio of the two networks' levels
_LEAST_SLOPE = 0.05


@dataclass(frozen=True)
class Line:
    """Equation (4) for one network. `covariance`, (2, 2), is that of the bias and the slope."""

    bias: float
    slope: float
    covariance: np.ndarray


def rough_calibration(records: Sequence[Record], reader: Reader, networks: int) -> Calibration:
    """The ratio of each network's median to the reference's, over pairs of nearest sites."""
    slopes = np.ones(networks + 1)
    for number in range(1, networks + 1):
        pairs = []
        for record in records:
            in_network, reference = record.network == number, record.network == 0
            if in_network.any() and reference.any():
                nearest = KDTree(record.xyz[in_network]).query(record.xyz[reference])[1]
                originals = reader.transform.inverse(record.values[reference])
                pairs.append([record.values[in_network][nearest], originals])
        median, reference_median = np.median(np.hstack(pairs), axis=1)
        slopes[number] = median / reference_median if median > 0 and reference_median > 0 else 1.0
    return Calibration(np.zeros(networks + 1), slopes)


def calibrate(
    records: Sequence[Record],
    reader: Reader,
    number: int,
    covariance: Covariance,
    prior: Coefficients,
) -> Line:
    """Equation (4) for network `number`, whose readings `reader` has calibrated roughly.

    `covariance` and `prior` are those of a day's field. The line is on the original scale.
    """
    counts = sum(np.bincount(day.network, minlength=number + 1)[[0, number]] for day in records)
    source, target = (number, 0) if np.asarray(counts)[1] > np.asarray(counts)[0] else (0, number)
    rows = []
    for record in records:
        readings = reader.readings(record)[0]
        given, at = (readings.take(np.flatnonzero(readings.network == n)) for n in (source, target))
        if len(given) and len(at):
            kriged = Field.given(covariance, prior, given).at(at)
            signal = kriged.variance - covariance.noise[0] * (1 + covariance.gap * at.gap)
            variance = signal + covariance.noise_of(at)
            mean, width = kriged.mean, variance**0.5
            sd = (reader.original(mean + width) - reader.original(mean - width)) / 2
            rows.append([reader.original(mean, variance), reader.original(at.values), abs(sd)])
    (start, rise), spread = _robust_line(*np.hstack(rows))
    bias, slope = reader.calibration.bias[number], reader.calibration.slope[number]
    rise = max(rise, _LEAST_SLOPE)
    if target:  # calibrated = start + rise × reference
        change = slope * np.eye(2)
        return Line(bias + slope * start, slope * rise, change @ spread @ change.T)
    change = slope / rise * np.array([[-1, start / rise], [0, -1 / rise]])
    return Line(bias - slope * start / rise, slope / rise, change @ spread @ change.T)


def _robust_line(x: np.ndarray, y: np.ndarray, sd: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Weighted least squares without the outliers, which leaves skewed errors unbiased."""
    sd = np.maximum(sd, 0.1 * np.median(sd) + 1e-12)
    design = np.column_stack([np.ones(len(x)), x]) / sd[:, None]
    line, level = np.array([0.0, 1.0]), np.median(abs(x)) + 1e-12
    prior = np.diag([(3 * level) ** -2, _SLOPE_SD**-2])
    for _ in range(10):
        errors = y / sd - design @ line
        scale = max(
            1.4826 * np.median(abs(errors - np.median(errors))), 1e-3 if len(x) > 10 else 1.0
        )
        kept = abs(errors - np.median(errors)) < _CUTOFF_SDS * scale
        spread = np.linalg.inv(design[kept].T @ design[kept] / scale**2 + prior)
        line = spread @ (design[kept].T @ (y / sd)[kept] / scale**2 + prior[1])
    return line, spread
