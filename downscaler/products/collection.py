"""A run's products, taken together."""

import datetime
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import chain
from pathlib import Path

from downscaler.corrections import Correction
from downscaler.fitting.day_summary import FAILED, columns_of
from downscaler.fitting.prediction import Wanted
from downscaler.fitting.tasks import Fitted
from downscaler.products.base import Delivery, Product, Rows
from downscaler.products.days import FittedDay, HeldDays
from downscaler.products.summaries.product import is_summary
from downscaler.store.folder import Folder
from downscaler.store.ledger import Ledger

DAYS = "days.csv"
_RECORD_BYTES = 8192  # a day's entry in the ledger


@dataclass(frozen=True)
class Products:
    """`members` may be in any order. `basic` is what is wanted of every day, whichever they are."""

    members: Sequence[Product]
    basic: Wanted

    @property
    def wanted(self) -> Wanted:
        return reduce(lambda wanted, product: product.wants(wanted), self.members, self.basic)

    @property
    def corrections(self) -> list[Correction]:
        return list(dict.fromkeys(chain(*(product.corrections for product in self.members))))

    @property
    def need_fixed_rows(self) -> bool:
        return any(product.needs_fixed_rows for product in self.members)

    def expected_bytes(self, days_to_fit: int, days_held: int) -> int:
        sizes = (product.expected_bytes(days_to_fit, days_held) for product in self.members)
        return int(days_to_fit * _RECORD_BYTES + sum(sizes))

    def pool_names(self) -> list[str]:
        return [name for product in self.members for name in product.pool_names()]

    def day_names(self, date: datetime.date) -> list[str]:
        return [name for product in self.members for name in product.day_names(date)]

    def run_names(self, dates: list[datetime.date]) -> list[str]:
        return [DAYS, *(name for product in self.members for name in product.run_names(dates))]

    def stage_pool(self, fits: Sequence[Fitted], folder: Folder) -> dict[str, Path]:
        return self._stage(folder, lambda product, into: product.stage_pool(fits, into)).files

    def stage_day(self, day: FittedDay, folder: Folder) -> dict[str, Path]:
        return self._stage(folder, lambda product, into: product.stage_day(day, into)).files

    def _stage(self, folder: Folder, step: Callable[[Product, Delivery], None]) -> Delivery:
        """Each product gets an empty delivery, so that none can come to rely on another's."""
        whole = Delivery(folder.staging)
        for product in self.members:
            step(product, into := Delivery(folder.staging))
            whole.files |= into.files
            whole.rows |= into.rows
        return whole

    def publish_run(self, ledger: Ledger) -> dict[str, Rows]:
        """Write the files that span the folder's days, and return the small tables by name."""
        rows = {datetime.date.fromisoformat(date): ledger.days[date].row for date in ledger.dates}
        held = HeldDays(ledger.folder.root, [d for d in rows if rows[d]["status"] != FAILED])
        ready = replace(self, members=[p for p in self.members if held.dates or not p.needs_days])
        into = ready._stage(ledger.folder, lambda product, into: product.stage_run(held, into))
        into.small_table(DAYS, list(rows.values()), columns_of(list(rows.values())))
        # A config may drop a summary without --overwrite, so those of earlier runs go too.
        names = [*filter(is_summary, ledger.files), *self.run_names(list(rows))]
        for name in dict.fromkeys(names):
            ledger.publish(name, into.files.get(name))
        return into.rows
