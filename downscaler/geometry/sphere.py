"""Positions in km from the earth's centre. The distance between two is the chord."""

import numpy as np
from numpy.typing import ArrayLike

EARTH_RADIUS_KM = 6370.0  # CMAQ's sphere


def to_xyz(latitude: ArrayLike, longitude: ArrayLike) -> np.ndarray:
    """Degrees, each of shape (n,), to positions of shape (n, 3)."""
    phi, lam = np.radians(latitude), np.radians(longitude)
    return EARTH_RADIUS_KM * np.stack(
        [np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)], axis=-1
    )


def to_degrees(xyz: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    x, y, z = xyz.T
    return np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))


def east_and_north(position: np.ndarray) -> np.ndarray:
    """The unit vectors to the east and to the north at one position, as (2, 3)."""
    phi, lam = np.radians(to_degrees(position))
    north = -np.sin(phi) * np.cos(lam), -np.sin(phi) * np.sin(lam), np.cos(phi)
    return np.array([(-np.sin(lam), np.cos(lam), 0.0), north])


def span_km(xyz: np.ndarray) -> float:
    """The largest distance between some positions, and at least 1."""
    from scipy.spatial.distance import pdist

    return float(pdist(np.unique(xyz, axis=0)).max(initial=1.0))
