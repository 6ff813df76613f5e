"""The scales on which a model can work, and the way back to concentrations.

Each transform turns the moments of Z, on its scale, into those of Y = g⁻¹(Z). All the methods work
element by element, and `Transform` says what each computes.
"""

from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np
from scipy.special import ndtr

TransformName = Literal["none", "sqrt", "log"]
Moments = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Cumulants:
    """The first four cumulants of Z at each target."""

    mean: np.ndarray
    variance: np.ndarray
    third: np.ndarray
    fourth: np.ndarray


class Transform(Protocol):
    """Z = g(Y), for a concentration Y."""

    def forward(self, values: np.ndarray) -> np.ndarray:
        """g(y), for one day's values from one source."""

    def inverse(self, z: np.ndarray) -> np.ndarray:
        """g⁻¹(z), in the units of the readings."""

    def preimage(self, limit: np.ndarray) -> tuple[np.ndarray | None, np.ndarray]:
        """The interval of Z in which Y is at most `limit`; None for no lower end."""

    def curvature(self, z: Cumulants) -> np.ndarray:
        """sd(Z) times the relative change of slope of g⁻¹: how much Z's shape matters to Y."""

    def from_cumulants(self, z: Cumulants) -> Moments:
        """The mean and variance of Y, for a nearly normal Z."""

    def from_normal(self, mean: np.ndarray, variance: np.ndarray) -> Moments:
        """The mean and variance of Y, for a normal Z."""

    def to_normal(self, mean: np.ndarray, variance: np.ndarray) -> Moments:
        """The reverse of `from_normal`."""

    def slope(self, z: Cumulants, y: np.ndarray) -> np.ndarray:
        """The size of the mean slope of g⁻¹, given the mean of Y."""


class Identity:
    """Y = Z."""

    def forward(self, values: np.ndarray) -> np.ndarray:
        return values

    def inverse(self, z: np.ndarray) -> np.ndarray:
        return z

    def preimage(self, limit: np.ndarray) -> tuple[None, np.ndarray]:
        return None, limit

    def curvature(self, z: Cumulants) -> np.ndarray:
        return np.zeros_like(z.mean)

    def from_cumulants(self, z: Cumulants) -> Moments:
        return z.mean, z.variance

    def from_normal(self, mean: np.ndarray, variance: np.ndarray) -> Moments:
        return mean, variance

    to_normal = from_normal

    def slope(self, z: Cumulants, y: np.ndarray) -> np.ndarray:
        return np.ones(len(y))


class SquareRoot:
    """Y = Z², so a negative Z folds back to a positive concentration. For a normal Z, Y has mean
    m² + v and variance 4 m² v + 2 v²."""

    def forward(self, values: np.ndarray) -> np.ndarray:
        return np.sqrt(values)

    def inverse(self, z: np.ndarray) -> np.ndarray:
        return z**2

    def preimage(self, limit: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        root = np.sqrt(np.maximum(limit, 0.0))
        return -root, root

    def curvature(self, z: Cumulants) -> np.ndarray:
        return np.sqrt(z.variance / (z.mean**2 + z.variance / 2))

    def from_cumulants(self, z: Cumulants) -> Moments:
        mean, variance = self.from_normal(z.mean, z.variance)
        return mean, variance + 4 * z.mean * z.third + z.fourth

    def from_normal(self, mean: np.ndarray, variance: np.ndarray) -> Moments:
        square = mean**2
        return square + variance, variance * (4 * square + 2 * variance)

    def to_normal(self, mean: np.ndarray, variance: np.ndarray) -> Moments:
        square = np.sqrt(np.maximum(mean**2 - variance / 2, 0.0))
        return np.sqrt(square), np.minimum(variance / 2 / (mean + square), mean)

    def slope(self, z: Cumulants, y: np.ndarray) -> np.ndarray:
        return 2 * abs(z.mean)


class Log:
    """Y = exp Z, which for a normal Z has mean exp(m + v / 2) and variance mean² (exp v − 1)."""

    def forward(self, values: np.ndarray) -> np.ndarray:
        """For a grid: a zero becomes half the smallest positive value. Readings with zeros take
        `OffsetLog`."""
        positive = values[values > 0]
        if len(positive) == len(values):
            return np.log(values)
        if not len(positive):
            raise ValueError("every value is zero, so none has a logarithm")
        return np.log(np.maximum(values, positive.min() / 2))

    def inverse(self, z: np.ndarray) -> np.ndarray:
        return np.exp(z)

    def preimage(self, limit: np.ndarray) -> tuple[None, np.ndarray]:
        with np.errstate(divide="ignore"):
            return None, np.log(np.maximum(limit, 0.0))

    def curvature(self, z: Cumulants) -> np.ndarray:
        return np.sqrt(z.variance)

    def from_cumulants(self, z: Cumulants) -> Moments:
        mean = np.exp(z.mean + z.variance / 2 + z.third / 6 + z.fourth / 24)
        return mean, mean**2 * np.expm1(z.variance + z.third + 7 * z.fourth / 12)

    def from_normal(self, mean: np.ndarray, variance: np.ndarray) -> Moments:
        expected = np.exp(mean + variance / 2)
        return expected, expected**2 * np.expm1(variance)

    def to_normal(self, mean: np.ndarray, variance: np.ndarray) -> Moments:
        spread = np.log1p(variance / mean**2)
        return np.log(mean) - spread / 2, spread

    def slope(self, z: Cumulants, y: np.ndarray) -> np.ndarray:
        return y


@dataclass(frozen=True)
class OffsetLog(Log):
    """Z = log(Y + offset), for values that may be zero. A lower Z is a Y of zero too."""

    offset: float

    def forward(self, values: np.ndarray) -> np.ndarray:
        return np.log(values + self.offset)

    def inverse(self, z: np.ndarray) -> np.ndarray:
        return np.maximum(np.exp(z) - self.offset, 0.0)

    def preimage(self, limit: np.ndarray) -> tuple[None, np.ndarray]:
        return None, np.where(limit < 0, -np.inf, self.forward(np.maximum(limit, 0.0)))

    def from_cumulants(self, z: Cumulants) -> Moments:
        return self._cut(super().from_cumulants(z), z.mean, z.variance)

    def from_normal(self, mean: np.ndarray, variance: np.ndarray) -> Moments:
        return self._cut(super().from_normal(mean, variance), mean, variance)

    def _cut(self, uncut: Moments, m: np.ndarray, v: np.ndarray) -> Moments:
        """From the moments of exp(Z), and those of how far it falls short of the offset."""
        c, sd = self.offset, np.sqrt(np.maximum(v, 1e-30))  # a known Z has no variance
        chance, first, second = (
            np.exp(k * m + k**2 * v / 2) * ndtr((np.log(c) - m) / sd - k * sd) for k in range(3)
        )
        mean = np.maximum(uncut[0] - c + c * chance - first, 1e-6 * c)
        square = uncut[1] + (uncut[0] - c) ** 2 - (c**2 * chance - 2 * c * first + second)
        return mean, np.maximum(square - mean**2, (1e-6 * c) ** 2)

    def to_normal(self, mean: np.ndarray, variance: np.ndarray) -> Moments:
        """As if nothing were cut."""
        return super().to_normal(mean + self.offset, variance)

    def slope(self, z: Cumulants, y: np.ndarray) -> np.ndarray:
        return y + self.offset * ndtr((z.mean - np.log(self.offset)) / np.sqrt(z.variance))


TRANSFORMS: dict[TransformName, Transform] = {
    "none": Identity(),
    "sqrt": SquareRoot(),
    "log": Log(),
}
