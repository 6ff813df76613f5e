"""A covariance at two scales, in which distance grows where a feature differs.

    C(i, j) = broad (1 + r₁) exp(-r₁) + aᵢ aⱼ fine exp(-r₂) + site [i and j are at one place]
    rₖ² = (distance / lengthₖ)² + ((fᵢ - fⱼ) / feature lengthₖ)²,    aᵢ² = 1 + gap gᵢ

A reading adds its network's noise, times aᵢ² and a factor of its own.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np


@dataclass(frozen=True)
class Places:
    """`feature` is f, and `gap` is g: how far the proxies are missing there, from 0 to 1."""

    xyz: np.ndarray
    feature: np.ndarray
    gap: np.ndarray
    design: np.ndarray

    def __len__(self) -> int:
        return len(self.xyz)

    def take(self, rows: np.ndarray | slice) -> Self:
        return type(self)(*(getattr(self, one.name)[rows] for one in fields(self)))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(*(np.concatenate([getattr(p, one.name) for p in parts]) for one in fields(cls)))


@dataclass(frozen=True)
class Readings(Places):
    """Network 0 is the reference. `known` is noise beyond the network's."""

    values: np.ndarray
    network: np.ndarray
    factor: np.ndarray
    known: np.ndarray

    @classmethod
    def at(cls, places: Places, *own: np.ndarray) -> "Readings":
        return cls(places.xyz, places.feature, places.gap, places.design, *own)


@dataclass(frozen=True)
class Covariance:
    broad: float
    fine: float
    broad_km: float
    fine_km: float
    broad_feature: float
    fine_feature: float
    site: float
    gap: float
    noise: tuple[float, ...]  # by network

    def amplitude(self, places: Places) -> np.ndarray:
        return np.sqrt(1 + self.gap * places.gap)

    def signal(self, places: Places) -> np.ndarray:
        return self.broad + self.site + self.fine * (1 + self.gap * places.gap)

    def noise_of(self, places: Places) -> np.ndarray:
        """Where there is no reading, that of a new instrument of the reference network."""
        widened = 1 + self.gap * places.gap
        if not isinstance(places, Readings):
            return self.noise[0] * widened
        return np.array(self.noise)[places.network] * widened * places.factor + places.known

    @property
    def terms(self) -> np.ndarray:
        """As the compiled loops take them."""
        lengths = np.array([self.broad_km, self.fine_km, self.broad_feature, self.fine_feature])
        return np.array([self.broad, self.fine, self.site, *lengths**-2.0])
