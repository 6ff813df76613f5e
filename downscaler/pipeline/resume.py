"""Which days a run has still to fit, and whether the disk has room for them."""

import datetime
import logging
import shutil

from downscaler.errors import DownscalerError
from downscaler.pipeline.day_summary import FAILED
from downscaler.pipeline.fingerprints import day_fingerprint, run_fingerprint
from downscaler.pipeline.ledger import Ledger
from downscaler.pipeline.products import Products
from downscaler.pipeline.sizes import expected_bytes, spell

log = logging.getLogger(__name__)


def begin_run(products: Products, ledger: Ledger) -> dict[datetime.date, str]:
    """Make the folder ready, and give the fingerprint of each day to fit."""
    config, plan = products.config, products.plan
    shared, missing = run_fingerprint(config, plan), {}
    for date in plan.dates:
        fingerprint = day_fingerprint(shared, plan.task(date), plan)
        record = None if ledger.overwrite else ledger.days.get(str(date))
        current = record and record.fingerprint == fingerprint and record.row["status"] != FAILED
        if not (record and current and ledger.is_intact(record)):
            missing[date] = fingerprint
    if kept := len(plan.dates) - len(missing):
        log.info("days up to date: %d; to fit: %d", kept, len(missing))

    _check_room(products, ledger, list(missing))
    ledger.begin(
        products.run_names(plan.dates),
        [name for date in missing for name in products.day_names(date)],
    )
    gone = sorted(ledger.days.keys() - set(map(str, plan.possible_dates)))
    if config.validation:  # scores must be those of today's inputs
        for name in gone:
            ledger.forget(name)
    elif gone:
        log.warning(
            f"the folder keeps {len(gone)} day(s) that the inputs no longer have, "
            f"from {gone[0]}; --overwrite removes them"
        )
    return missing


def _check_room(products: Products, ledger: Ledger, dates: list[datetime.date]) -> None:
    root = products.folder.root
    held = set(map(str, dates)) if ledger.overwrite else {*ledger.days, *map(str, dates)}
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
