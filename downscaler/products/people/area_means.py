"""A day's mean of each area, worked out where the day is fitted."""

import datetime
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
from scipy import sparse

from downscaler.dataset.targets import TargetRows
from downscaler.fitting.prediction import PredictedBlock, PredictedDay, Wanted, result_columns
from downscaler.models.base import HasJoint
from downscaler.models.stored import Arrays
from downscaler.stats.distributions.copula import MARGINAL_WIDTH, marginal_quantiles
from downscaler.stats.distributions.point import PointPrediction
from downscaler.stats.joint.areas import mean_moments, shaped_like, slopes
from downscaler.stats.joint.groups import Groups

MARGINALS = "marginals"
# An area's marginal ends with the weighted mean of its points' sds, over its own sd.
SD_RATIO, AREA_MARGINAL_WIDTH = MARGINAL_WIDTH, MARGINAL_WIDTH + 1
_BLOCK = 4096  # areas, whose draws are held together


@dataclass(frozen=True, eq=False)
class AreaMeans:
    """`members` is areas by locations. With `species`, an area has a row for each in turn."""

    name: ClassVar[str] = "areas"

    members: sparse.csr_array
    weights: np.ndarray
    rows: TargetRows
    species: int
    with_marginals: bool
    _kept: dict[int, Groups] = field(default_factory=dict)

    def weights_on(self, date: datetime.date) -> tuple[np.ndarray, sparse.csr_array]:
        """How many of the day's targets each area has, and their weights."""
        rows = self.rows.on(date)
        members = self.members[:, rows]
        weights = sparse.csr_array(members * self.weights[rows])
        weights.eliminate_zeros()
        return np.diff(members.indptr), weights

    def of(self, day: PredictedDay, wanted: Wanted) -> Arrays:
        points, weights = self.weights_on(day.date)
        if self.species > 1:
            points = points.repeat(self.species)
            weights = sparse.csr_array(sparse.kron(weights, sparse.eye_array(self.species), "csr"))
        totals = weights.sum(axis=1)
        used, shares = np.flatnonzero(totals), shares_of(weights)[np.flatnonzero(totals)]
        if isinstance(day.posterior, HasJoint) and len(used):
            blocks = [self._of(day, *block, wanted) for block in self._blocks(day, shares)]
            of_used = {name: np.concatenate([b[name] for b in blocks]) for name in blocks[0]}
        else:
            means = PointPrediction(shares @ day.means)
            of_used = result_columns(means, wanted, means.moments())
            if self.with_marginals:
                of_used[MARGINALS] = np.full((len(used), AREA_MARGINAL_WIDTH), np.nan)
        columns = {"Points": points, "Weight": totals.round(9)}
        for name, values in of_used.items():
            columns[name] = np.full((len(totals), *values.shape[1:]), np.nan, np.float32)
            columns[name][used] = values
        for threshold in wanted.thresholds:
            above = weights @ day.columns[f"Exceedance_{threshold:.10g}"]
            above = np.where(totals > 0, above, np.nan)
            columns[f"Weight_Above_{threshold:.10g}"] = above.astype(np.float32)
        return columns

    def _blocks(
        self, day: PredictedDay, shares: sparse.csr_array
    ) -> Iterator[tuple[PredictedBlock, np.ndarray, Groups]]:
        """Some areas at a time. Fixed targets have the same groups on every day."""
        for number, (block, rows, weights) in enumerate(day.for_groups(shares, _BLOCK)):
            groups = self._kept.get(number) or Groups(block.xyz, weights)
            if self.rows.dates is None:
                self._kept[number] = groups
            yield block, rows, groups

    def _of(
        self,
        day: PredictedDay,
        block: PredictedBlock,
        rows: np.ndarray,
        groups: Groups,
        wanted: Wanted,
    ) -> Arrays:
        assert block.joint
        points, like = block.joint.predictive, groups.heaviest
        moments, persistent = mean_moments(block.joint, groups, block.moments)
        of_heaviest = block.moments[0][like], block.moments[1][like]
        z = shaped_like(points, like, of_heaviest, moments, persistent)
        columns = result_columns(z, wanted, moments)
        alone = groups.sizes == 1  # which are their points, to the last digit
        columns = {k: np.where(alone, day.columns[k][rows[like]], v) for k, v in columns.items()}
        if self.with_marginals:
            ratios = groups.weights @ slopes(points, block.moments) / slopes(z, moments)
            columns[MARGINALS] = np.column_stack([marginal_quantiles(z, z.transform), ratios])
        return columns


def shares_of(weights: sparse.csr_array) -> sparse.csr_array:
    """With each row that has any weight summing to 1."""
    totals = np.repeat(weights.sum(axis=1), np.diff(weights.indptr))
    return sparse.csr_array((weights.data / totals, weights.indices, weights.indptr), weights.shape)
