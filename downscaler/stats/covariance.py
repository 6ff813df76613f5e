"""Correlation as a function of distance."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

Correlation = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Exponential:
    """exp(-3 d / range): the manual's equation 2, with `range_km` the effective range."""

    range_km: float

    def __call__(self, distance_km: np.ndarray) -> np.ndarray:
        scaled = distance_km * (-3.0 / self.range_km)
        return np.exp(scaled, out=scaled)
