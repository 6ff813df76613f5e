"""One day's errors at the monitors, had each one's site been left out of the whole run."""

import numpy as np
from scipy.spatial.distance import cdist

from downscaler.stats.covariances.correlation import Exponential
from downscaler.stats.kriging.left_out import left_out, left_out_of
from downscaler.stats.space_time.day_fields import DayFields
from downscaler.stats.space_time.panel import Observations, Panel


def site_errors(
    panel: Panel, day: Observations, fields: DayFields
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The leave-one-site-out errors of y, their variances, and the persistent part of those.

    Each is (observations,). All the days together fix a persistent process, so its posterior mean
    is kriged from the other places. The other processes are integrated out.
    """
    design, xyz = day.columns[:, :2], panel.xyz[day.places]
    residuals = day.y - design @ fields.overall.mean(axis=0)
    covariance = fields.nugget * np.eye(len(xyz))
    persistent_errors, persistent = np.zeros((2, len(xyz)))
    for process in fields.processes:
        scale = design @ process.covariance @ design.T
        if process.rho < 1:
            covariance += scale * Exponential(process.range_km)(cdist(xyz, xyz))
            continue
        spectrum = panel.spectrum(process.range_km)
        root = spectrum.vectors / np.sqrt(spectrum.values)
        for weights, means in zip(design.T, process.values.mean(axis=0), strict=False):
            errors, unexplained = left_out(root, root @ (means @ root), panel.xyz)
            residuals -= weights * means[day.places]
            persistent_errors += weights * errors[day.places]
        persistent += scale.diagonal() * unexplained[day.places]
    errors, variances = left_out_of(covariance, residuals, xyz)
    return errors + persistent_errors, variances + persistent, persistent
