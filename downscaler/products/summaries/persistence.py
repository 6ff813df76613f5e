"""What a run's residuals say of how errors persist, for each fold and species."""

import datetime
from dataclasses import replace
from functools import cache

import numpy as np
from threadpoolctl import threadpool_limits

from downscaler.corrections import Correction
from downscaler.fitting.plan import Plan
from downscaler.fitting.prediction import Wanted
from downscaler.fitting.tasks import Fitted
from downscaler.products.base import Delivery, Product
from downscaler.products.days import FittedDay, HeldDays, stored_name
from downscaler.run_log import RunLogger
from downscaler.stats.distributions import temporal
from downscaler.stats.distributions.temporal import Scores, TemporalCorrelation
from downscaler.stats.joint.persistent_error import PersistentError, learn_persistent_error
from downscaler.streams import Purpose, stream

log = RunLogger(__name__)

PERSISTENCE = "TABLES/persistence.csv"
# The persistent share, and the rest's correlation from one step to the next. They are above what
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


class PersistenceTable(Product):
    """It keeps each day's residuals, and learns from them for whichever product first asks.

    `in_time(held)` gives the errors' correlation in time, and `in_space(held)` that of their
    persistent part in space. Each is worked out once.
    """

    def __init__(self, plan: Plan, seed: int) -> None:
        self.plan, self.seed = plan, seed
        self.in_time, self.in_space = cache(self._learn_in_time), cache(self._learn_in_space)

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
        species = self.plan.dataset.species or (None,)
        rows = [
            {"fold": fold or None, "species": species[number]} | _describe(errors)
            for (fold, number), errors in self.in_time(held).items()
        ]
        into.small_table(PERSISTENCE, rows)

    def _learn_in_time(self, held: HeldDays) -> CorrelationsByFold:
        dataset, learnt = self.plan.dataset, {}
        default = DEFAULT_FOR_YEARS if dataset.domain.annual else DEFAULT_FOR_DAYS
        for fold in self.plan.fold_numbers:
            records, steps = self._residuals(held, fold)
            for species in range(len(dataset.species) or 1):
                rows = records[kept := records["species"] == species]
                scores = Scores(rows["xyz"], steps[kept], rows["score"], rows["lasting"])
                rng = stream(self.seed, Purpose.PERSISTENCE)
                learnt[fold, species] = temporal.learn(scores, default, rng)
        few = [errors.sites for errors in learnt.values() if not errors.learnt]
        if few and len(held.dates) > 1:
            unit = "years" if dataset.domain.annual else "days"
            log.warning(
                f"too few monitors to learn how much of a place's error lasts: {min(few)} fitted "
                f"site(s) have {temporal.FEWEST_STEPS} {unit} or more, and {temporal.FEWEST_SITES} "
                f"are needed. Periods take a cautious default, that {default[0]:.0%} of its "
                f"variance lasts. See {PERSISTENCE}"
            )
        return learnt

    def _learn_in_space(self, held: HeldDays) -> PersistentError | None:
        """None where the monitors are too few. Errors then persist in one share at any distance."""
        if not (errors := self.in_time(held)[0, 0]).learnt:
            return None
        records, steps = self._residuals(held, 0)
        detrended = np.concatenate([np.load(held.root / _detrended_name(d)) for d in held.dates])
        with threadpool_limits(1):
            inflation = errors.inflation(len(held.dates))
            return learn_persistent_error(records["xyz"], steps, detrended, inflation)

    def _residuals(self, held: HeldDays, fold: int) -> tuple[np.ndarray, np.ndarray]:
        """The fold's stored residuals on all the days, and the step of each."""
        days = [np.load(held.root / residuals_name(date)) for date in held.dates]
        days = [rows[rows["fold"] == fold] for rows in days]
        steps = list(map(self.plan.dataset.domain.step, held.dates))
        return np.concatenate(days, dtype=RESIDUAL), np.repeat(steps, list(map(len, days)))


def residuals_name(date: datetime.date) -> str:
    return stored_name(date, "residuals.npy")


def _detrended_name(date: datetime.date) -> str:
    return stored_name(date, "detrended.npy")


def _records(fit: Fitted) -> np.ndarray:
    """A fold's come from its training monitors alone."""
    residuals = fit.residuals
    assert residuals
    rows = np.zeros(len(residuals.scores), RESIDUAL)
    rows["fold"], rows["xyz"], rows["score"] = fit.fold, residuals.xyz, residuals.scores
    rows["species"] = 0 if residuals.species is None else residuals.species
    rows["lasting"] = 0 if residuals.model_share is None else residuals.model_share
    return rows


def _describe(errors: TemporalCorrelation) -> dict[str, object]:
    persistent = errors.correlation(np.inf)
    share = float(persistent.mean())
    ends = errors.by_distance.ends_km if errors.by_distance else np.full(2, np.nan)
    factors = errors.by_distance.factor(ends) if errors.by_distance else np.ones(2)
    return {
        "source": "learnt" if errors.learnt else "default",
        "sites": errors.sites,
        "lasting": share,
        "lasting_sd": float(persistent.std()),
        "rho": float(errors.correlation(1).mean() - share) / (1 - share),
        **{f"correlation_{lag}": float(errors.correlation(lag).mean()) for lag in (1, 7, 30)},
        "near_km": float(ends[0]),
        "near_factor": float(factors[0]),
        "far_km": float(ends[1]),
        "far_factor": float(factors[1]),
    }
