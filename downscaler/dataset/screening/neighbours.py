"""What the other places, and the grid, say that each reading should be."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

THREADS = 2  # Python's lock leaves no work for more
_NEIGHBOURS, _FEWEST, _CORROBORATING = 8, 3, 3
# By whether the pollutant is steady: the sds at which a reading is far; how many times long tails
# may widen the sd; and what the neighbours' spread is divided by, as a floor under the sd.
_FAR_SDS = {True: 4.5, False: 8.0}
_MOST_WIDENING, _SPREAD_DIVISOR = {True: 1.3, False: 4.0}, {True: 1.5, False: 1.0}
_CORROBORATION_SDS = 4.0
_TAIL_SHARE, _TAIL_SDS = 0.97, 2.17  # that share of a normal lies within so many sds
_REMOTENESS_POWER = 0.25  # the sd grows as this power of the distance to the neighbours
_FEWEST_FOR_OFFSET, _MOST_OFFSET_SDS = 10, 3  # a site's readings, and the offset allowed it
_NORMAL_MAD = 1.4826


@dataclass(frozen=True)
class Comparison:
    """For each reading, on the screening's scale; NaN where the day has too few other places.

    `departure` is from `expected`, which follows half of the grid's differences. `least` is the
    smaller of the departures with the grid and without it, or 0 if their signs differ. `spread` is
    a robust sd of the neighbours. `high` and `low` are the furthest corroborating departures each
    way: of one of the nearest places, of any two neighbours, or of another instrument here. `km`
    is the mean distance to the nearest places.
    """

    expected: np.ndarray
    departure: np.ndarray
    least: np.ndarray
    spread: np.ndarray
    high: np.ndarray
    low: np.ndarray
    km: np.ndarray


def compare(
    days: list[np.ndarray],
    places: np.ndarray,
    xyz: np.ndarray,
    z: np.ndarray,
    modelled: np.ndarray,
    trusted: np.ndarray,
    steady: bool,
) -> Comparison:
    """Expect at reading i the weighted median of z_j + (x_i - x_j) / 2 over its day's nearest other
    places j, where x is `modelled`.

    `days` has each day's rows. `xyz` is (readings, 3) in km, and the other arrays are (readings,).
    Only `trusted` readings serve as neighbours.
    """
    columns = np.full((7, len(z)), np.nan)

    def compare_day(rows: np.ndarray) -> None:
        pool = rows[trusted[rows]]
        numbers, first, which = np.unique(places[pool], return_index=True, return_inverse=True)
        if len(numbers) <= _FEWEST:
            return
        counts = np.bincount(which)
        place_z, place_x = (np.bincount(which, values[pool]) / counts for values in (z, modelled))
        size = min(_NEIGHBOURS + 1, len(numbers))
        km, nearest = KDTree(xyz[pool[first]]).query(xyz[rows], size)
        order = np.argsort(numbers[nearest] == places[rows, None], axis=1, kind="stable")[:, :-1]
        km, nearest = (np.take_along_axis(ranked, order, 1) for ranked in (km, nearest))
        rise = modelled[rows, None] - place_x[nearest]
        near_z = place_z[nearest]
        plain, half, whole = (_weighted_median(near_z + share * rise) for share in (0, 0.5, 1))
        off = z[rows] - np.array([plain, whole])
        least = np.where(off[0] * off[1] > 0, np.sign(off[0]) * abs(off).min(axis=0), 0.0)
        departures = near_z + rise / 2 - half[:, None]
        pairs = np.sort(departures, axis=1)[:, [1, -2]]
        beside = _beside(rows, places, z, trusted) - half
        corroborating = np.column_stack([departures[:, :_CORROBORATING], pairs, beside])
        spread = _NORMAL_MAD * np.median(abs(departures), axis=1)
        # A plume is narrow, so for particles any one of the neighbours will do.
        high = np.nanmax(corroborating if steady else np.hstack([corroborating, departures]), 1)
        low, mean_km = np.nanmin(corroborating, axis=1), km[:, :_CORROBORATING].mean(axis=1)
        columns[:, rows] = half, z[rows] - half, least, spread, high, low, mean_km

    with ThreadPoolExecutor(THREADS) as threads:
        list(threads.map(compare_day, days))
    return Comparison(*columns)


def _weighted_median(values: np.ndarray) -> np.ndarray:
    """Each row's weighted median. The nearest count most, but no one has half the weight."""
    weights = 1 / (np.arange(values.shape[1]) + 3)
    order = np.argsort(values, axis=1)
    reached = np.cumsum(weights[order], axis=1) >= weights.sum() / 2
    rows = np.arange(len(values))
    return values[rows, order[rows, reached.argmax(axis=1)]]


def _beside(rows: np.ndarray, places: np.ndarray, z: np.ndarray, trusted: np.ndarray) -> np.ndarray:
    """The mean of the other instruments at each reading's place, or NaN."""
    which, is_trusted = np.unique(places[rows], return_inverse=True)[1], trusted[rows]
    companions = np.bincount(which, is_trusted)[which] - is_trusted
    totals = np.bincount(which, z[rows] * is_trusted)[which] - z[rows] * is_trusted
    return np.divide(totals, companions, out=np.full(len(rows), np.nan), where=companions > 0)


def is_lone(
    comparison: Comparison, steps: np.ndarray, places: np.ndarray, least_gap: float, steady: bool
) -> np.ndarray:
    """Far from what is expected, with the grid and without it, and corroborated by no neighbour."""
    judged = np.isfinite(comparison.departure)
    if not judged.any():
        return judged
    relative_km = comparison.km / max(np.nanmedian(comparison.km), 1e-3)
    remoteness = np.maximum(relative_km, 1.0) ** _REMOTENESS_POWER
    sizes = pd.Series(abs(comparison.departure) / remoteness)
    usual = _NORMAL_MAD * sizes.median()
    # Some networks have long tails. They may widen the limit, but faults can't widen it far.
    tail = sizes.quantile(min(_TAIL_SHARE, max(1 - 5 / judged.sum(), 0.5))) / _TAIL_SDS
    floor = np.clip(tail, usual, usual * _MOST_WIDENING[steady])
    by_day = _NORMAL_MAD * sizes.groupby(steps).transform("median").to_numpy()
    sd = np.maximum(by_day, floor) * remoteness
    sd = np.fmax(sd, comparison.spread / _SPREAD_DIVISOR[steady])

    # A mountain top or a roadside departs every day, which is allowed for up to a point.
    by_place = pd.Series(comparison.departure).groupby(places)
    is_known = by_place.transform("count") >= _FEWEST_FOR_OFFSET
    site_offset = by_place.transform("median").where(is_known, 0.0).to_numpy()
    side = np.sign(comparison.least)
    gap = abs(comparison.least) - np.clip(side * site_offset, 0, _MOST_OFFSET_SDS * floor)
    corroboration = np.where(side > 0, comparison.high, -comparison.low)
    # In a plume, the next monitor may see only its edge.
    edge = np.minimum(gap / 2, _CORROBORATION_SDS * np.maximum(by_day, usual))
    enough = 2 * gap / 3 if steady else edge
    return (gap > np.maximum(_FAR_SDS[steady] * sd, least_gap)) & (corroboration < enough)
