"""What a run's residuals say of how errors last, for each fold and species."""

import datetime
import logging
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from downscaler.corrections import Correction
from downscaler.fitting.plan import Plan
from downscaler.fitting.tasks import Fitted, Wanted
from downscaler.products.base import Delivery, Product, Rows
from downscaler.products.days import FittedDay, HeldDays, stored_name
from downscaler.stats.distributions import temporal
from downscaler.stats.distributions.temporal import Scores, TemporalCorrelation
from downscaler.stats.joint.persistent_error import PersistentError, learn_persistent_error
from downscaler.streams import Purpose, stream

log = logging.getLogger(__name__)

PERSISTENCE = "TABLES/persistence.csv"
# The lasting share, and the rest's correlation from one step to the next. They are above what
# any of the real networks gave.
DEFAULT_FOR_DAYS, DEFAULT_FOR_YEARS = (0.5, 0.4), (0.7, 0.4)

PERSISTENT_IN_SPACE = Correction(
    "persistent-error-in-space",
    "areas, exposures and draws now learn how far the errors that last reach in space, and those "
    "days did not store what that takes",
)

CorrelationsByFold = dict[tuple[int, int], TemporalCorrelation]
"""By fold, and the species' number."""

RESIDUAL = np.dtype(
    [("fold", "<i4"), ("species", "<i4"), ("xyz", "<f8", 3), ("score", "<f4"), ("lasting", "<f4")]
)


@dataclass(frozen=True)
class PersistenceTable(Product):
    """It keeps each day's residuals. The products that come after it read what it has `learnt`."""

    plan: Plan
    seed: int
    learnt: CorrelationsByFold = field(default_factory=dict)

    def wants(self, wanted: Wanted) -> Wanted:
        return replace(wanted, residuals=True)

    def day_names(self, date: datetime.date) -> list[str]:
        return [residuals_name(date), *[_detrended_name(date)] * self._is_spatial]

    @property
    def _is_spatial(self) -> bool:
        return self.plan.targets is not None and self.plan.settings.has_joint

    def stage_day(self, day: FittedDay, into: Delivery) -> None:
        into.array(residuals_name(day.date), np.concatenate([_records(fit) for fit in day.fits]))
        if self._is_spatial:
            residuals = day.fits[0].residuals
            assert residuals and residuals.detrended is not None
            into.array(_detrended_name(day.date), residuals.detrended.astype(np.float32))

    def run_names(self, dates: list[datetime.date]) -> list[str]:
        return [PERSISTENCE]

    def stage_run(self, held: HeldDays, into: Delivery) -> None:
        self.learnt.update(learn_from_days(self.plan, held.root, held.dates, self.seed))
        into.small_table(PERSISTENCE, persistence_rows(self.learnt, self.plan.dataset.species))


def residuals_name(date: datetime.date) -> str:
    return stored_name(date, "residuals.npy")


def _detrended_name(date: datetime.date) -> str:
    return stored_name(date, "detrended.npy")


def persistent_error(
    plan: Plan, held: HeldDays, errors: TemporalCorrelation
) -> PersistentError | None:
    """None where the monitors are too few. Errors then last in one share at every distance."""
    if not errors.learnt:
        return None
    xyz = [np.load(held.root / residuals_name(date))["xyz"] for date in held.dates]
    detrended = np.concatenate([np.load(held.root / _detrended_name(date)) for date in held.dates])
    steps = np.repeat(list(map(plan.dataset.domain.step, held.dates)), list(map(len, xyz)))
    with threadpool_limits(1):
        inflation = errors.inflation(len(held.dates))
        return learn_persistent_error(np.vstack(xyz), steps, detrended, inflation)


def _records(fit: Fitted) -> np.ndarray:
    """A fold's come from its training monitors alone."""
    own = fit.residuals
    assert own
    rows = np.zeros(len(own.scores), RESIDUAL)
    rows["fold"], rows["xyz"], rows["score"] = fit.fold, own.xyz, own.scores
    rows["species"] = 0 if own.species is None else own.species
    rows["lasting"] = 0 if own.lasting is None else own.lasting
    return rows


def learn_from_days(
    plan: Plan, root: Path, dates: Sequence[datetime.date], seed: int
) -> CorrelationsByFold:
    domain = plan.dataset.domain
    default = DEFAULT_FOR_YEARS if domain.annual else DEFAULT_FOR_DAYS
    learnt: CorrelationsByFold = {}
    for fold in plan.fold_numbers:
        days = [np.load(root / residuals_name(date)) for date in dates]
        days = [rows[rows["fold"] == fold] for rows in days]
        steps = np.repeat([domain.step(date) for date in dates], [len(rows) for rows in days])
        rows = np.concatenate(days, dtype=RESIDUAL)
        for species in range(len(plan.dataset.species) or 1):
            own = rows["species"] == species
            scores = Scores(rows["xyz"][own], steps[own], rows["score"][own], rows["lasting"][own])
            learnt[fold, species] = temporal.learn(
                scores, default, stream(seed, Purpose.PERSISTENCE)
            )
    if len(dates) > 1 and (few := [one.sites for one in learnt.values() if not one.learnt]):
        unit = "years" if domain.annual else "days"
        log.warning(
            f"too few monitors to learn how much of a place's error lasts: {min(few)} fitted "
            f"site(s) have {temporal.FEWEST_STEPS} {unit} or more, and {temporal.FEWEST_SITES} are "
            f"needed. Periods take a cautious default, that {default[0]:.0%} of its variance "
            f"lasts. See {PERSISTENCE}"
        )
    return learnt


def persistence_rows(learnt: CorrelationsByFold, species: Sequence[str]) -> Rows:
    return [
        {"fold": fold or None, "species": species[number] if species else None} | _describe(one)
        for (fold, number), one in learnt.items()
    ]


def _describe(errors: TemporalCorrelation) -> dict[str, object]:
    lasts = errors.correlation(np.inf)
    share = float(lasts.mean())
    ends = errors.by_distance.ends_km if errors.by_distance else np.full(2, np.nan)
    factors = errors.by_distance.factor(ends) if errors.by_distance else np.ones(2)
    return {
        "source": "learnt" if errors.learnt else "default",
        "sites": errors.sites,
        "lasting": share,
        "lasting_sd": float(lasts.std()),
        "rho": float(errors.correlation(1).mean() - share) / (1 - share),
        **{f"correlation_{lag}": float(errors.correlation(lag).mean()) for lag in (1, 7, 30)},
        "near_km": float(ends[0]),
        "near_factor": float(factors[0]),
        "far_km": float(ends[1]),
        "far_factor": float(factors[1]),
    }
