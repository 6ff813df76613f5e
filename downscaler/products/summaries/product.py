"""The files of summaries, and what each day stores for them."""

import datetime
from dataclasses import dataclass, replace
from pathlib import Path

import pyarrow as pa

from downscaler.corrections import Correction
from downscaler.fitting.plan import Plan
from downscaler.fitting.prediction import Wanted
from downscaler.products.base import Delivery, Product, Rows
from downscaler.products.days import FittedDay, HeldDays, marginals_name
from downscaler.products.sizes import RowSizes
from downscaler.products.summaries.definitions import DESIGN_VALUES
from downscaler.products.summaries.summariser import Summarising, as_held_out
from downscaler.products.validation import score_rows
from downscaler.run_log import RunLogger
from downscaler.stats.distributions import copula

log = RunLogger(__name__)

SUMMARY_SCORES = "summary_scores.csv"
_ROW_BYTES = 80


def is_summary(name: str) -> bool:
    return Path(name).name.startswith(("Summary_", DESIGN_VALUES, SUMMARY_SCORES))


@dataclass(frozen=True)
class Summaries(Product):
    corrections = (
        Correction(
            "lasting-errors",
            "summaries now learn from each day's residuals how much of a place's error lasts, "
            "and those days did not store any",
        ),
    )

    plan: Plan
    summarising: Summarising
    sizes: RowSizes

    @property
    def needs_fixed_rows(self) -> bool:
        return self.plan.targets is not None and self.plan.targets.dates is None

    @property
    def needs_tables(self) -> bool:
        return not self.needs_fixed_rows

    def wants(self, wanted: Wanted) -> Wanted:
        return replace(wanted, marginals=self.plan.settings.transform.stations)

    def expected_bytes(self, days_to_fit: int, days_held: int) -> float:
        periods = self.summarising.periods(self.plan.dates)
        marginals = days_to_fit * 4 * copula.MARGINAL_WIDTH
        return self.sizes.rows * (marginals + periods * (self.sizes.text + _ROW_BYTES))

    def day_names(self, date: datetime.date) -> list[str]:
        return [marginals_name(date)]

    def stage_day(self, day: FittedDay, into: Delivery) -> None:
        into.array(marginals_name(day.date), day.in_file_order([fit.marginals for fit in day.fits]))

    def name(self, stem: str) -> str:
        return f"{'RESULTS' if self.plan.targets else 'VALIDATION'}/{stem}.csv"

    def run_names(self, dates: list[datetime.date]) -> list[str]:
        scores = [SUMMARY_SCORES] * (not self.plan.targets)
        return [*map(self.name, self.summarising.wanted), *scores]

    def stage_run(self, held: HeldDays, into: Delivery) -> None:
        plan, summariser = self.plan, self.summarising.of(held)
        scores: Rows = []
        if plan.targets and self.needs_fixed_rows:
            for stem, tables in summariser.at_targets(plan.targets).items():
                into.csv(self.name(stem), tables)
        else:
            for stem, table in summariser.by_series().items():
                into.csv(self.name(stem), [pa.Table.from_pandas(table)])
                if not plan.targets and len(scored := table.dropna(subset="Prediction")):
                    rows = score_rows(plan, as_held_out(scored))
                    scores += [{"summary": stem} | row for row in rows]
        if scores:
            into.small_table(SUMMARY_SCORES, scores)
        for stem in self.summarising.wanted:
            if (name := self.name(stem)) in into.files:
                continue
            why = "the run has too few consecutive years, or days in a period"
            if stem in summariser.windows(held.dates):  # the run has them, but no one place has
                why = f"no one site {'has values' if plan.targets else 'is held out'} in enough "
                why += "consecutive years, or days in a period"
            log.warning("no %s: %s", name, why)
