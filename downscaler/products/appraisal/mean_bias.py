"""The additive and multiplicative bias, averaged over a period (Berrocal et al. 2010, 4.2).

The mean of the days' posterior means is the posterior mean of their average. Its sd would need
the errors' covariance between days, which is not kept, so none is given.
"""

import datetime
from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from itertools import groupby

import numpy as np
import pandas as pd
import pyarrow as pa

from downscaler.fitting.plan import Plan
from downscaler.outputs.tables import led_by
from downscaler.products.appraisal.written import PLACE, WrittenDays, quarter_of
from downscaler.products.base import Delivery, Product
from downscaler.products.days import HeldDays
from downscaler.products.sizes import RowSizes

MEAN_BIAS = "TABLES/mean_bias.csv"
_BIASES = ["Additive_Bias", "Multiplicative_Bias"]
_QUARTER_DAYS = 90


@dataclass(frozen=True)
class Sums:
    """Of the biases and of `Days`, by location."""

    first: datetime.date
    last: datetime.date
    rows: pd.DataFrame

    def then(self, later: "Sums") -> "Sums":
        if self.rows.index.equals(later.rows.index):
            return Sums(self.first, later.last, self.rows + later.rows)
        both = pd.concat([self.rows, later.rows])
        return Sums(self.first, later.last, both.groupby(both.index.names, sort=False).sum())


@dataclass(frozen=True)
class MeanBias(Product):
    plan: Plan
    written: WrittenDays
    sizes: RowSizes

    def expected_bytes(self, days_to_fit: int, days_held: int) -> float:
        return (3 + days_held // _QUARTER_DAYS) * self.sizes.rows * self.sizes.text

    def run_names(self, dates: list[datetime.date]) -> list[str]:
        return [MEAN_BIAS]

    def stage_run(self, held: HeldDays, into: Delivery) -> None:
        annual = self.plan.dataset.domain.annual
        groups = groupby(self._days(held), lambda day: "" if annual else quarter_of(day.first))
        quarters = {name: reduce(Sums.then, days) for name, days in groups}
        if quarters:
            periods = {"all": reduce(Sums.then, quarters.values())}
            periods |= quarters if len(quarters) > 1 else {}
            into.csv(MEAN_BIAS, (self._table(name, sums) for name, sums in periods.items()))

    def _days(self, held: HeldDays) -> Iterator[Sums]:
        assert self.plan.targets
        labels = list(self.plan.targets.locations.labels)
        for date, rows in self.written.read(held, labels, _BIASES, MEAN_BIAS):
            # Rows that share a location count as one.
            means = rows.groupby([*labels, *PLACE], sort=False).mean()
            yield Sums(date, date, means.fillna(0.0).assign(Days=means.notna().all(axis=1) * 1))

    def _table(self, period: str, sums: Sums) -> pa.Table:
        days, places = sums.rows["Days"].to_numpy(), sums.rows.index.to_frame(index=False)
        columns = {
            name: pa.array(places[name], None if name in PLACE else pa.string()) for name in places
        }
        for name in _BIASES:
            means = sums.rows[name].to_numpy() / np.where(days > 0, days, np.nan)
            columns[name] = pa.array(means.astype(np.float32))
        start, end = map(self.plan.label, (sums.first, sums.last))
        return led_by(
            pa.table(columns | {"Days": days}), {"Period": period, "Start": start, "End": end}
        )
