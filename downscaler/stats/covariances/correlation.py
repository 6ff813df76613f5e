"""Correlation as a function of distance."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import gammaln, kve

from downscaler.compiled import in_place

Correlation = Callable[[np.ndarray], np.ndarray]

_TABLE_SIZE, _TABLE_STEP = 160, 1 / 64  # out to six ranges, where correlation is 1e-8


@dataclass(frozen=True)
class Exponential:
    """exp(-3 d / range): Heaton et al. (2012), equation 2, with the decay φ = 3 / range.

    At `range_km`, the effective range, the correlation is 5%. Distances d are in km, of any shape.
    """

    range_km: float

    def __call__(self, distance_km: np.ndarray) -> np.ndarray:
        scaled = distance_km * float(-3.0 / self.range_km)  # a NumPy float would widen float32
        return np.exp(scaled, out=scaled)


@dataclass(frozen=True)
class Matern:
    """2^(1-ν) x^ν K_ν(x) / Γ(ν), with x = 3 √(2ν) d / range.

    At `range_km` the correlation is 5% for ν = 1/2, which is `Exponential`; 3.4% for ν = 3/2; and
    1.4% for ν = 20. Bessel functions are slow, so values come from a table, good to 1e-5.
    """

    range_km: float
    smoothness: float

    @cached_property
    def _table(self) -> np.ndarray:
        """At even steps of √(d / range), which smooths the cusp at zero."""
        nu = self.smoothness
        x = 3 * np.sqrt(2 * nu) * (_TABLE_STEP * np.arange(1, _TABLE_SIZE)) ** 2
        logs = (1 - nu) * np.log(2) - gammaln(nu) + nu * np.log(x) + np.log(kve(nu, x)) - x
        return np.concatenate([np.exp(logs[:1]), [1.0], np.exp(logs)])  # mirrored about zero

    def __call__(self, distance_km: np.ndarray) -> np.ndarray:
        flat = np.ascontiguousarray(distance_km).ravel()
        scale = 1 / (self.range_km * _TABLE_STEP**2)
        result = np.empty_like(flat)
        _look_up(flat, scale, self._table, result)
        return result.reshape(distance_km.shape)


def distances(first: np.ndarray, second: np.ndarray, kind: type[np.floating]) -> np.ndarray:
    """Euclidean distances (n, m) between positions (n, 3) and (m, 3), in the precision `kind`.

    The positions are subtracted in double precision, whatever the `kind`.
    """
    if kind is np.float64:
        return cdist(first, second)
    result = np.empty((len(first), len(second)), kind)
    _distances(np.ascontiguousarray(first), second.T.copy(), result)
    return result


@in_place
def _distances(rows: np.ndarray, columns: np.ndarray, result: np.ndarray) -> None:
    for i in range(len(rows)):
        x, y, z = rows[i, 0], rows[i, 1], rows[i, 2]
        for j in range(columns.shape[1]):
            a, b, c = columns[0, j] - x, columns[1, j] - y, columns[2, j] - z
            result[i, j] = a * a + b * b + c * c
        for j in range(columns.shape[1]):
            result[i, j] = math.sqrt(result[i, j])


@in_place
def _look_up(distances: np.ndarray, scale: float, table: np.ndarray, result: np.ndarray) -> None:
    """Cubic interpolation through the four nearest entries."""
    for i in range(len(distances)):
        position = min(np.sqrt(distances[i] * scale), len(table) - 4.0)
        k = np.uint32(position)
        t = position - k
        outer = (t * (t - 1) / 6) * ((t + 1) * table[k + 3] - (t - 2) * table[k])
        inner = ((t + 1) * (t - 2) / 2) * ((t - 1) * table[k + 1] - t * table[k + 2])
        result[i] = outer + inner
