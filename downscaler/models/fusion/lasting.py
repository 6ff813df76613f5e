"""The lasting term: what each instrument's place adds on every day, and its field between them."""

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
    return np.column_stack([xyz, _APART_KM * network])


def as_lasting(xyz: np.ndarray, design: np.ndarray) -> Places:
    """`design` has just the columns that are the same every day."""
    none = np.zeros(len(xyz))
    return Places(xyz, none, none, design)


@dataclass(frozen=True, eq=False)
class Instruments:
    """Each network's distinct places. `habit` is the log of how rough one's days are."""

    xyz: np.ndarray
    network: np.ndarray
    effect: np.ndarray
    factor: np.ndarray
    habit: np.ndarray

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(keys(self.xyz, self.network))

    def number(self, readings: Readings) -> np.ndarray:
        """-1 for one that is new."""
        apart, found = self._tree.query(keys(readings.xyz, readings.network))
        return np.where(apart <= SAME_SITE_KM, found, -1)

    def habit_near(
        self, xyz: np.ndarray, among: np.ndarray | None = None, apart: bool = False
    ) -> np.ndarray:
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
        return self.with_loadings(places, threads)[0]

    def with_loadings(self, places: Places, threads: int) -> tuple[Estimate, np.ndarray]:
        if self.field is None:
            return Estimate(*np.zeros((3, len(places)))), np.empty((len(places), 0))
        own = as_lasting(places.xyz, places.design[:, self.columns])
        return self.field.with_loadings(own, threads)

    def left_out(self, readings: Readings) -> Estimate:
        """From the other places."""
        if self.field is None:
            return self.at(readings)
        numbers, left = self.instruments.number(readings), self.field.left_out
        found = np.array([left.mean, left.variance - self.field.known, left.roughness])[:, numbers]
        if len(new := np.flatnonzero(numbers < 0)):
            found[:, new] = list(vars(self.at(readings.take(new))).values())
        return Estimate(*found)

    def taken_from(self, readings: Readings) -> Readings:
        """What is left for the day. A new instrument's lasting part comes from the field."""
        numbers = self.instruments.number(readings)
        effect, known = self.instruments.effect[numbers], np.zeros(len(readings))
        if len(new := np.flatnonzero(numbers < 0)):
            found = self.at(readings.take(new))
            effect[new], known[new] = found.mean, found.variance
            if self.field:
                known[new] += np.array(self.field.covariance.noise)[readings.network[new]]
        factor = np.where(numbers < 0, 1.0, self.instruments.factor[numbers])
        return replace(readings, values=readings.values - effect, factor=factor, known=known)
