"""A covariance at two scales, in which distance grows where a feature differs.

    C(i, j) = broad (1 + r₁) exp(-r₁) + aᵢ aⱼ fine exp(-r₂) + site [i and j are at one place]
    rₖ² = (distance / lengthₖ)² + ((fᵢ - fⱼ) / feature lengthₖ)²,    aᵢ² = 1 + gap gᵢ

The broad term is a Matérn of smoothness 3/2, and the fine term is an exponential.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import NamedTuple, Self

import numpy as np

FEATURE, AMPLITUDE, COORDINATES = 3, 4, 5  # the columns after x, y and z, and the count of all


@dataclass(frozen=True)
class FieldPoints:
    """`xyz` is (points, 3), in km. `feature` is f and `gap` is g, from 0 to 1, each (points,)."""

    xyz: np.ndarray
    feature: np.ndarray
    gap: np.ndarray

    def __len__(self) -> int:
        return len(self.xyz)

    def take(self, rows: np.ndarray | slice) -> Self:
        """The points in these rows."""
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    @classmethod
    def joined(cls, sets: Sequence[Self]) -> Self:
        """The points of each set in turn."""
        return cls(*(np.concatenate([getattr(s, f.name) for s in sets]) for f in fields(cls)))


def featureless(xyz: np.ndarray) -> FieldPoints:
    """The points at `xyz` (points, 3) with f = g = 0, between which only distance counts."""
    return FieldPoints(xyz, *np.zeros((2, len(xyz))))


class KernelTerms(NamedTuple):
    """A `TwoScale` as compiled loops take it: its variances, and each length to the power -2."""

    broad: float
    fine: float
    site: float
    broad_per_km2: float
    fine_per_km2: float
    broad_per_feature2: float
    fine_per_feature2: float


@dataclass(frozen=True)
class TwoScale:
    """`broad`, `fine` and `site` are variances. Each scale has a length in km, and another in the
    feature's units. A stored day lists these fields in this order."""

    broad: float
    fine: float
    broad_km: float
    fine_km: float
    broad_feature: float
    fine_feature: float
    site: float
    gap: float

    def amplitude(self, points: FieldPoints) -> np.ndarray:
        """a = √(1 + gap g), of shape (points,)."""
        return np.sqrt(1 + self.gap * points.gap)

    def signal(self, points: FieldPoints) -> np.ndarray:
        """The field's variance C(i, i), of shape (points,)."""
        return self.broad + self.site + self.fine * (1 + self.gap * points.gap)

    def coordinates(self, points: FieldPoints) -> np.ndarray:
        """All that C needs of each point, as (points, 5): its position, f and a."""
        return np.column_stack([points.xyz, points.feature, self.amplitude(points)])

    @property
    def terms(self) -> KernelTerms:
        """The parameters, for a compiled loop."""
        lengths = np.array([self.broad_km, self.fine_km, self.broad_feature, self.fine_feature])
        return KernelTerms(*map(float, (self.broad, self.fine, self.site, *lengths**-2.0)))
