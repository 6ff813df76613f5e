"""The posteriors, kept in the folder so that other places and later days need no new fit."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from downscaler.fitting.fingerprints import posterior_fingerprint
from downscaler.fitting.plan import Plan
from downscaler.fitting.tasks import Fitted
from downscaler.models.stored import summary_arrays
from downscaler.products.base import Delivery, Product
from downscaler.products.days import FittedDay
from downscaler.store.ledger import POOLED
from downscaler.store.posteriors import header, posterior_name

_READING_BYTES, _HEADER_BYTES = 24, 4096


@dataclass(frozen=True)
class Posteriors(Product):
    """Without `daily`, only a pooled fit is kept."""

    plan: Plan
    draws: int
    daily: bool

    def expected_bytes(self, days_to_fit: int, days_held: int) -> float:
        plan = self.plan
        days, readings = days_to_fit * self.daily, len(plan.dataset.monitors)
        fits = days if plan.settings.sampled == "daily" else min(days_to_fit, 1)
        a_day = _HEADER_BYTES + readings / len(plan.possible_dates) * _READING_BYTES
        return days * a_day + fits * self.draws * plan.settings.stored_draw_bytes

    def pool_names(self) -> list[str]:
        return [posterior_name(POOLED)]

    def stage_pool(self, fits: Sequence[Fitted], into: Delivery) -> None:
        self._stage(POOLED, fits[0], {}, into)

    def day_names(self, date: datetime.date) -> list[str]:
        return [posterior_name(date)] * self.daily

    def stage_day(self, day: FittedDay, into: Delivery) -> None:
        if self.daily:
            rows = self.plan.monitors(day.date)
            columns = {name: rows[name].to_numpy() for name in ("latitude", "longitude", "value")}
            columns |= {"species": rows["species"].to_numpy(str)} if "species" in rows else {}
            readings = {f"readings/{name}": column for name, column in columns.items()}
            self._stage(day.date, day.fits[0], readings, into)

    def _stage(
        self,
        stem: datetime.date | str,
        fit: Fitted,
        readings: Mapping[str, np.ndarray],
        into: Delivery,
    ) -> None:
        date = stem if isinstance(stem, datetime.date) else None
        arrays = header(self.plan.settings.name, posterior_fingerprint(self.plan, date))
        arrays |= {**readings, **summary_arrays(fit.summary), **fit.stored}
        into.arrays(posterior_name(stem), arrays)
