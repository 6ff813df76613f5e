"""A day's values at the addresses that are lived in, worked out where the day is fitted."""

import datetime
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import sparse

from downscaler.dataset.targets import TargetRows
from downscaler.evaluation.scores import INTERVAL
from downscaler.fitting.prediction import PredictedDay, Wanted
from downscaler.models.base import HasJoint
from downscaler.models.stored import Arrays
from downscaler.stats.distributions.copula import model_share
from downscaler.stats.joint.areas import cross_terms, slopes
from downscaler.stats.joint.groups import Groups
from downscaler.stats.joint.windows import COLUMNS

_EVERY = 30  # days, between two looks at how the errors at a person's addresses agree
_BLOCK = 4096


@dataclass(frozen=True, eq=False)
class StayDays:
    """The arrays are a `Cohort`'s, without its people's ids. `moves` are its pairs."""

    name: ClassVar[str] = "stays"

    rows: TargetRows
    start: np.ndarray
    end: np.ndarray
    location: np.ndarray
    stay: np.ndarray | None
    moves: tuple[np.ndarray, np.ndarray]

    def _targets(self, date: datetime.date) -> np.ndarray:
        """Each stay's row among the day's targets, or -1."""
        rows = self.rows.on(date)
        if self.stay is None:
            targets = np.full(self.location.max() + 1, -1)
            targets[rows] = np.arange(len(rows))
            return targets[self.location]
        targets = np.full(len(self.start), -1)
        targets[self.stay[rows]] = np.arange(len(rows))
        return targets

    def on(self, date: datetime.date) -> tuple[np.ndarray, np.ndarray]:
        """The stays that count the day, and their rows among its targets."""
        targets, day = self._targets(date), np.datetime64(date)
        stays = np.flatnonzero((targets >= 0) & (self.start <= day) & (day <= self.end))
        return stays, targets[stays]

    def of(self, day: PredictedDay, wanted: Wanted) -> Arrays:
        """`values` is (`COLUMNS`, stays, species). Without joint errors it has only the means."""
        (stays, rows), count = self.on(day.date), len(day.targets)
        values = np.full((len(COLUMNS), len(day.means)), np.nan, np.float32)
        mean, sd, slope, share, lower, upper = values
        mean[:] = day.means
        if not (isinstance(day.posterior, HasJoint) and len(stays)):
            each = len(mean) // max(count, 1) or 1
            return {"values": values.reshape(len(COLUMNS), -1, each)[:, rows]}
        for block, at, _ in day.for_groups(sparse.eye_array(count, format="csr"), count):
            assert block.joint
            z, moments = block.joint.predictive, block.moments
            sd[at], slope[at], share[at] = moments[1], slopes(z, moments), model_share(z)
            lower[at], upper[at] = z.quantiles(INTERVAL).T
        return {"values": values[:, rows, None]} | self._moves(day, stays)

    def _moves(self, day: PredictedDay, stays: np.ndarray) -> Arrays:
        """On the day of a move, and every `_EVERY` days after it."""
        targets, (earlier, later) = self._targets(day.date), self.moves
        since = (np.datetime64(day.date) - self.start[later]).astype(int)
        due = np.isin(later, stays) & (since % _EVERY == 0)
        due = np.flatnonzero(due & (targets[earlier] >= 0) & (targets[earlier] != targets[later]))
        ends = np.column_stack([targets[earlier[due]], targets[later[due]]]).ravel()
        entries = np.ones(len(ends)), ends, 2 * np.arange(len(due) + 1)
        pairs, covariances = sparse.csr_array(entries, (len(due), len(day.targets))), []
        for block, rows, weights in day.for_groups(pairs, _BLOCK):
            assert block.joint
            both = cross_terms(block.joint, Groups(block.xyz, weights), np.ones(len(rows)))
            covariances.append([both.total, both.persistent])
        correlations = np.hstack([np.empty((2, 0)), *covariances]).astype(np.float32) / 2
        return {"moves": due, "correlations": correlations}
