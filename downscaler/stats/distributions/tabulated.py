"""A predictive distribution with no closed form, kept as its moments and a table of quantiles."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

_SCORES = np.linspace(-3.4, 3.4, 69)
_BLOCK_ROWS, _DRAWS = 64, 400


@dataclass(frozen=True)
class Tabulated:
    """A `Predictive` on the original scale. `mean` and `sd` are (targets,), and `table`
    (targets, 69) has the quantiles at the normal scores -3.4 to 3.4, in steps of 0.1."""

    mean: np.ndarray
    sd: np.ndarray
    table: np.ndarray

    @classmethod
    def of(cls, sample: Callable[[slice], np.ndarray], targets: int) -> "Tabulated":
        """From `sample`, which gives (rows, draws) for a slice of the targets: a few thousand
        draws each."""
        mean, sd = np.empty((2, targets))
        table = np.empty((targets, len(_SCORES)), np.float32)
        for first in range(0, targets, _BLOCK_ROWS):
            rows = slice(first, first + _BLOCK_ROWS)
            draws = np.sort(sample(rows), axis=1)
            mean[rows], sd[rows] = draws.mean(axis=1), draws.std(axis=1)
            table[rows] = _between(draws, ndtr(_SCORES) * draws.shape[1] - 0.5)
        return cls(mean, sd, table)

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the sd, each (targets,)."""
        return self.mean, self.sd

    def cdf(self, limits: np.ndarray) -> np.ndarray:
        """P(Y ≤ limit) for one limit a target, with the normal score linear between the
        quantiles."""
        below = np.clip(np.sum(self.table <= limits[:, None], axis=1) - 1, 0, len(_SCORES) - 2)
        low, high = (self.table[np.arange(len(limits)), below + step] for step in (0, 1))
        share = (limits - low) / np.maximum(high - low, 1e-30)
        return ndtr(_SCORES[below] + share * (_SCORES[1] - _SCORES[0]))

    def quantiles(self, levels: Sequence[float]) -> np.ndarray:
        """(targets, levels), linear in the normal score between the table's."""
        return _at_levels(self.table, np.array(levels))

    def draws(self, rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """(rows, 400): the quantiles at even steps of probability, shuffled."""
        levels = (np.arange(_DRAWS) + 0.5) / _DRAWS
        return rng.permuted(_at_levels(self.table[rows], levels), axis=1)


def _at_levels(table: np.ndarray, levels: np.ndarray) -> np.ndarray:
    return _between(table, (ndtri(levels) - _SCORES[0]) / (_SCORES[1] - _SCORES[0]))


def _between(table: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """The table's columns at fractional positions."""
    below = np.clip(positions.astype(int), 0, table.shape[1] - 2)
    return table[:, below] + (positions - below) * (table[:, below + 1] - table[:, below])
