"""Weighted groups of points, reduced to what the variance of their sums needs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

_SAMPLED_PAIRS, _SAMPLE_SIZES = 2**19, (12, 96)  # over all groups; the least and most for each
_FEWEST_CLUSTERS, _CLUSTERS_A_ROOT = 128, 7  # n points make max(128, 7 √n) clusters
# The readings that screen the rest from a group or from a lone point, and the most for one solve.
_NEAR_A_GROUP, _NEAR_A_POINT, _MOST_READINGS = 56, 32, 2000


@dataclass(frozen=True)
class Clusters:
    """Close points of a group, merged. `of` (entries,) numbers the cluster of each entry of the
    weights, and group g has the clusters from `starts[g]`. `weight` and `radius_km` are
    (clusters,)."""

    of: np.ndarray
    starts: np.ndarray
    weight: np.ndarray
    radius_km: np.ndarray  # root mean square


@dataclass(frozen=True, eq=False)
class Groups:
    """`xyz` is (points, 3), in km, and `weights` is (groups, points). No row of it is empty. An
    entry is one of its stored values, none of which is zero."""

    xyz: np.ndarray
    weights: sparse.csr_array

    def __len__(self) -> int:
        return self.weights.shape[0]

    @cached_property
    def sizes(self) -> np.ndarray:
        """The number of points in each group."""
        return np.diff(self.weights.indptr)

    @cached_property
    def _owner(self) -> np.ndarray:
        return np.repeat(np.arange(len(self)), self.sizes)

    def totals(self, by_entry: np.ndarray) -> np.ndarray:
        """Each group's sum of a value for each entry."""
        return np.bincount(self._owner, by_entry, len(self))

    @cached_property
    def heaviest(self) -> np.ndarray:
        """Each group's point of most weight."""
        order = np.lexsort((-self.weights.data, self._owner))
        return self.weights.indices[order[self.weights.indptr[:-1]]]

    @cached_property
    def sampled(self) -> int:
        """How many of a group's points are kriged singly: more, where the groups are few."""
        affordable = np.clip(np.sqrt(_SAMPLED_PAIRS / len(self)), *_SAMPLE_SIZES)
        return int(min(affordable, self.sizes.max() + 1))

    @cached_property
    def sample(self) -> tuple[np.ndarray, np.ndarray]:
        """Entries and their weights, each (groups, `sampled`). A small group has all its points,
        and then weights of zero. A larger one has a systematic sample, in proportion to weight."""
        data, starts, stops = self.weights.data, self.weights.indptr[:-1], self.weights.indptr[1:]
        running, totals = np.append(0, np.cumsum(data)), self.totals(data)[:, None]
        steps = running[starts, None] + totals * (np.arange(self.sampled) + 0.5) / self.sampled
        small = (self.sizes <= self.sampled)[:, None]
        each = starts[:, None] + np.arange(self.sampled)
        entries = np.where(small, each, np.searchsorted(running, steps) - 1)
        entries = np.clip(entries, starts[:, None], stops[:, None] - 1)
        present = each < stops[:, None]
        return entries, np.where(small, data[entries] * present, totals / self.sampled)

    @cached_property
    def clusters(self) -> Clusters:
        """A large group is halved again and again, where its weight is most spread."""
        owner, data, xyz = self._owner, self.weights.data, self.xyz[self.weights.indices]
        wanted = np.maximum(_FEWEST_CLUSTERS, _CLUSTERS_A_ROOT * np.sqrt(self.sizes))
        large = np.flatnonzero((self.sizes > 1.5 * wanted)[owner])
        cluster = np.unique(owner[large], return_inverse=True)[1]
        while len(large):
            weight, off, spread = _spread(cluster, data[large], xyz[large])
            group = np.zeros(len(weight), int)
            group[cluster] = owner[large]
            need = weight**2 * np.sqrt(spread.sum(axis=1)) * (spread.sum(axis=1) > 1e-6)
            counts = np.bincount(group, minlength=len(self))
            usual = np.bincount(group, need, len(self))[group] / counts[group]
            split = (counts < wanted)[group] & (need > usual / 2)
            beyond = off[np.arange(len(cluster)), spread.argmax(axis=1)[cluster]] > 0
            cluster = np.unique(2 * cluster + (split[cluster] & beyond), return_inverse=True)[1]
            if cluster.max() < len(weight):
                break
        keys = np.arange(len(data))
        keys[large] = cluster
        _, first, of = np.unique(owner * len(data) + keys, True, True)
        weight, _, spread = _spread(of, data, xyz)
        starts = np.searchsorted(owner[first], np.arange(len(self) + 1))
        return Clusters(of, starts, weight, np.sqrt(spread.sum(axis=1)))

    def cluster_means(self, by_point: np.ndarray) -> np.ndarray:
        """Each cluster's weighted mean of a value for each point."""
        of, weights = self.clusters.of, self.weights
        return np.bincount(of, weights.data * by_point[weights.indices]) / self.clusters.weight

    @cached_property
    def centroids(self) -> np.ndarray:
        """Of shape (clusters, 3), in km."""
        return np.column_stack([self.cluster_means(axis) for axis in self.xyz.T])

    @cached_property
    def _discs(self) -> tuple[np.ndarray, np.ndarray]:
        xyz, starts = self.xyz[self.weights.indices], self.weights.indptr[:-1]
        centres = (np.minimum.reduceat(xyz, starts) + np.maximum.reduceat(xyz, starts)) / 2
        apart = np.linalg.norm(xyz - centres[self._owner], axis=1)
        return centres, np.maximum.reduceat(apart, starts)

    def readings_near(self, xyz: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows of the readings in and around each group in turn, and where each group's rows
        start. The readings are at `xyz` (readings, 3), with variances `noise` (readings,).

        Those further off are screened by these. Leaving one out can only widen a variance.
        """
        near = [np.empty(0, int)] * len(self)
        if len(xyz) and len(several := np.flatnonzero(self.sizes > 1)):
            tree, (centres, radii) = KDTree(xyz), (array[several] for array in self._discs)
            inside = tree.query_ball_point(centres, radii, return_length=True)
            counts = np.minimum(_NEAR_A_GROUP + 8 * np.ceil(inside / 4).astype(int), len(xyz))
            counts[counts > _NEAR_A_GROUP + _NEAR_A_POINT * self.sizes[several]] = 0
            for count in np.unique(counts[counts > 0]):
                nearest = tree.query(centres[counts == count], np.arange(1, count + 1))[1]
                for group, rows in zip(several[counts == count], nearest, strict=True):
                    near[group] = rows
            for group in several[counts == 0]:  # a few points, far apart
                points = self.weights.indices[slice(*self.weights.indptr[group : group + 2])]
                near[group] = np.unique(tree.query(self.xyz[points], _NEAR_A_POINT)[1])
        for group, rows in enumerate(near):
            if len(rows) > _MOST_READINGS:  # the least noisy, and evenly spread among equals
                order = np.lexsort((rows * 0.618034 % 1, np.round(np.log(noise[rows] + 1e-12))))
                near[group] = rows[order[:_MOST_READINGS]]
        return np.concatenate(near), np.cumsum([0, *map(len, near)])


def _spread(
    cluster: np.ndarray, weights: np.ndarray, xyz: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each cluster's weight; each point's offset from its centroid; their mean squares by axis."""
    totals = np.bincount(cluster, weights)

    def means(columns: np.ndarray) -> np.ndarray:
        return np.column_stack([np.bincount(cluster, weights * x) / totals for x in columns.T])

    off = xyz - means(xyz)[cluster]
    return totals, off, means(off**2)
