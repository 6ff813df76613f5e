"""A run's products, taken together."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import chain
from pathlib import Path

from downscaler.corrections import Correction
from downscaler.fitting.day_summary import FAILED, columns_of
from downscaler.fitting.tasks import Fitted, Wanted
from downscaler.products.base import Delivery, Product, Rows
from downscaler.products.days import FittedDay, HeldDays
from downscaler.products.summaries.product import is_summary
from downscaler.store.folder import Folder
from downscaler.store.ledger import Ledger

DAYS = "days.csv"
_RECORD_BYTES = 8192  # a day's entry in the ledger


@dataclass(frozen=True)
class Products:
    """`basic` is what is wanted of every day, whichever products there are."""

    members: Sequence[Product]
    basic: Wanted

    @property
    def wanted(self) -> Wanted:
        return reduce(lambda wanted, one: one.wants(wanted), self.members, self.basic)

    @property
    def corrections(self) -> list[Correction]:
        return list(dict.fromkeys(chain(*(product.corrections for product in self.members))))

    @property
    def need_fixed_rows(self) -> bool:
        return any(one.needs_fixed_rows for one in self.members)

    def expected_bytes(self, days_to_fit: int, days_held: int) -> int:
        sizes = (one.expected_bytes(days_to_fit, days_held) for one in self.members)
        return int(days_to_fit * _RECORD_BYTES + sum(sizes))

    def pool_names(self) -> list[str]:
        return [name for one in self.members for name in one.pool_names()]

    def day_names(self, date: datetime.date) -> list[str]:
        return [name for one in self.members for name in one.day_names(date)]

    def run_names(self, dates: list[datetime.date]) -> list[str]:
        return [DAYS, *(name for one in self.members for name in one.run_names(dates))]

    def stage_pool(self, fits: Sequence[Fitted], folder: Folder) -> dict[str, Path]:
        into = Delivery(folder.staging)
        for one in self.members:
            one.stage_pool(fits, into)
        return into.files

    def stage_day(self, day: FittedDay, folder: Folder) -> dict[str, Path]:
        into = Delivery(folder.staging)
        for one in self.members:
            one.stage_day(day, into)
        return into.files

    def publish_run(self, ledger: Ledger) -> dict[str, Rows]:
        """Write the files that span the folder's days, and return the small tables by name."""
        rows = {datetime.date.fromisoformat(date): ledger.days[date].row for date in ledger.dates}
        held = HeldDays(ledger.folder.root, [d for d in rows if rows[d]["status"] != FAILED])
        into = Delivery(ledger.folder.staging)
        for one in self.members:
            if held.dates or not one.needs_days:
                one.stage_run(held, into)
        into.small_table(DAYS, list(rows.values()), columns_of(list(rows.values())))
        # A config may drop a summary without --overwrite, so those of earlier runs go too.
        names = [*filter(is_summary, ledger.files), *self.run_names(list(rows))]
        for name in dict.fromkeys(names):
            ledger.publish(name, into.files.get(name))
        return into.rows
