"""Neighbour search for the Vecchia approximation: which readings each point is conditioned on."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from downscaler.stats.distributions.temporal import SAME_SITE_KM

_FADE = 0.25  # of the distance to the first reading that is left out
_SCATTER = np.array([12.9898, 78.233, 37.719])


@dataclass(frozen=True)
class Neighbours:
    """Each array is (points, neighbours): the neighbours' `rows`, their `taper` from 0 to 1, and
    their distances in `km`. The taper is 0 where a point has too few neighbours."""

    rows: np.ndarray
    taper: np.ndarray
    km: np.ndarray

    @classmethod
    def stacked(cls, layers: Sequence["Neighbours"]) -> "Neighbours":
        """For layers of points that are put end to end, and are each other's neighbours only within
        a layer."""
        shape = sum(len(near.rows) for near in layers), max(near.rows.shape[1] for near in layers)
        rows, taper, km, first = np.zeros(shape, int), np.zeros(shape), np.full(shape, np.inf), 0
        for near in layers:
            block = np.s_[first : first + len(near.rows), : near.rows.shape[1]]
            rows[block], taper[block], km[block] = near.rows + first, near.taper, near.km
            first += len(near.rows)
        return cls(rows, taper, km)

    def beside(self, further: "Neighbours") -> "Neighbours":
        """These neighbours of each point, and then the `further` ones."""
        return Neighbours(*(np.hstack([getattr(self, k), getattr(further, k)]) for k in vars(self)))


def nearest(
    sources: np.ndarray, rows: np.ndarray, xyz: np.ndarray, count: int, apart: bool = False
) -> Neighbours:
    """The `count` nearest to each of `xyz` (points, 3), among some `rows` of the `sources`
    (sources, 3), in km. If `apart`, those at the point itself get a taper of 0.

    The taper falls smoothly to zero at the edge of the neighbourhood, so that a map has no
    seams.
    """
    if not len(rows):
        return Neighbours(np.zeros((len(xyz), 0), int), *np.zeros((2, len(xyz), 0)))
    asked = min(count + 1 + apart, len(rows))
    km, indices = KDTree(sources[rows]).query(xyz, np.arange(1, asked + 1))
    taper = np.ones(km.shape)
    if len(rows) > count + apart:
        edge = np.clip((1 - km / np.maximum(km[:, -1:], 1e-9)) / _FADE, 0.0, 1.0)
        km, indices, taper = km[:, :-1], indices[:, :-1], (edge**2 * (3 - 2 * edge))[:, :-1]
    return Neighbours(rows[indices], taper * (km > SAME_SITE_KM) if apart else taper, km)


def scattered(xyz: np.ndarray) -> np.ndarray:
    """A number from 0 to 1 for each place: as good as random, and the same on every day."""
    return (np.round(xyz, 2) @ _SCATTER * 43.7585) % 1


def earlier(xyz: np.ndarray, count: int) -> Neighbours:
    """For each of `xyz` (points, 3), in km, up to `count` of the nearest points that come before
    it."""
    size = len(xyz)
    rows, km, first = np.zeros((size, count), int), np.full((size, count), np.inf), 0
    while first < size:
        stop = min(max(4 * count, first * 3 // 2), size)
        asked = np.arange(1, min(stop, 3 * count if first else stop) + 1)
        distances, indices = KDTree(xyz[:stop]).query(xyz[first:stop], asked)
        distances[indices >= np.arange(first, stop)[:, None]] = np.inf
        order = np.argsort(distances, axis=1, kind="stable")[:, :count]
        rows[first:stop, : order.shape[1]] = np.take_along_axis(indices, order, 1)
        km[first:stop, : order.shape[1]] = np.take_along_axis(distances, order, 1)
        first = stop
    return Neighbours(rows, np.isfinite(km).astype(float), km)
