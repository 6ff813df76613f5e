"""A day's mean of each area, worked out where the day is fitted."""

import datetime
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
from scipy import sparse

from downscaler.dataset.targets import TargetRows
from downscaler.fitting.tasks import Arrays, Predicted, Wanted, surface
from downscaler.stats.distributions.copula import MARGINAL_WIDTH, marginal_quantiles
from downscaler.stats.distributions.point import PointPrediction
from downscaler.stats.joint.areas import mean_moments, shaped_like, slopes
from downscaler.stats.joint.errors import JointErrors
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
    _kept: list[Groups] = field(default_factory=list)

    def weights_on(self, date: datetime.date) -> tuple[np.ndarray, sparse.csr_array]:
        """How many of the day's targets each area has, and their weights."""
        rows = self.rows.on(date)
        members = self.members[:, rows]
        weights = sparse.csr_array(members * self.weights[rows])
        weights.eliminate_zeros()
        return np.diff(members.indptr), weights

    def of(self, day: Predicted, wanted: Wanted) -> Arrays:
        points, weights = self.weights_on(day.date)
        if self.species > 1:
            points = points.repeat(self.species)
            weights = sparse.csr_array(sparse.kron(weights, sparse.eye_array(self.species), "csr"))
        totals = weights.sum(axis=1)
        used, shares = np.flatnonzero(totals), shares_of(weights)[np.flatnonzero(totals)]
        if day.joint and len(used):
            blocks = [self._of(day, day.joint, g, wanted) for g in self._groups(day.xyz, shares)]
            of_used = {name: np.concatenate([b[name] for b in blocks]) for name in blocks[0]}
        else:
            means = PointPrediction(shares @ day.moments[0])
            of_used = surface(means, wanted, means.moments())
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

    def _groups(self, xyz: np.ndarray, shares: sparse.csr_array) -> list[Groups]:
        """Fixed targets have the same on every day."""
        if self.rows.dates is None and self._kept:
            return self._kept
        blocks = (shares[first : first + _BLOCK] for first in range(0, shares.shape[0], _BLOCK))
        self._kept[:] = groups = [Groups(xyz, block) for block in blocks]
        return groups

    def _of(self, day: Predicted, joint: JointErrors, groups: Groups, wanted: Wanted) -> Arrays:
        (moments, persistent), like = mean_moments(joint, groups, day.moments), groups.heaviest
        of_heaviest = day.moments[0][like], day.moments[1][like]
        z = shaped_like(joint.predictive, like, of_heaviest, moments, persistent)
        columns = surface(z, wanted, moments)
        alone = groups.sizes == 1  # which are their points, to the last digit
        columns = {k: np.where(alone, day.columns[k][like], v) for k, v in columns.items()}
        if self.with_marginals:
            ratios = groups.weights @ slopes(joint.predictive, day.moments) / slopes(z, moments)
            columns[MARGINALS] = np.column_stack([marginal_quantiles(z, z.transform), ratios])
        return columns


def shares_of(weights: sparse.csr_array) -> sparse.csr_array:
    """With each row that has any weight summing to 1."""
    totals = np.repeat(weights.sum(axis=1), np.diff(weights.indptr))
    return sparse.csr_array((weights.data / totals, weights.indices, weights.indptr), weights.shape)
