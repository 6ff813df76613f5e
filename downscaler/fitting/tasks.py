"""The kinds of task: a day, a pooled fit, and a batch of one."""

import datetime
from dataclasses import dataclass, field, replace

import numpy as np

from downscaler.covariates.sites import Sites
from downscaler.evaluation.periods import exceeds
from downscaler.evaluation.scores import assess
from downscaler.fitting.prediction import (
    PredictedDay,
    Wanted,
    check_finite,
    result_columns,
    wanted_marginals,
)
from downscaler.models.base import (
    DailySampler,
    Day,
    DayBatch,
    Digest,
    Discount,
    HasDiscounts,
    HasResiduals,
    Model,
    PooledModel,
    Posterior,
    Residuals,
    SampledModel,
    Summary,
)
from downscaler.models.stored import Arrays, Storable, StoredArrays, stored_summary
from downscaler.streams import Purpose, stream

# An uncertainty this many times the 90th percentile of the readings is implausible. Where they
# are few, the predictions are counted among them.
IMPLAUSIBLE_RATIO = 5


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
    """One fit of a day: to all its monitors, or to those outside a fold.

    `lenders` are the days that lend it a prior, if its model borrows.
    """

    fold: int
    day: Day
    lenders: tuple[Day, ...]
    held_out: Day | None
    stored: StoredArrays | None = None  # the day's draws, if an earlier run has them


@dataclass(frozen=True)
class Fitted:
    """What one fit sends back from its worker. Each kind of task fills only its own fields."""

    fold: int
    summary: Summary
    columns: dict[str, np.ndarray] = field(default_factory=dict)  # a row a target or held-out value
    implausible: bool = False
    marginals: np.ndarray | None = None
    residuals: Residuals | None = None
    pool: SampledModel | None = None
    stored: Arrays = field(default_factory=dict)  # the draws, under the model's names
    sample: object = None  # of a batch
    derived: dict[str, Arrays] = field(default_factory=dict)
    discounts: tuple[Discount, ...] = ()  # whose rows are those of the fit's own `Day`


@dataclass(frozen=True)
class DayTask:
    """One day's fits, one for each fold, each followed by its predictions or scores."""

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
    """One batch of a pooled fit that divides."""

    batch: DayBatch
    fold: int
    number: int

    @property
    def name(self) -> str:
        return "pooled" + f", fold {self.fold}" * bool(self.fold) + f", part {self.number + 1}"

    def run(self, job: Job, threads: int) -> list[Fitted]:
        sample = self.batch.sample(stream(job.seed, Purpose.PART, self.number), threads)
        return [Fitted(self.fold, Summary(), sample=sample)]


def _fit(job: Job, task: DayTask, fit: Fit, threads: int) -> Fitted:
    """Draw the parameters unless that is done, condition on the day, and predict or score."""
    rng = stream(job.seed, Purpose.FIT, task.date)
    model, stored = _sampled(job.models[fit.fold], fit, rng)
    posterior, wanted, derived = model.fit(fit.day, fit.lenders, rng), job.wanted, {}
    if fit.held_out:
        columns, marginals = _scored(posterior, fit.held_out, job, fit.fold, rng)
    else:
        targets = job.targets if task.targets is None else task.targets
        assert targets is not None
        day = PredictedDay(task.date, posterior, targets, wanted, threads)
        columns, marginals = day.columns, day.marginals
        derived = {derivation.name: derivation.of(day, wanted) for derivation in wanted.derived}
    residuals = None
    if wanted.residuals and isinstance(posterior, HasResiduals):
        # One site alone has no other to be predicted from.
        residuals = posterior.residuals() if fit.day.places > 1 else Residuals.none()
    results = (
        columns,
        _is_implausible(fit.day, columns, isinstance(posterior, HasDiscounts)),
        marginals,
        residuals,
    )
    discounts = tuple(posterior.discounts()) if isinstance(posterior, HasDiscounts) else ()
    return Fitted(
        fit.fold, posterior.summary, *results, stored=stored, derived=derived, discounts=discounts
    )


def _sampled(model: Model, fit: Fit, rng: np.random.Generator) -> tuple[Model, Arrays]:
    """The day's draws, and the arrays that store them, if it has draws of its own."""
    if not (isinstance(model, DailySampler) and isinstance(model, Storable)):
        return model, {}
    if fit.stored:  # with the job's own model, whose geometry is kept from day to day
        return model.restored(fit.stored, stored_summary(fit.stored)), {}
    sampled = model.sample(fit.day, fit.lenders, rng)
    return sampled, {} if fit.held_out else model.stored(sampled)


def _scored(
    posterior: Posterior, held_out: Day, job: Job, fold: int, rng: np.random.Generator
) -> tuple[Arrays, np.ndarray | None]:
    """Predictions of the held-out readings with their scores, and their marginal quantiles."""
    wanted = replace(job.wanted, limits=job.limits.get(fold, ()), median=False, quantiles=())
    predictive = posterior.predict(held_out.monitors)
    columns = result_columns(predictive, wanted, predictive.moments())
    columns = {"predicted": columns.pop("Prediction"), "sd": columns.pop("Uncertainty")} | columns
    columns |= assess(predictive, held_out.values, rng)
    if any(job.limits.values()):
        columns |= _exceeded(held_out.values, wanted)
    check_finite(predictive, columns)
    return columns, wanted_marginals(predictive, wanted)


def _is_implausible(day: Day, columns: Arrays, local: bool) -> bool:
    """A model with `local` effects is rightly unsure beside a plume, where it predicts much."""
    mean, sd, *_ = columns.values()
    enough = len(day.values) >= 10 and day.monitors.species is None
    plume = IMPLAUSIBLE_RATIO * np.minimum(mean, day.values.max(initial=0)) * local
    values = day.values if enough else np.append(day.values, mean)
    return bool(
        len(sd) and (sd > np.fmax(IMPLAUSIBLE_RATIO * np.quantile(values, 0.9), plume)).any()
    )


def _exceeded(observed: np.ndarray, wanted: Wanted) -> Arrays:
    """For each threshold, 1 where the reading exceeds it and otherwise 0."""
    outcomes = [observed >= limit - 1e-9 for limit in wanted.limits]
    outcomes = outcomes or [exceeds(observed, threshold) for threshold in wanted.thresholds]
    names = (f"Exceeded_{threshold:.10g}" for threshold in wanted.thresholds)
    return {name: 1.0 * outcome for name, outcome in zip(names, outcomes, strict=True)}
