"""A validation's split of the readings, and what each fold may be fitted to."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from downscaler.corrections import Correction

WITHIN_FOLDS = Correction(
    "within-folds",
    "each fold of a validation now screens its readings and chooses its log offset without its "
    "held-out values, which could move their own predictions",
)


@dataclass(frozen=True, eq=False)
class Training:
    """How a fold's training set differs from the readings that it doesn't hold out.

    `unfitted` numbers the rows that it leaves out. `revised` has, under their row numbers, the
    annual values that it worked out from fewer days.
    """

    unfitted: np.ndarray
    revised: pd.DataFrame


@dataclass(frozen=True, eq=False)
class Folds:
    """`readings` has every observation on the grid whatever its value, so that no value can
    change the split. `numbers` has the fold that holds out each of them, or 0 for none.

    `scored` has the row of `readings` for each row of the data set's `monitors`, in order.
    """

    readings: pd.DataFrame
    numbers: np.ndarray
    scored: np.ndarray
    training: Mapping[int, Training]

    def is_fitted(self, fold: int, rows: np.ndarray) -> np.ndarray:
        """For some row numbers of `readings`."""
        fitted, unfitted = self.numbers[rows] != fold, self.training[fold].unfitted
        return fitted & ~np.isin(rows, unfitted) if len(unfitted) else fitted

    def as_seen_by(self, fold: int, rows: np.ndarray) -> pd.DataFrame:
        """Those rows of `readings`, with the fold's own annual values."""
        table = self.readings.iloc[rows]
        if len(revised := self.training[fold].revised):
            table = table.copy()
            table.update(revised)
        return table

    def fitted(self, fold: int) -> pd.DataFrame:
        rows = np.arange(len(self.readings))
        return self.as_seen_by(fold, rows[self.is_fitted(fold, rows)])

    @property
    def leaves_any_out(self) -> bool:
        """Whether any reading is left out of the scores, or of a fit, for its value."""
        return len(self.scored) < len(self.readings) or any(
            len(training.unfitted) or len(training.revised) for training in self.training.values()
        )
