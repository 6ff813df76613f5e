"""The kinds of task: a day, a pooled fit, and a part of one."""

import datetime
from dataclasses import dataclass, field, replace
from typing import ClassVar, Protocol

import numpy as np

from downscaler.covariates.sites import Sites
from downscaler.evaluation.periods import exceeds
from downscaler.evaluation.scores import assess
from downscaler.models.base import (
    DailySampler,
    Day,
    Digest,
    FitError,
    HasBias,
    HasJoint,
    HasResiduals,
    Model,
    Part,
    PooledModel,
    Residuals,
    SampledModel,
    Summary,
)
from downscaler.models.stored import Storable
from downscaler.stats.distributions.copula import marginal_quantiles
from downscaler.stats.distributions.point import PointPrediction
from downscaler.stats.distributions.predictive import Predictive
from downscaler.stats.distributions.transforms import TRANSFORMS, Moments, TransformName
from downscaler.stats.joint.errors import JointErrors
from downscaler.streams import Purpose, stream

# An uncertainty this many times the 90th percentile of the readings is implausible. Where they
# are few, the predictions are counted among them.
WILD_RATIO = 5


Arrays = dict[str, np.ndarray]


@dataclass(frozen=True)
class Predicted:
    """A day at its targets. `columns` are as they are written, and `moments` in full precision."""

    date: datetime.date
    xyz: np.ndarray
    predictive: Predictive
    joint: JointErrors | None
    moments: Moments
    columns: Arrays


class Derivation(Protocol):
    """What a product works out where the day is fitted, since it needs the whole posterior."""

    name: ClassVar[str]

    def of(self, day: Predicted, wanted: "Wanted") -> Arrays: ...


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
class Job:
    """What all the tasks of a stage share. `models` has one for each fold.

    In a validation, each fold's `limits` stand in for those that are `wanted`.
    """

    models: dict[int, Model]
    seed: int
    targets: Sites | None = None
    wanted: Wanted = field(default_factory=Wanted)
    limits: dict[int, tuple[float, ...]] = field(default_factory=dict)


@dataclass(frozen=True)
class Fit:
    """One fit of a day: to all its monitors, or to those outside a fold."""

    fold: int
    day: Day
    others: tuple[Day, ...]
    held_out: Day | None
    sampled: SampledModel | None = None  # the day's draws, if an earlier run stored them


@dataclass(frozen=True)
class Fitted:
    fold: int
    summary: Summary
    columns: dict[str, np.ndarray] = field(default_factory=dict)  # a row a target or held-out value
    wild: bool = False
    marginals: np.ndarray | None = None
    residuals: Residuals | None = None
    pool: SampledModel | None = None
    stored: Arrays = field(default_factory=dict)  # the draws, under the model's names
    sample: object = None  # of a part
    derived: dict[str, Arrays] = field(default_factory=dict)


@dataclass(frozen=True)
class DayTask:
    date: datetime.date
    fits: tuple[Fit, ...]
    targets: Sites | None = None  # in place of the job's, for paired input

    @property
    def name(self) -> str:
        return str(self.date)

    def run(self, job: Job, threads: int) -> list[Fitted]:
        return [_fit(job, self, fit, threads) for fit in self.fits]


@dataclass(frozen=True)
class PoolTask:
    """The parameters that a pooled model's days share, for one fold."""

    model: PooledModel
    fold: int
    days: tuple[Digest, ...]

    @property
    def name(self) -> str:
        return f"pooled, fold {self.fold}" if self.fold else "pooled"

    def run(self, job: Job, threads: int) -> list[Fitted]:
        pool = self.model.pool(self.days, stream(job.seed, Purpose.FIT), threads)
        return [Fitted(self.fold, pool.summary, pool=pool)]


@dataclass(frozen=True)
class PartTask:
    """One part of a pooled fit that divides."""

    part: Part
    fold: int
    number: int

    @property
    def name(self) -> str:
        return "pooled" + f", fold {self.fold}" * bool(self.fold) + f", part {self.number + 1}"

    def run(self, job: Job, threads: int) -> list[Fitted]:
        sample = self.part.sample(stream(job.seed, Purpose.PART, self.number), threads)
        return [Fitted(self.fold, Summary(), sample=sample)]


def _fit(job: Job, task: DayTask, fit: Fit, threads: int) -> Fitted:
    rng = stream(job.seed, Purpose.FIT, task.date)
    model, stored = fit.sampled or job.models[fit.fold], {}
    if not fit.held_out and isinstance(model, DailySampler) and isinstance(model, Storable):
        sampled = model.sample(fit.day, fit.others, rng)
        stored = model.stored(sampled)
        model = sampled
    posterior = model.fit(fit.day, fit.others, rng)
    wanted = job.wanted
    if fit.held_out:
        wanted = replace(wanted, limits=job.limits.get(fit.fold, ()))
        predictive = posterior.predict(fit.held_out.monitors)
        columns = surface(
            predictive, replace(wanted, median=False, quantiles=()), predictive.moments()
        )
        columns = {
            "predicted": columns.pop("Prediction"),
            "sd": columns.pop("Uncertainty"),
        } | columns
        columns |= assess(predictive, fit.held_out.values, rng)
        if any(job.limits.values()):
            columns |= _exceeded(fit.held_out.values, wanted)
    else:
        targets = job.targets if task.targets is None else task.targets
        assert targets is not None
        joint, only_moments = None, replace(wanted, bias=False) == Wanted()
        if wanted.derived and isinstance(posterior, HasJoint):
            joint = posterior.joint(targets, threads)
        predictive = (
            joint.predictive if joint else posterior.predict(targets, threads, only_moments)
        )
        moments = predictive.moments()
        columns = {k: v.astype(np.float32) for k, v in surface(predictive, wanted, moments).items()}
        predicted = Predicted(task.date, targets.xyz, predictive, joint, moments, columns)
        if wanted.bias and isinstance(posterior, HasBias):
            columns |= posterior.bias(targets, threads)
    mean, sd, *_ = columns.values()
    expected = [mean] if isinstance(predictive, PointPrediction) else columns.values()
    if not all(np.isfinite(values).all() for values in expected):
        raise FitError("some predictions are not finite; check the day's values for outliers")
    enough = len(fit.day.values) >= 10 and fit.day.monitors.species is None
    values = fit.day.values if enough else np.append(fit.day.values, mean)
    wild = len(sd) > 0 and sd.max() > WILD_RATIO * np.quantile(values, 0.9)
    fitted = Fitted(fit.fold, posterior.summary, columns, bool(wild), stored=stored)
    if wanted.derived:
        fitted = replace(
            fitted, derived={one.name: one.of(predicted, wanted) for one in wanted.derived}
        )
    if wanted.marginals:
        marginals = marginal_quantiles(predictive, TRANSFORMS[wanted.marginals])
        fitted = replace(fitted, marginals=marginals)
    if not wanted.residuals:
        return fitted
    assert isinstance(posterior, HasResiduals)
    # One site alone has no other to be predicted from.
    return replace(
        fitted, residuals=posterior.residuals() if fit.day.places > 1 else Residuals.none()
    )


def _exceeded(observed: np.ndarray, wanted: Wanted) -> Arrays:
    """For each threshold, 1 where the reading exceeds it and otherwise 0."""
    outcomes = [observed >= limit - 1e-9 for limit in wanted.limits]
    outcomes = outcomes or [exceeds(observed, threshold) for threshold in wanted.thresholds]
    names = (f"Exceeded_{threshold:.10g}" for threshold in wanted.thresholds)
    return {name: 1.0 * outcome for name, outcome in zip(names, outcomes, strict=True)}


def surface(predictive: Predictive, wanted: Wanted, moments: Moments) -> Arrays:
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
