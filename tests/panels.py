"""Synthetic space-time data, and their covariance written out in full."""

import numpy as np
from scenes import correlation

from downscaler.stats.space_time.parameters import SpaceTimeCovariance

VARIANTS = {
    "1": ("constant", True),
    "1a": ("constant", False),
    "2": ("constant", True),
    "2a": ("constant", False),
    "3": ("independent", True),
    "3a": ("independent", False),
    "4": ("dynamic", True),
    "4a": ("dynamic", False),
    "5a": ("persistent", False),
}


def truth(local, slope, ranges_km=(150.0, 250.0)):
    k = 1 + slope
    return SpaceTimeCovariance(
        ranges_km=np.array(ranges_km[: k + (local == "persistent")]),
        loadings=np.array([[0.5, 0], [0.12, 0.2]])[:k, :k],
        nugget=0.06,
        rho=np.array([0.6, 0.3])[:k] * (local == "dynamic"),
        persistent_variances=np.array([0.1, 0.04] if local == "persistent" else []),
    )


def local_covariance(local, covariance, xyz, days):
    """Of b, with axes (day, coefficient, place) twice, from equations 3.3, 3.8 and 3.9.

    Autoregressions have run for 200 days before the first.
    """
    k, t = len(covariance.loadings), np.arange(days)
    spatial = np.array([correlation(xyz, xyz, range_km) for range_km in covariance.ranges_km])
    if local == "constant":
        carry = np.ones((k, days, 1))
    else:  # how much of each day's innovation is left on each later day
        lags = t[:, None] - np.arange(-200, days)
        carry = (lags >= 0) * covariance.rho[:, None, None] ** np.maximum(lags, 0)
    a = covariance.loadings
    total = np.einsum("atu,bsu,aj,bj,jmn->tamsbn", carry, carry, a, a, spatial[:k], optimize=True)
    if local == "persistent":
        persistent = covariance.persistent_variances[0] * spatial[
            1
        ] + covariance.persistent_variances[1] * np.eye(len(xyz))
        total += persistent[None, None, :, None, None, :]
    return total
