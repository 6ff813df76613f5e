"""The likelihood under equation (3.9), on a network too large to filter at every iteration.

It is a product of conditionals (Vecchia 1988). A block of neighbouring monitors on one day is
conditioned on the nearest monitors that come before it that day, on the latest earlier reading of
all of those, and on its own reading before that.
"""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from downscaler.compiled import compiled
from downscaler.stats.covariances.correlation import Exponential
from downscaler.stats.space_time.panel import Information, Panel
from downscaler.stats.space_time.parameters import SpaceTimeCovariance

_BATCHES = 8  # fixed, so that the rounding doesn't depend on the number of threads
_HUGE = 1e30  # keeps the matrix positive definite when columns of data are appended to it


@dataclass(frozen=True, eq=False)
class VecchiaDynamic:
    """Vecchia's approximation to `Dynamic.information`.

    A block has at most `block` places, and is conditioned on `neighbours` readings of its day.
    """

    panel: Panel
    threads: int = 1
    block: int = 16
    neighbours: int = 24

    @cached_property
    def _readings(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each observation's day, place, and (1, x, y)."""
        days = self.panel.days
        return (
            np.repeat(np.arange(len(days)), [len(day.y) for day in days]),
            np.concatenate([day.places for day in days]),
            np.vstack([day.columns for day in days]),
        )

    @cached_property
    def _blocks(self) -> tuple[np.ndarray, np.ndarray]:
        """The members of every block in one array, and each block's bounds in it, (blocks, 3).

        A block's members are the observations that it is conditioned on, and then its own, in order
        of time. The bounds are where the first start, where the second start, and where they end.
        """
        distances, places = self.panel.distances_km, self._readings[1]
        far_apart = _spread_out(distances, self.block)
        remaining = np.delete(np.arange(len(distances)), far_apart)
        groups = [far_apart, *_halve(self.panel.xyz, remaining, self.block)]
        group_of = np.empty(len(distances), dtype=int)
        for number, group in enumerate(groups):
            group_of[group] = number
        remoteness = [
            distances[group].min(axis=0) + distances[group].mean(axis=0) for group in groups
        ]

        latest, members, bounds, first, end = np.full((2, len(distances)), -1), [], [], 0, 0
        for day in self.panel.days:
            rows, order = first + np.arange(len(day.y)), group_of[day.places]
            for number in np.unique(order):
                block, before = rows[order == number], rows[order < number]
                near = before[np.argsort(remoteness[number][places[before]])[: self.neighbours]]
                past = np.append(latest[:, groups[number]], latest[0, places[near]])
                members.append(np.concatenate([np.unique(past[past >= 0]), near, block]))
                start, end = end, end + len(members[-1])
                bounds.append((start, end - len(block), end))
            latest[1, day.places] = latest[0, day.places]
            latest[0, day.places], first = rows, first + len(rows)
        return np.concatenate(members), np.array(bounds)

    def information(self, covariance: SpaceTimeCovariance) -> Information:
        """The approximate log |Σ| and ZᵀΣ⁻¹Z, as sums over the blocks' conditionals."""
        (days, places, columns), (members, bounds) = self._readings, self._blocks
        rho, lags = covariance.rho, np.arange(len(self.panel.days))
        # Process j's part in the covariance of an observation with that day's coefficient c.
        shares = np.einsum("jcb,nb->ncj", covariance.stationary, columns[:, : len(rho)], order="C")
        matrices = np.array([Exponential(r)(self.panel.distances_km) for r in covariance.ranges_km])
        shared = (days, places, columns, matrices, shares, rho ** lags[:, None], covariance.nugget)

        with ThreadPoolExecutor(self.threads) as pool:
            batches = np.array_split(bounds, _BATCHES)
            sums = pool.map(lambda batch: _conditionals(members, batch, *shared), batches)
            log_determinants, forms = zip(*sums, strict=True)
        return Information(sum(log_determinants), np.sum(forms, axis=0))


def _spread_out(distances_km: np.ndarray, count: int) -> np.ndarray:
    """Places that are far from each other. Coming first, they carry the long-range correlation."""
    chosen = [int(distances_km.sum(axis=0).argmin())]
    while len(chosen) < min(count, len(distances_km)):
        chosen.append(int(distances_km[chosen].min(axis=0).argmax()))
    return np.array(chosen)


def _halve(xyz: np.ndarray, places: np.ndarray, most: int) -> Iterator[np.ndarray]:
    """Groups of at most `most` places, by splitting at the median of the widest axis."""
    if len(places) > most:
        order = places[np.argsort(xyz[places, np.ptp(xyz[places], axis=0).argmax()])]
        for half in np.array_split(order, 2):
            yield from _halve(xyz, half, most)
    elif len(places):
        yield places


@compiled
def _conditionals(
    members: np.ndarray,
    bounds: np.ndarray,
    days: np.ndarray,
    places: np.ndarray,
    columns: np.ndarray,
    matrices: np.ndarray,
    shares: np.ndarray,
    decays: np.ndarray,
    nugget: float,
) -> tuple[float, np.ndarray]:
    """The share of log |Σ| and ZᵀΣ⁻¹Z from the blocks with these `bounds`.

    `matrices` has the correlations, (processes, places, places). `shares` is (observations,
    coefficients, processes), and `decays` is ρ to each lag, (days, coefficients). Z's columns
    border each block's covariance, so one factorisation also whitens them.
    """
    k, width = len(matrices), 2 * len(decays) + 1
    forms, log_determinant = np.zeros((width, width)), 0.0
    for start, block_start, end in bounds:
        rows, n = members[start:end], end - start
        dates, at, share = days[rows], places[rows].astype(np.uint32), shares[rows]
        distinct = np.unique(dates)
        positions = np.append(np.column_stack((2 * distinct, 2 * distinct + 1)), width - 1)
        matrix = np.zeros((n + len(positions), n + len(positions)))
        weights = np.empty((k, 2, n))
        for i in range(n):
            if i == 0 or dates[i] != dates[i - 1]:
                for j in range(n):
                    for c in range(k):
                        for p in range(k):
                            decay = decays[max(dates[i] - dates[j], 0), c]
                            weights[p, c, j] = share[j, c, p] * decay
            x, row = columns[rows[i], 1], matrix[i]
            for p in range(k):
                correlation, intercept, slope = matrices[p, at[i]], weights[p, 0], weights[p, k - 1]
                slope_weight = x * (k - 1)
                for j in range(i + 1):
                    row[j] += correlation[at[j]] * (intercept[j] + slope_weight * slope[j])
            row[i] += nugget
            column = n + 2 * np.searchsorted(distinct, dates[i])
            matrix[column, i], matrix[column + 1, i], matrix[-1, i] = 1.0, x, columns[rows[i], 2]
        for i in range(n, len(matrix)):
            matrix[i, i] = _HUGE
        root = np.linalg.cholesky(matrix)
        for i in range(block_start - start, n):
            log_determinant += 2 * np.log(root[i, i])
            for a, first in enumerate(positions):
                for b, second in enumerate(positions):
                    forms[first, second] += root[n + a, i] * root[n + b, i]
    return log_determinant, forms
