"""The start of a run: which days it has still to fit, and a folder that is ready for them."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from downscaler.dataset.validation.folds import WITHIN_FOLDS
from downscaler.dataset.zeros import OFFSET
from downscaler.fitting.fingerprints import (
    day_fingerprint,
    held_fingerprint,
    locations_fingerprint,
    run_fingerprint,
)
from downscaler.fitting.plan import Plan
from downscaler.pipeline.stored_fits import StoredFits
from downscaler.products.collection import Products
from downscaler.run_log import RunLogger
from downscaler.store.keeping import check_kept_days, is_current, outdated_days
from downscaler.store.ledger import POOLED, Ledger
from downscaler.store.posteriors import has_posterior
from downscaler.store.room import check_room

log = RunLogger(__name__)

_MADE_ANEW = "%d stored day(s) are made anew, because %s"
_OTHER_INPUTS = "their inputs, as now read, differ from those that they were made from"


@dataclass(frozen=True)
class Missing:
    """The fingerprint of each day to fit, and of the pooled fit if it is needed."""

    days: dict[datetime.date, str]
    pooled: str | None


def admit_run(
    settings: Mapping[str, Any],
    plan: Plan,
    products: Products,
    ledger: Ledger,
    seed: int,
    hold: bool,
    stored: StoredFits | None = None,
) -> Missing:
    """Say what the folder lacks, or refuse a run that the model or the disk can't hold.

    It writes nothing, so `check` calls it too. A prediction has the `stored` fits of its source.
    """
    ledger.corrections = (*plan.settings.corrections, *products.corrections)
    ledger.basis = {"units": plan.dataset.units}
    targets = plan.targets if products.need_fixed_rows else None
    if targets and (targets.dates is None or targets.areas or targets.cohort):
        ledger.basis["locations"] = locations_fingerprint(targets)
    offsets = {fold: plan.settings_of(fold).transform.offset for fold in plan.fold_numbers}
    if offset := _agreed(offsets):  # which may follow from the readings
        ledger.corrections, settings = (*ledger.corrections, OFFSET), {**settings, "offset": offset}
    if plan.settings.transform.stations == "log" and (
        products.wanted.residuals or (plan.settings.can_hold and plan.targets)
    ):
        ledger.basis["offsets"] = str(offset) if offset else None
    if plan.dataset.conversion != 1:  # the gas, and so the factor, may come from the file
        settings = {**settings, "conversion": plan.dataset.conversion}
    by_fold = {fold: fitted.limits for fold, fitted in plan.by_fold.items()}
    if limits := _agreed(by_fold or {0: products.wanted.limits}):  # as these do
        settings = {**settings, "limits": limits}
    leaked = _leaked_days(plan, ledger, limits != products.wanted.limits)
    held = stored.held_fingerprint if stored else _held(ledger) if hold else None
    missing = _missing(settings, plan, ledger, held, leaked)
    if missing.pooled and not (stored and stored.pool):
        plan.check_pools(seed)
    refitted = set(map(str, missing.days))
    days_held = len(refitted if ledger.overwrite else refitted.union(ledger.dates))
    needed = products.expected_bytes(len(refitted), days_held)
    replaced = ledger.files if ledger.overwrite else _day_names(products, missing)
    check_room(ledger.folder, needed, replaced)
    return missing


def begin_run(plan: Plan, products: Products, missing: Missing, ledger: Ledger) -> None:
    """Make the folder ready."""
    refitted = set(map(str, missing.days))
    if not ledger.overwrite:
        # A validation forgets the days that are gone, so those need no check.
        held = set(ledger.dates) & set(map(str, plan.possible_dates))
        check_kept_days(ledger, (set(ledger.dates) if plan.targets else held) - refitted)

    names = _day_names(products, missing)
    ledger.begin(
        products.run_names(plan.dates), names + products.pool_names() * bool(missing.pooled)
    )
    _settle_gone_days(plan, ledger)
    # Only now, since most days that were stored without it are right, and are kept.
    ledger.corrections = (*ledger.corrections, *[WITHIN_FOLDS] * bool(plan.by_fold))


def _agreed(by_fold: Mapping[int, Any]) -> Any:
    """The value that every fold has; or if they differ, each one's."""
    first, *rest = by_fold.values()
    return first if all(value == first for value in rest) else dict(by_fold)


def _leaked_days(plan: Plan, ledger: Ledger, limits_differ: bool) -> set[str]:
    """The stored days of a validation that may have been made from rules that saw its held-out
    values. Their fingerprints say which of them were."""
    dataset = plan.dataset
    earlier = {
        date for date in ledger.dates if WITHIN_FOLDS.name not in ledger.days[date].corrections
    }
    if not (dataset.folds and earlier) or ledger.overwrite:
        return set()
    any_zeros = plan.settings.transform.stations == "log" and dataset.monitors["value"].min() <= 0
    differs = any_zeros or limits_differ or dataset.folds.leaves_any_out
    return earlier if differs or len(dataset.suspects) else set()


def _day_names(products: Products, missing: Missing) -> list[str]:
    return [name for date in missing.days for name in products.day_names(date)]


def _held(ledger: Ledger) -> str | None:
    """The fingerprint of the folder's pooled fit, if it has one that can still be used."""
    record = ledger.days.get(POOLED)
    if record and is_current(ledger, POOLED, record.fingerprint):
        changed = [k for k in ("units", "offsets") if record.basis.get(k) != ledger.basis.get(k)]
        if not changed:
            return record.fingerprint
        log.warning(f"the pooled fit is made anew, since the {changed[0]} have changed")
    elif not ledger.overwrite and ledger.dates:
        log.warning("the folder's pooled fit is missing or out of date, and is made anew")
    return None


def _missing(
    settings: Mapping[str, Any], plan: Plan, ledger: Ledger, held: str | None, leaked: set[str]
) -> Missing:
    whole, pooled = held or run_fingerprint(settings, plan), plan.settings.sampled == "pooled"
    shared = held_fingerprint(settings, plan, whole) if plan.settings.can_hold else whole
    # Days held from outside run.dates must come from the same method and pooled fit as the rest.
    also = set(ledger.days) if pooled and not ledger.overwrite else set()
    corrected: set[str] = set()
    for correction, stale in outdated_days(ledger).items():
        log.warning(_MADE_ANEW, len(stale), correction.reason)
        corrected |= stale
    also |= corrected | leaked
    dates = sorted({*plan.dates, *(date for date in plan.possible_dates if str(date) in also)})
    prints = {date: day_fingerprint(shared, plan.task(date), plan) for date in dates}
    days = {date: prints[date] for date in dates if not is_current(ledger, str(date), prints[date])}
    changed = _changed_days(ledger, days) - corrected
    if changed & leaked:
        log.warning(_MADE_ANEW, len(changed & leaked), WITHIN_FOLDS.reason)
    if changed - leaked:
        log.info(_MADE_ANEW, len(changed - leaked), _OTHER_INPUTS)
    if kept := len(dates) - len(days):
        log.info("days up to date: %d; to fit: %d", kept, len(days))
    # A validation stores no pooled fit, and nor did earlier formats, so a day needs it anew.
    lacking = not is_current(ledger, POOLED, whole) or (days and not has_posterior(ledger, POOLED))
    return Missing(days, whole if pooled and lacking else None)


def _changed_days(ledger: Ledger, fingerprints: Mapping[datetime.date, str]) -> set[str]:
    """Those that the folder holds, and did not fail, under another fingerprint."""
    stored = {} if ledger.overwrite else ledger.days
    return {
        record.date
        for date, fingerprint in fingerprints.items()
        if (record := stored.get(str(date))) and record.files and record.fingerprint != fingerprint
    }


def _settle_gone_days(plan: Plan, ledger: Ledger) -> None:
    gone = sorted(set(ledger.dates) - set(map(str, plan.possible_dates)))
    if plan.targets is None:  # scores must be those of today's inputs
        for name in gone:
            ledger.forget(name)
    elif gone:
        log.warning(
            f"the folder keeps {len(gone)} day(s) that the inputs no longer have, "
            f"from {gone[0]}; --overwrite removes them"
        )
