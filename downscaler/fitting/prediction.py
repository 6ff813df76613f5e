"""A day's posterior at its targets. They are taken in blocks, so that the memory for predicting
doesn't grow with their number: only the results, a few numbers a target, are held for them all."""

import datetime
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Protocol

import numpy as np
from scipy import sparse

from downscaler.covariates.sites import Sites
from downscaler.models.base import FitError, HasBias, HasJoint, Posterior
from downscaler.models.stored import Arrays
from downscaler.stats.distributions.copula import marginal_quantiles
from downscaler.stats.distributions.point import PointPrediction
from downscaler.stats.distributions.predictive import Predictive
from downscaler.stats.distributions.transforms import TRANSFORMS, Moments, TransformName
from downscaler.stats.joint.errors import JointErrors

# Up to so many targets are one block, whose geometry is then kept from day to day. That covers the
# national 12 km grid, and the block groups.
MOST_TOGETHER = 250_000


class Derivation(Protocol):
    """What a product works out where the day is predicted, since it needs the whole posterior."""

    name: ClassVar[str]

    def of(self, day: "PredictedDay", wanted: "Wanted") -> Arrays: ...


@dataclass(frozen=True)
class Wanted:
    """What to report of a predictive distribution, besides its mean and sd."""

    point: str = "mean"
    median: bool = False
    quantiles: tuple[float, ...] = ()
    thresholds: tuple[float, ...] = ()
    limits: tuple[float, ...] = ()  # what exceeding each threshold takes, if not just that
    bias: bool = False
    marginals: TransformName | None = None  # the scale of the marginal quantiles, for summaries
    residuals: bool = False
    derived: tuple[Derivation, ...] = ()


@dataclass(frozen=True)
class PredictedBlock:
    """The distribution at some targets, with their means and sds in full precision."""

    xyz: np.ndarray
    predictive: Predictive
    joint: JointErrors | None
    moments: Moments


@dataclass(frozen=True, eq=False)
class PredictedDay:
    """`means`, `columns` and `marginals` have a row for each target, or each of its species."""

    date: datetime.date
    posterior: Posterior
    targets: Sites
    wanted: Wanted
    threads: int

    @property
    def means(self) -> np.ndarray:
        """In full precision."""
        return self._results[0]

    @property
    def columns(self) -> Arrays:
        """As they are written."""
        return self._results[1]

    @property
    def marginals(self) -> np.ndarray | None:
        return self._results[2]

    @cached_property
    def whole(self) -> PredictedBlock:
        """All the targets at once, however many they are."""
        return self._block(self.targets, joint=bool(self.wanted.derived))

    def for_groups(
        self, weights: sparse.csr_array, most_groups: int
    ) -> Iterator[tuple[PredictedBlock, np.ndarray, sparse.csr_array]]:
        """For `weights` (groups, targets), some consecutive groups at a time: a block that holds
        their targets, its targets' numbers, and the groups' weights on it."""
        first, ends = 0, weights.indptr
        while first < weights.shape[0]:
            fitting = ends.searchsorted(ends[first] + MOST_TOGETHER, "right") - 1
            stop = min(max(fitting, first + 1), first + most_groups)
            groups, first = weights[first:stop], stop
            if len(self.targets) <= MOST_TOGETHER:
                yield self.whole, np.arange(len(self.targets)), groups
            else:
                rows = np.unique(groups.indices)
                yield self._block(self.targets.take(rows), joint=True), rows, groups[:, rows]

    def _block(self, sites: Sites, joint: bool) -> PredictedBlock:
        if joint and isinstance(self.posterior, HasJoint):
            errors = self.posterior.joint(sites, self.threads)
            return PredictedBlock(sites.xyz, errors.predictive, errors, errors.predictive.moments())
        moments_only = replace(self.wanted, bias=False) == Wanted()
        predictive = self.posterior.predict(sites, self.threads, moments_only)
        return PredictedBlock(sites.xyz, predictive, None, predictive.moments())

    @cached_property
    def _results(self) -> tuple[np.ndarray, Arrays, np.ndarray | None]:
        if (count := len(self.targets)) <= MOST_TOGETHER:
            return self._reduced(self.targets, self.whole)
        blocks = map(
            self.targets.take, np.array_split(np.arange(count), count // MOST_TOGETHER + 1)
        )
        reduced = [self._reduced(sites, self._block(sites, joint=False)) for sites in blocks]
        means, tables, marginals = zip(*reduced, strict=True)
        columns = {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}
        quantiles = np.vstack(marginals) if self.wanted.marginals else None
        return np.concatenate(means), columns, quantiles

    def _reduced(
        self, sites: Sites, block: PredictedBlock
    ) -> tuple[np.ndarray, Arrays, np.ndarray | None]:
        columns = result_columns(block.predictive, self.wanted, block.moments)
        columns = {name: values.astype(np.float32) for name, values in columns.items()}
        if self.wanted.bias and isinstance(self.posterior, HasBias):
            columns |= self.posterior.bias(sites, self.threads)
        check_finite(block.predictive, columns)
        return block.moments[0], columns, wanted_marginals(block.predictive, self.wanted)


def wanted_marginals(predictive: Predictive, wanted: Wanted) -> np.ndarray | None:
    """The quantiles that summaries are made from, if there are any."""
    scale = wanted.marginals
    return marginal_quantiles(predictive, TRANSFORMS[scale]) if scale else None


def check_finite(predictive: Predictive, columns: Arrays) -> None:
    """Fail the day unless every value is finite. A point prediction has only its first column."""
    expected = list(columns.values())[: 1 if isinstance(predictive, PointPrediction) else None]
    if not all(np.isfinite(values).all() for values in expected):
        raise FitError("some predictions are not finite; check the day's values for outliers")


def result_columns(predictive: Predictive, wanted: Wanted, moments: Moments) -> Arrays:
    """`Prediction`, `Uncertainty` and the wanted columns, each (targets,), in the run's units."""
    mean, sd = moments
    columns = {"Prediction": mean, "Uncertainty": sd}
    if wanted.median or wanted.point == "median":
        median = (
            mean if isinstance(predictive, PointPrediction) else predictive.quantiles([0.5])[:, 0]
        )
        columns |= {"Prediction": median} if wanted.point == "median" else {}
        columns |= {"Median": median} if wanted.median else {}
    if levels := wanted.quantiles:
        for level, values in zip(levels, predictive.quantiles(levels).T, strict=True):
            columns[f"Quantile_{level:.10g}"] = values
    for threshold, limit in zip(wanted.thresholds, wanted.limits or wanted.thresholds, strict=True):
        # Rounded, since nothing is known of the far tails.
        chance = np.round(1 - predictive.cdf(np.full(len(mean), limit)), 6)
        columns[f"Exceedance_{threshold:.10g}"] = np.clip(chance, 0.0, 1.0) + 0.0
    return columns
