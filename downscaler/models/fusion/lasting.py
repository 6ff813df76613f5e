"""The persistent effect u: what each instrument's place adds every day, and its field."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from downscaler.stats.distributions.temporal import SAME_SITE_KM
from downscaler.stats.kriging.neighbours import nearest
from downscaler.stats.vecchia.covariance import Places, Readings
from downscaler.stats.vecchia.field import Estimate, Field, local_mean

_APART_KM = 1e5  # as if between networks, so that a sensor is not taken for the monitor beside it


def keys(xyz: np.ndarray, network: np.ndarray) -> np.ndarray:
    """Coordinates, (readings, 4) in km, in which only one network's readings can be close."""
    return np.column_stack([xyz, _APART_KM * network])


def as_lasting(xyz: np.ndarray, design: np.ndarray) -> Places:
    """The places as u sees them, with no feature and no gap. `design`, (places, columns), has just
    the columns that are the same every day.
    """
    none = np.zeros(len(xyz))
    return Places(xyz, none, none, design)


@dataclass(frozen=True, eq=False)
class Instruments:
    """Each network's distinct places, `xyz`, (instruments, 3) in km. The rest are (instruments,).

    `effect` is u on the standardised scale, and `factor` multiplies the network's noise variance.
    `habit` is the log of the instrument's mean variance scale over the days, relative to its
    network's.
    """

    xyz: np.ndarray
    network: np.ndarray
    effect: np.ndarray
    factor: np.ndarray
    habit: np.ndarray

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(keys(self.xyz, self.network))

    def number(self, readings: Readings) -> np.ndarray:
        """The index of each reading's instrument, (readings,), or -1 for one that is new."""
        apart, closest = self._tree.query(keys(readings.xyz, readings.network))
        return np.where(apart <= SAME_SITE_KM, closest, -1)

    def habit_near(
        self, xyz: np.ndarray, among: np.ndarray | None = None, apart: bool = False
    ) -> np.ndarray:
        """A local mean of the reference instruments' `habit` about each of `xyz`, (points,).

        `among` masks the instruments that count. With `apart`, those at the point itself don't.
        """
        reference = (self.network == 0) & (True if among is None else among)
        return local_mean(nearest(self.xyz, np.flatnonzero(reference), xyz, 14, apart), self.habit)


@dataclass(frozen=True, eq=False)
class Lasting:
    """`field` is of the instruments' means, and is None if the run has too few days to tell them.

    `columns` are those of the design that it reads.
    """

    instruments: Instruments
    field: Field | None
    columns: np.ndarray

    def at(self, places: Places, threads: int = 1) -> Estimate:
        """u kriged to the places. It is zero, with no variance, if there is no `field`."""
        return self.with_loadings(places, threads)[0]

    def with_loadings(self, places: Places, threads: int) -> tuple[Estimate, np.ndarray]:
        """`at`, and the loadings of `Field.with_loadings`, (places, columns)."""
        if self.field is None:
            return Estimate(*np.zeros((3, len(places)))), np.empty((len(places), 0))
        steady = as_lasting(places.xyz, places.design[:, self.columns])
        return self.field.with_loadings(steady, threads)

    def left_out(self, readings: Readings) -> Estimate:
        """u at each reading's instrument, kriged from the other places."""
        if self.field is None:
            return self.at(readings)
        numbers, left = self.instruments.number(readings), self.field.left_out
        variance = left.variance - self.field.known
        moments = np.array([left.mean, variance, left.roughness])[:, numbers]
        if len(new := np.flatnonzero(numbers < 0)):
            moments[:, new] = list(vars(self.at(readings.take(new))).values())
        return Estimate(*moments)

    def taken_from(self, readings: Readings) -> Readings:
        """The readings less u, with their instruments' noise factors. A new instrument's u is
        kriged, and its variance becomes the reading's `known`.
        """
        numbers = self.instruments.number(readings)
        effect, known = self.instruments.effect[numbers], np.zeros(len(readings))
        if len(new := np.flatnonzero(numbers < 0)):
            kriged = self.at(readings.take(new))
            effect[new], known[new] = kriged.mean, kriged.variance
            if self.field:
                known[new] += np.array(self.field.covariance.noise)[readings.network[new]]
        factor = np.where(numbers < 0, 1.0, self.instruments.factor[numbers])
        return replace(readings, values=readings.values - effect, factor=factor, known=known)
