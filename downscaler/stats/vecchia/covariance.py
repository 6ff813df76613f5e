"""The covariance of readings from several networks: a `TwoScale` field, plus noise.

A reading's noise is its network's, times aᵢ² = 1 + gap gᵢ and a factor of its own, where g says how
far the proxies are missing there.
"""

from dataclasses import dataclass

import numpy as np

from downscaler.stats.covariances.two_scale import FieldPoints, TwoScale


@dataclass(frozen=True)
class Places(FieldPoints):
    """Points with their regressors: `design` is (points, coefficients)."""

    design: np.ndarray


@dataclass(frozen=True)
class Readings(Places):
    """Each further array is (readings,). Network 0 is the reference. `factor` multiplies the
    network's noise variance, and `known` is a variance that is added to it."""

    values: np.ndarray
    network: np.ndarray
    factor: np.ndarray
    known: np.ndarray

    @classmethod
    def at(cls, places: Places, *columns: np.ndarray) -> "Readings":
        """`columns` are the values, network, factor and known variance."""
        return cls(places.xyz, places.feature, places.gap, places.design, *columns)


@dataclass(frozen=True)
class Covariance(TwoScale):
    """`noise` has each network's variance."""

    noise: tuple[float, ...]

    def noise_of(self, places: FieldPoints) -> np.ndarray:
        """The noise variance, of shape (places,). Where there is no reading, it is that of a new
        instrument of the reference network."""
        widened = 1 + self.gap * places.gap
        if not isinstance(places, Readings):
            return self.noise[0] * widened
        return np.array(self.noise)[places.network] * widened * places.factor + places.known
