"""The covariance of readings from several networks: a `TwoScale` field, plus noise.

A reading's noise variance is its network's, times a factor of its own, and times 1 + gap g, where g
says how far the proxies are missing there.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from downscaler.stats.covariances.two_scale import FieldPoints, TwoScale


@dataclass(frozen=True)
class Places(FieldPoints):
    """Points with their regressors: `design` is (points, coefficients)."""

    design: np.ndarray


@dataclass(frozen=True)
class Readings(Places):
    """Each further array is (readings,). Network 0 is the reference.

    `noise_factor` multiplies the network's noise variance, and `extra_variance` is added to it.
    `trust` is the chance that the reading's network is sound that day. As it falls to 0, the
    reading ceases to count.
    """

    values: np.ndarray
    network: np.ndarray
    noise_factor: np.ndarray
    extra_variance: np.ndarray
    trust: np.ndarray

    @classmethod
    def at(cls, places: Places, values: np.ndarray, network: np.ndarray) -> "Readings":
        """Trusted readings that have their networks' usual noise."""
        ones = np.ones(len(places))
        located = places.xyz, places.feature, places.gap, places.design
        return cls(*located, values, network, ones, 0 * ones, ones)


@dataclass(frozen=True)
class Covariance(TwoScale):
    """`noise` has each network's variance.

    Correlation may reach further in one direction (geometric anisotropy). `stretch_east` is the
    ratio of the east-west length to the north-south one, and `stretch_northeast` is that of the two
    diagonals. `axes`, (2, 3), has the unit vectors to the east and to the north.
    """

    noise: tuple[float, ...]
    stretch_east: float = 1.0
    stretch_northeast: float = 1.0
    axes: np.ndarray = field(default_factory=lambda: np.eye(2, 3))

    def coordinates(self, points: FieldPoints) -> np.ndarray:
        """As `TwoScale`'s, in a space that is squeezed so that distance alone counts. Areas stay
        as they are."""
        coordinates = super().coordinates(points)
        if self.stretch_east != 1 or self.stretch_northeast != 1:
            coordinates[:, :3] += np.einsum("na,ab->nb", points.xyz, self._squeeze)
        return coordinates

    @cached_property
    def _squeeze(self) -> np.ndarray:
        """exp(−[[a, b], [b, −a]]) less the identity, taken from the two axes to space: (3, 3)."""
        a, b = math.log(self.stretch_east) / 2, math.log(self.stretch_northeast) / 2
        size = math.hypot(a, b)
        both, turn = math.cosh(size) - 1, math.sinh(size) / size
        change = np.array([[both - turn * a, -turn * b], [-turn * b, both + turn * a]])
        return self.axes.T @ change @ self.axes

    def new_noise(self, places: FieldPoints) -> np.ndarray:
        """The noise variance of a new reference instrument at each place, (places,)."""
        return self.noise[0] * (1 + self.gap * places.gap)

    def noise_of(self, readings: Readings) -> np.ndarray:
        """Each reading's noise variance, (readings,).

        A doubted reading gains the field's whole variance, times the squared odds that its network
        has failed. The square is there because sensors fail together, so their errors don't
        average out.
        """
        usual = np.array(self.noise)[readings.network] * (1 + self.gap * readings.gap)
        doubt = (self.broad + self.fine) * (1 / readings.trust - 1) ** 2
        return usual * readings.noise_factor + readings.extra_variance + doubt
