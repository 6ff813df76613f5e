"""An independence proposal for a posterior in which some parameters have discrete priors."""

import heapq
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from downscaler.stats.samplers.laplace import LogDensity, Mapper, StudentProposal, find_mode

_NEGLIGIBLE = 12.0  # cells this far below the best, in log density, end the search
_REFINED, _MOST_REFINED = 1.5, 3  # so many cells, this close to the best, get a search for a mode
_TEMPERING = 0.8  # the power on the cells' weights, since one that is too low makes the chain stick
_WALK_SCALE = 1.8  # of a random walk's step, in the proposal's sds over √dimensions


@dataclass(frozen=True)
class GridProposal:
    """A point is the discrete parameters followed by the continuous ones.

    Each likely combination of the discrete ones, a cell, has a weight and a proposal for the rest.
    """

    cells: dict[tuple[float, ...], tuple[float, StudentProposal]]

    @classmethod
    def fit(
        cls, log_density: LogDensity, grids: list[np.ndarray], start: np.ndarray, each: Mapper = map
    ) -> "GridProposal":
        """The proposal for a posterior, given each discrete parameter's values in `grids`.

        `start` is a guess at the continuous parameters. The mode is first sought as if all were
        continuous, with the discrete ones tied loosely to their grids in case the data say little.
        The normal approximation there gives each cell's centre.
        """
        k, middle = len(grids), np.array([grid.mean() for grid in grids])
        mode, curvature = find_mode(
            lambda point: log_density(point) - 0.5 * float(np.sum((point[:k] - middle) ** 2)),
            np.append(middle, start),
            each,
        )
        drift = -np.linalg.solve(curvature[k:, k:], curvature[k:, :k])

        def values(index: tuple[int, ...]) -> np.ndarray:
            return np.array([grid[i] for grid, i in zip(grids, index, strict=True)])

        def within(index: tuple[int, ...], continuous: np.ndarray) -> float:
            return log_density(np.append(values(index), continuous))

        def centre(index: tuple[int, ...]) -> np.ndarray:
            return mode[k:] + drift @ (values(index) - mode[:k])

        nearest = tuple(int(abs(grids[axis] - mode[axis]).argmin()) for axis in range(k))
        heights = _likely_cells(
            lambda index: within(index, centre(index)), nearest, list(map(len, grids))
        )
        ranked = sorted(heights, key=heights.__getitem__, reverse=True)
        proposals, lowest = {}, heights[ranked[0]] - _REFINED
        for rank, index in enumerate(ranked):
            if rank < _MOST_REFINED and heights[index] > lowest:
                density = partial(within, index)
                cell_mode, cell_curvature = find_mode(density, centre(index), each)
                proposals[index] = StudentProposal.about(cell_mode, cell_curvature, density, each)
                heights[index] = density(cell_mode)
            else:
                best = proposals[ranked[0]]
                shifted = best.centre + centre(index) - centre(ranked[0])
                proposals[index] = replace(best, centre=shifted)
        falls = np.array([heights[index] for index in ranked]) - max(heights.values())
        weights = np.exp(_TEMPERING * falls)
        shares = (weights / weights.sum()).tolist()
        return cls({tuple(values(i)): (shares[n], proposals[i]) for n, i in enumerate(ranked)})

    @property
    def mode(self) -> np.ndarray:
        """The centre of the likeliest cell, as a whole point."""
        cell, (_, proposal) = next(iter(self.cells.items()))
        return np.append(cell, proposal.centre)

    def propose(
        self, point: np.ndarray, walk: bool, rng: np.random.Generator
    ) -> tuple[np.ndarray, float]:
        """A candidate y from the `point` x, and log q(x | y)/q(y | x).

        A `walk` is a symmetric step within the cell of x. Otherwise y is independent of x.
        """
        if walk:
            cell, continuous = self._split(point)
            step = self.cells[cell][1].step(rng) * _WALK_SCALE / np.sqrt(len(continuous))
            return np.append(cell, continuous + step), 0.0
        chosen = rng.choice(len(self.cells), p=[weight for weight, _ in self.cells.values()])
        cell = list(self.cells)[chosen]
        candidate = np.append(cell, self.cells[cell][1].draw(rng))
        return candidate, self.log_density(point) - self.log_density(candidate)

    def log_density(self, point: np.ndarray) -> float:
        """log q(`point`) for the independence proposal q, up to a constant."""
        cell, continuous = self._split(point)
        weight, proposal = self.cells[cell]
        return float(np.log(weight)) + proposal.log_density(continuous) - proposal.log_volume

    def _split(self, point: np.ndarray) -> tuple[tuple[float, ...], np.ndarray]:
        k = len(next(iter(self.cells)))
        return tuple(point[:k]), point[k:]


def _likely_cells(
    height: Callable[[tuple[int, ...]], float], start: tuple[int, ...], sizes: list[int]
) -> dict[tuple[int, ...], float]:
    """The log density, or `height`, of each cell that a search from `start` reaches.

    The search spreads from a cell to its neighbours, highest first, until the rest are negligible.
    """
    heights, frontier = {start: height(start)}, [(0.0, start)]
    while frontier:
        _, index = heapq.heappop(frontier)
        if heights[index] < max(heights.values()) - _NEGLIGIBLE:
            break
        for axis, size in enumerate(sizes):
            for at in (index[axis] - 1, index[axis] + 1):
                neighbour = (*index[:axis], at, *index[axis + 1 :])
                if 0 <= at < size and neighbour not in heights:
                    heights[neighbour] = height(neighbour)
                    heapq.heappush(frontier, (-heights[neighbour], neighbour))
    return {index: value for index, value in heights.items() if value > -np.inf}
