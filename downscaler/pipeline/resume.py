"""Which days a run has still to fit, and whether the disk has room for them."""

import datetime
import logging
import shutil
from dataclasses import dataclass

from downscaler.errors import DownscalerError, InputError
from downscaler.pipeline.day_summary import FAILED
from downscaler.pipeline.fingerprints import basis_of, day_fingerprint, run_fingerprint
from downscaler.pipeline.ledger import POOLED, Ledger
from downscaler.pipeline.products import Products
from downscaler.pipeline.sizes import expected_bytes, spell

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Missing:
    """The fingerprint of each day to fit, and of the pooled fit if it is needed."""

    days: dict[datetime.date, str]
    pooled: str | None


def begin_run(products: Products, ledger: Ledger) -> Missing:
    """Make the folder ready, and say what it lacks."""
    config, plan = products.config, products.plan
    shared = run_fingerprint(config, plan)

    def is_done(name: str, fingerprint: str) -> bool:
        record = None if ledger.overwrite else ledger.days.get(name)
        current = record and record.fingerprint == fingerprint and record.row["status"] != FAILED
        return bool(record and current and ledger.is_intact(record))

    dates = set(plan.dates)
    if config.model.sampled == "pooled" and not ledger.overwrite:
        # Days held from outside run.dates must come from the same pooled fit as the rest.
        dates |= {date for date in plan.possible_dates if str(date) in ledger.days}
    prints = {date: day_fingerprint(shared, plan.task(date), plan) for date in sorted(dates)}
    missing = {date: one for date, one in prints.items() if not is_done(str(date), one)}
    pooled = config.model.sampled == "pooled" and (missing or not is_done(POOLED, shared))
    if kept := len(dates) - len(missing):
        log.info("days up to date: %d; to fit: %d", kept, len(missing))

    ledger.basis = basis_of(config, plan)
    if not ledger.overwrite:
        _check_kept_days(ledger, set(ledger.dates) - set(map(str, missing)))
    _check_room(products, ledger, list(missing))
    names = [name for date in missing for name in products.day_names(date)]
    names += products.chain_names(POOLED, plan.fold_numbers) if pooled else []
    ledger.begin(products.run_names(plan.dates), names)
    gone = sorted(set(ledger.dates) - set(map(str, plan.possible_dates)))
    if config.validation:  # scores must be those of today's inputs
        for name in gone:
            ledger.forget(name)
    elif gone:
        log.warning(
            f"the folder keeps {len(gone)} day(s) that the inputs no longer have, "
            f"from {gone[0]}; --overwrite removes them"
        )
    return Missing(missing, shared if pooled else None)


def _check_kept_days(ledger: Ledger, dates: set[str]) -> None:
    for record in (ledger.days[date] for date in sorted(dates)):
        for what, value in ledger.basis.items():
            if record.files and record.basis.get(what) != value:
                raise InputError(
                    f"the output folder holds {record.date} with other {what}, and this run would "
                    "not refit it. Fit all the folder's days, or use --overwrite or another folder."
                )


def _check_room(products: Products, ledger: Ledger, dates: list[datetime.date]) -> None:
    root = products.folder.root
    held = set(map(str, dates)) if ledger.overwrite else {*ledger.dates, *map(str, dates)}
    needed = expected_bytes(products.config, products.plan, len(dates), len(held))
    replaced = [name for date in dates for name in products.day_names(date)]
    paths = [root / name for name in (ledger.files if ledger.overwrite else replaced)]
    free = shutil.disk_usage(root).free + sum(
        path.stat().st_size for path in paths if path.exists()
    )
    if needed > free:
        raise DownscalerError(
            f"the results need about {spell(needed)}, but the disk of {root} has {spell(free)} "
            "free. Make room, choose another output folder, or fit fewer days with run.dates."
        )
