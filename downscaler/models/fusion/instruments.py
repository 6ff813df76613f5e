"""The instruments of a run, and how noisy each one is."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from downscaler.models.fusion.record import Record
from downscaler.stats.distributions.temporal import SAME_SITE_KM
from downscaler.stats.kriging.neighbours import nearest, scattered
from downscaler.stats.vecchia.field import SCALE_NEIGHBOURS, Field, scale_weights

_APART_KM = 1e5  # as if between networks, so that a sensor is not taken for the monitor beside it
_PRIOR_DAYS = 15  # the weight of the belief that an instrument is as noisy as its network
_REFERENCE_PRIOR_DAYS = 365  # the same, for a monitor: its quality is assured
_MOST_SQUARE = 12.0  # of a score, so that one day of smoke doesn't mark an instrument as noisy


@dataclass(frozen=True, eq=False)
class Instruments:
    """Each network's distinct places, `xyz`, (instruments, 3) in km. The rest are (instruments,).

    `noise_factor` multiplies the network's noise variance. `log_scale` is the log of the
    instrument's mean squared residual over the days, relative to its network's.
    """

    xyz: np.ndarray
    network: np.ndarray
    noise_factor: np.ndarray
    log_scale: np.ndarray

    @classmethod
    def of(cls, records: Sequence[Record]) -> "Instruments":
        """Those of the records, the reference's first, each with its network's usual noise."""
        known = np.empty((0, 4))
        tree = KDTree(known)
        for record in records:
            keys = _keys(record.xyz, record.network)
            while len(new := np.unique(keys[tree.query(keys)[0] > SAME_SITE_KM], axis=0)):
                twins = KDTree(new).query_pairs(SAME_SITE_KM, output_type="ndarray")[:, 1]
                tree = KDTree(known := np.vstack([known, np.delete(new, twins, axis=0)]))
        network = np.round(known[:, 3] / _APART_KM).astype(int)
        order = np.lexsort((scattered(known[:, :3]), network))
        return cls(known[order, :3], network[order], np.ones(len(known)), np.zeros(len(known)))

    def __len__(self) -> int:
        return len(self.xyz)

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(_keys(self.xyz, self.network))

    def numbers(self, record: Record) -> np.ndarray:
        """The index of each reading's instrument, (readings,), or -1 for one that is new."""
        apart, closest = self._tree.query(_keys(record.xyz, record.network))
        return np.where(apart <= SAME_SITE_KM, closest, -1)

    def log_scale_near(self, xyz: np.ndarray, apart: bool = False) -> np.ndarray:
        """A local mean of the reference instruments' `log_scale` about each of `xyz`, (points,).
        With `apart`, those at the point itself don't count.
        """
        near = nearest(
            self.xyz, np.flatnonzero(self.network == 0), xyz, SCALE_NEIGHBOURS + 1, apart
        )
        return (scale_weights(near) * self.log_scale[near.rows]).sum(axis=1)

    def with_noise(self, fields: Sequence[Field], numbers: np.ndarray) -> "Instruments":
        """Each instrument's own noise, from its leave-one-out residuals in `fields`, which gave all
        of them their network's. `numbers` has the instrument of each of their readings in turn."""
        counts = np.bincount(numbers, minlength=len(self))
        scores = np.hstack([_scores(field) for field in fields])
        beside_day, beside_neighbours, over_noise = (
            np.bincount(numbers, weights, len(self)) for weights in scores
        )

        def shrunk(sums: np.ndarray, prior_days: np.ndarray | int) -> np.ndarray:
            usual = (np.bincount(self.network, sums) + 1) / (np.bincount(self.network, counts) + 1)
            return (sums / usual[self.network] + prior_days) / (counts + prior_days)

        # An excess is put down to the noise alone. The square keeps a quiet one's factor positive.
        scale = shrunk(
            beside_neighbours, np.where(self.network, _PRIOR_DAYS, _REFERENCE_PRIOR_DAYS)
        )
        factor = np.maximum(1 + (scale - 1) * over_noise / np.maximum(counts, 1), scale**2)
        return replace(self, noise_factor=factor, log_scale=np.log(shrunk(beside_day, _PRIOR_DAYS)))


def _keys(xyz: np.ndarray, network: np.ndarray) -> np.ndarray:
    """Coordinates, (readings, 4) in km, in which only one network's readings can be close."""
    return np.column_stack([xyz, _APART_KM * network])


def _scores(field: Field) -> np.ndarray:
    """(3, readings): each squared score over the day's variance scale, and over its neighbours';
    and its variance over the noise's part of that."""
    left_out = field.left_out
    squares = (field.readings.values - left_out.mean) ** 2 / left_out.variance
    over_noise = left_out.variance / field.covariance.noise_of(field.readings)
    scaled = squares / np.exp(field.log_scale), squares / np.exp(left_out.log_scale)
    return np.array([*np.minimum(scaled, _MOST_SQUARE), over_noise])
