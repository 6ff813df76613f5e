"""`MCMC/` and `TABLES/`: each fit's draws, and what its model reports of it."""

import datetime
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from downscaler.fitting.plan import Plan
from downscaler.fitting.tasks import Fitted
from downscaler.outputs.tables import numbers_table
from downscaler.products.base import NUMBER_BYTES, Delivery, Product
from downscaler.products.days import FittedDay
from downscaler.store.ledger import POOLED


@dataclass(frozen=True)
class Chains(Product):
    plan: Plan
    draws: int
    by_fold: bool  # whether the names say which fold

    def expected_bytes(self, days_to_fit: int, days_held: int) -> float:
        fits = max(int(self.plan.folds.max(initial=0)), 1)
        files = fits * (days_to_fit if self._daily else min(days_to_fit, 1))
        return files * self.draws * self.plan.settings.parameter_count * NUMBER_BYTES

    def pool_names(self) -> list[str]:
        return self._names(POOLED, self.plan.fold_numbers)

    def stage_pool(self, fits: Sequence[Fitted], into: Delivery) -> None:
        self._stage(POOLED, fits, into)

    def day_names(self, date: datetime.date) -> list[str]:
        return self._names(self.plan.label(date), self.plan.folds_on(date)) if self._daily else []

    def stage_day(self, day: FittedDay, into: Delivery) -> None:
        if self._daily:
            self._stage(self.plan.label(day.date), day.fits, into)

    @property
    def _daily(self) -> bool:
        return self.plan.settings.sampled == "daily"

    def _names(self, stem: object, folds: Iterable[int]) -> list[str]:
        """For each fit: its draws, then its tables."""
        names = []
        for full in (f"{stem}_fold{fold}" if self.by_fold else stem for fold in folds):
            names += [f"MCMC/{full}.csv"]
            names += [f"TABLES/{full}_{table}.csv" for table in self.plan.settings.tables]
        return names

    def _stage(self, stem: object, fits: Sequence[Fitted], into: Delivery) -> None:
        contents = [
            table for fit in fits for table in (fit.summary.draws, *fit.summary.tables.values())
        ]
        for name, columns in zip(self._names(stem, [f.fold for f in fits]), contents, strict=True):
            into.csv(name, [numbers_table(columns)])
