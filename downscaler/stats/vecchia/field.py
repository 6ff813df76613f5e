"""One layer's field, given its readings: universal kriging, plus the readings' local effects."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from downscaler.stats.kriging.nearest_neighbour import krige
from downscaler.stats.kriging.neighbours import Neighbours, nearest
from downscaler.stats.vecchia.coefficients import Coefficients
from downscaler.stats.vecchia.covariance import Covariance, Places, Readings
from downscaler.stats.vecchia.local_effects import RADIUS_KM, bumps

TARGET_NEIGHBOURS = 24, 16  # of the reference network, and of all the others together
SCALE_NEIGHBOURS = 15  # readings that tell a local variance scale
_SCALE_PRIOR_WEIGHT = 0.5  # beside the nearest reading's 1, for a local scale of 1
_PLUME_LOG_SCALE = 2.0  # a local log scale at which a reading says nothing of the rest of its layer
_MOST_LOG_RATIO, _CAP_LOSS = 1.3, 0.06  # a cap, and what it takes from a normal's mean
_LAYER_PRIOR_READINGS = 4  # the weight of the belief that a layer's scale is 1
_BLOCK = 2**13  # targets that are kriged at once


class Estimate(NamedTuple):
    """A field at some points. Each array is (points,), on the standardised scale.

    `mean` includes the local effects. `variance` is the kriging variance with the noise, and
    `local_variance` is that of the local effects. `log_scale` is the log of the local variance
    scale: how far the neighbouring readings' squared residuals exceed their variances.
    """

    mean: np.ndarray
    variance: np.ndarray
    log_scale: np.ndarray
    local_variance: np.ndarray

    def take(self, rows: np.ndarray | slice) -> "Estimate":
        """At these of the points."""
        return Estimate(*(array[rows] for array in self))


@dataclass(frozen=True, eq=False)
class Field:
    """What `conditioning.condition` finds. The arrays are (readings,).

    `readings` have their network's noise for this layer. `left_out` is each one's estimate from
    the other places. `local_variance` is the variance of its local effect, and `log_ratio` is what
    it adds to its neighbours' local variance scale. A local effect reaches `radius_km`.
    """

    covariance: Covariance
    coefficients: Coefficients
    readings: Readings
    left_out: Estimate
    local_variance: np.ndarray
    log_ratio: np.ndarray
    radius_km: float = RADIUS_KM

    @cached_property
    def noise(self) -> np.ndarray:
        """The variance of all that is each reading's own, its local effect included."""
        return self.covariance.noise_of(self.readings) + self.local_variance

    @cached_property
    def local_share(self) -> np.ndarray:
        """The share of each reading's leave-one-out residual that is its local effect."""
        return self.local_variance / (self.local_variance + self.left_out.variance)

    @cached_property
    def amplitudes(self) -> np.ndarray:
        """Each reading's local effect. A sensor's is taken to be its fault, and is not mapped."""
        residuals = self.readings.values - self.left_out.mean
        return np.where(self.readings.network, 0.0, self.local_share * residuals)

    @cached_property
    def log_scale(self) -> float:
        """The log variance scale of the whole layer, from its reference readings. A plume in one
        corner counts for little."""
        calm = np.clip(_PLUME_LOG_SCALE - self.left_out.log_scale, 0, 1) * ~(
            self.readings.network > 0
        )
        capped = np.minimum(self.log_ratio, _MOST_LOG_RATIO) + _CAP_LOSS
        return float(calm @ capped / (calm.sum() + _LAYER_PRIOR_READINGS))

    def at(self, places: Places, threads: int = 1) -> Estimate:
        """What a new reference instrument would read at the places."""
        return self.with_loadings(places, 0, threads)[0]

    def with_loadings(
        self, places: Places, most_loadings: int, threads: int = 1
    ) -> tuple[Estimate, np.ndarray]:
        """`at`, and loadings, (places, up to `most_loadings`). The error that comes from the
        coefficients is the loadings times independent standard normals, the largest first.
        """
        values, vectors = np.linalg.eigh(self.coefficients.covariance)
        root = (vectors * np.sqrt(np.maximum(values, 0.0)))[:, ::-1]
        moments = np.empty((len(Estimate._fields), len(places)))
        loadings = np.empty((len(places), min(len(root), most_loadings)))

        def block(first: int) -> None:
            rows = slice(first, first + _BLOCK)
            moments[:, rows], every = self._block(places.take(rows), root)
            loadings[rows] = every[:, : loadings.shape[1]]

        if threads > 1 and len(places) > _BLOCK:
            with ThreadPoolExecutor(threads) as pool:
                list(pool.map(block, range(0, len(places), _BLOCK)))
        else:
            for first in range(0, len(places), _BLOCK):
                block(first)
        return Estimate(*moments), loadings

    def _block(self, places: Places, root: np.ndarray) -> tuple[Estimate, np.ndarray]:
        readings = self.readings
        near = neighbours(readings, places.xyz, TARGET_NEIGHBOURS)
        kriged = krige(self.covariance, readings, self.noise, places, near)
        unexplained = places.design - kriged.weights @ readings.design
        loadings, near = unexplained @ root, receding(near, readings.trust)
        local_mean, local_variance = bumps(near, self.amplitudes, readings.network, self.radius_km)
        mean = kriged.weights @ readings.values + unexplained @ self.coefficients.mean + local_mean
        variance = kriged.variance + np.einsum("na,na->n", loadings, loadings)
        variance += self.covariance.new_noise(places)
        log_scale = np.einsum("nk,nk->n", scale_weights(near), self.log_ratio[near.rows])
        return Estimate(mean, variance, log_scale, local_variance), loadings


def neighbours(
    readings: Readings, xyz: np.ndarray, counts: tuple[int, int], apart: bool = False
) -> Neighbours:
    """The readings that each of `xyz`, (points, 3), is kriged from. The reference network has
    places of its own among them, so that a crowd of sensors can't hide it."""
    reference, sensors = (np.flatnonzero((readings.network > 0) == kind) for kind in (False, True))
    near = nearest(readings.xyz, reference, xyz, counts[0], apart)
    if not len(sensors):
        return near
    return near.beside(nearest(readings.xyz, sensors, xyz, counts[1], apart))


def receding(near: Neighbours, trust: np.ndarray) -> Neighbours:
    """The neighbours, with each reading as much further off and fainter as it is less trusted."""
    if (trust == 1).all():
        return near
    return replace(near, taper=near.taper * trust[near.rows], km=near.km / trust[near.rows])


def scale_weights(near: Neighbours) -> np.ndarray:
    """Biweights, (points, neighbours), that fall to zero beyond the `SCALE_NEIGHBOURS` nearest
    readings. They sum to under 1, which shrinks a weighted mean to zero."""
    if near.km.shape[1] <= SCALE_NEIGHBOURS:
        weights = near.taper * 1.0
    else:
        edge = np.partition(near.km, SCALE_NEIGHBOURS, axis=1)[:, SCALE_NEIGHBOURS, None]
        with np.errstate(invalid="ignore"):  # an absent neighbour, and so the edge, may be infinite
            inside = np.fmax(1 - (near.km / np.maximum(edge, 1e-9)) ** 2, 0.0)
        weights = near.taper * inside**2
    return weights / (weights.sum(axis=1, keepdims=True) + _SCALE_PRIOR_WEIGHT)
