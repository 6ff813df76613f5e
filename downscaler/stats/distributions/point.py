"""A prediction with no measure of its uncertainty."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class PointPrediction:
    """A `Predictive` with only means, `values` (targets,)."""

    values: np.ndarray

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """The values, and NaN for each sd."""
        return self.values, np.full(len(self.values), np.nan)

    def cdf(self, limits: np.ndarray) -> np.ndarray:
        """NaN, of shape (targets,)."""
        return np.full(len(limits), np.nan)

    def quantiles(self, levels: Sequence[float]) -> np.ndarray:
        """NaN, of shape (targets, levels)."""
        return np.full((len(self.values), len(levels)), np.nan)

    def draws(self, rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """NaN, of shape (rows, 1)."""
        return np.full((len(rows), 1), np.nan)
