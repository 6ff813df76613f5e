"""One layer's field given its readings, and how rough it is near each point."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from downscaler.stats.kriging.nearest_neighbour import Kriged, krige
from downscaler.stats.kriging.neighbours import Neighbours, nearest
from downscaler.stats.vecchia.covariance import Covariance, Places, Readings
from downscaler.stats.vecchia.likelihood import Coefficients, Stack

# Of the reference network, and of all others together.
_FOR_A_POINT, _FOR_A_READING = (36, 16), (16, 10)
_LOCAL = 15
_WILD = 5.0  # local sds, beyond which a reading's noise is taken to be what it seems
_ROUNDS, _WITNESSES = 4, 4
_FLOOR, _USUAL = 0.3, -0.14  # of a squared score; and the mean log of it, so floored, for a normal
_PLUME = 1.5  # the roughness beyond which a reading says nothing of the rest of its layer
_BLOCK = 2**13


@dataclass(frozen=True)
class Estimate:
    """A field at some points. Each array is (points,), on the standardised scale.

    `variance` is a new reference reading's. `roughness` is the local variance scale: the log of how
    much the neighbouring readings' squared errors exceed their variances.
    """

    mean: np.ndarray
    variance: np.ndarray
    roughness: np.ndarray


@dataclass(frozen=True, eq=False)
class Field:
    """`left_out` is each reading's estimate from other places, with its own noise undiscounted.

    `readings` have the outliers' noise raised, from what was `known`. `excess` is each one's
    roughness.
    """

    covariance: Covariance
    readings: Readings
    coefficients: Coefficients
    left_out: Estimate
    excess: np.ndarray
    prior: Coefficients
    known: np.ndarray

    @classmethod
    def given(cls, covariance: Covariance, prior: Coefficients, readings: Readings) -> "Field":
        """Condition the field and its coefficients on one layer's readings.

        A reading that is far from its leave-one-out prediction, and that no neighbour corroborates,
        has its noise variance raised. That is repeated until it settles, at most `_ROUNDS` times.
        """
        none = np.empty(0)
        if not len(readings):
            return cls(covariance, readings, prior, Estimate(none, none, none), none, prior, none)
        stack, near = Stack.of([readings]), _near(readings, readings.xyz, _FOR_A_READING, True)
        closeness, used, noise = _closeness(near), readings, covariance.noise_of(readings)
        for _ in range(_ROUNDS):
            stack = replace(stack, readings=used)
            white = stack.whiten(*stack.conditionals(covariance))
            means, covariances = prior.given(stack.grams(white, stack.weigh(white, prior, 2)))
            coefficients = Coefficients(means[0], covariances[0])
            kriged = krige(covariance, used, covariance.noise_of(used), readings, near)
            mean, variance, _ = _moments(kriged, used, readings, coefficients)
            squares = (readings.values - mean) ** 2 / (variance + noise + 1e-12)
            excess = np.log(_FLOOR + squares) - _USUAL
            roughness = (closeness * excess[near.rows]).sum(axis=1)
            local = np.exp(np.maximum(roughness, 0.0))
            surprise = np.maximum(squares / local - _WILD**2, 0.0)
            if surprise.any():
                trend = readings.values - readings.design @ coefficients.mean
                surprise *= _alone(trend, readings.network, near)
            known = readings.known + surprise * (variance + noise)
            settled = np.allclose(known, used.known, rtol=0.1, atol=1e-9)
            used = replace(readings, known=known)
            if settled:
                break
        return cls(
            covariance,
            used,
            coefficients,
            Estimate(mean, variance + noise, roughness),
            excess,
            prior,
            readings.known,
        )

    @property
    def roughness(self) -> float:
        """The log variance scale of the whole layer. A plume in one corner counts for little."""
        calm = (self.readings.network == 0) & (self.left_out.roughness < _PLUME)
        return float((np.minimum(self.excess[calm], 1.3) + 0.06).sum() / (calm.sum() + 4))

    def weights(self, at: Places) -> tuple[Kriged, Neighbours]:
        """The kriging weights, (places, readings), and variances; and the neighbours that
        they use."""
        near = _near(self.readings, at.xyz, _FOR_A_POINT, False)
        noise = self.covariance.noise_of(self.readings)
        return krige(self.covariance, self.readings, noise, at, near), near

    def at(self, places: Places, threads: int = 1) -> Estimate:
        """The universal kriging mean and variance at the places, with the local variance scale."""
        return self.with_loadings(places, threads)[0]

    def with_loadings(self, places: Places, threads: int = 1) -> tuple[Estimate, np.ndarray]:
        """`at`, and loadings, (places, coefficients). The error that comes from the coefficients is
        the loadings times independent standard normals.
        """
        moments, loadings = np.empty((3, len(places))), np.empty(places.design.shape)
        values, vectors = np.linalg.eigh(self.coefficients.covariance)
        root = vectors * np.sqrt(np.maximum(values, 0.0))

        def block(first: int) -> None:
            targets = places.take(rows := slice(first, first + _BLOCK))
            kriged, near = self.weights(targets)
            *moments[:2, rows], unexplained = _moments(
                kriged, self.readings, targets, self.coefficients
            )
            loadings[rows] = unexplained @ root
            moments[2, rows] = local_mean(near, self.excess)

        if threads > 1 and len(places) > _BLOCK:
            with ThreadPoolExecutor(threads) as pool:
                list(pool.map(block, range(0, len(places), _BLOCK)))
        else:
            for first in range(0, len(places), _BLOCK):
                block(first)
        new = self.covariance.noise[0] * (1 + self.covariance.gap * places.gap)
        return Estimate(moments[0], moments[1] + new, moments[2]), loadings


def _near(readings: Readings, xyz: np.ndarray, counts: tuple[int, int], apart: bool) -> Neighbours:
    """The reference network has places of its own, so that a crowd of sensors can't hide it."""
    reference, sensors = (np.flatnonzero((readings.network > 0) == kind) for kind in (False, True))
    count = counts[0] if not len(sensors) else counts[0] * 2 // 3
    near = nearest(readings.xyz, reference, xyz, count, apart)
    if not len(sensors):
        return near
    return near.beside(nearest(readings.xyz, sensors, xyz, counts[1], apart))


def _alone(departures: np.ndarray, network: np.ndarray, near: Neighbours) -> np.ndarray:
    """Whether no neighbour corroborates a reading. Two sensors are worth one reference monitor."""
    present = near.taper > 0
    around = np.ma.array(departures[near.rows], mask=~present)
    middle = np.ma.median(around, axis=1).filled(0.0)
    departure, around = departures - middle, around.filled(np.nan) - middle[:, None]
    closest = np.argsort(np.where(present, near.km, np.inf), axis=1)[:, :_WITNESSES]
    agrees = np.take_along_axis(
        around * np.sign(departure)[:, None] > 0.4 * abs(departure)[:, None], closest, 1
    )
    worth = np.where(network[np.take_along_axis(near.rows, closest, 1)] > 0, 0.5, 1.0)
    return (agrees * worth).sum(axis=1) < 1


def local_mean(near: Neighbours, values: np.ndarray) -> np.ndarray:
    """A weighted mean of `values`, (readings,), over each point's neighbours, as (points,). The
    weights sum to under 1, so it is shrunk to zero.
    """
    return (_closeness(near) * values[near.rows]).sum(axis=1)


def _closeness(near: Neighbours) -> np.ndarray:
    """Weights that fall to zero at the `_LOCAL`-th reading, and sum to under 1."""
    if near.km.shape[1] < 2:
        return np.zeros(near.km.shape)
    last = min(_LOCAL, near.km.shape[1] - 1)
    reach = np.maximum(np.partition(near.km, last, axis=1)[:, last, None], 1e-9)
    weights = near.taper * np.maximum(1 - (near.km / reach) ** 2, 0.0) ** 2
    return weights / (weights.sum(axis=1, keepdims=True) + 0.5)


def _moments(
    kriged: Kriged, readings: Readings, at: Places, coefficients: Coefficients
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mean and variance, and the design that the readings leave unexplained."""
    unexplained = at.design - kriged.weights @ readings.design
    mean = kriged.weights @ readings.values + unexplained @ coefficients.mean
    unsure = ((unexplained @ coefficients.covariance) * unexplained).sum(axis=1)
    return mean, kriged.variance + unsure, unexplained
