"""A day's line of days.csv, and the warnings that go with it."""

import datetime
from collections.abc import Sequence
from typing import Any

import numpy as np

from downscaler.execution.task import Outcome
from downscaler.fitting.tasks import IMPLAUSIBLE_RATIO, Fitted
from downscaler.run_log import RunLogger
from downscaler.stats.samplers.diagnostics import convergence

log = RunLogger(__name__)
progress_log = RunLogger("downscaler.progress")

FAILED = "failed"
_FIRST, _LAST = ["date", "status", "monitors"], ["min_ess", "max_rhat", "reason"]


def columns_of(rows: list[dict[str, Any]]) -> list[str]:
    """The header of days.csv, with the model's parameters between the fixed columns."""
    parameters = dict.fromkeys(key for row in rows for key in row if key not in _FIRST + _LAST)
    return [*_FIRST, *parameters, *_LAST]


def log_details(outcome: Outcome) -> None:
    for detail in outcome.details:
        log.debug("%s: %s", outcome.name, detail)


def summarise_chains(name: str, fits: Sequence[Fitted]) -> dict[str, Any]:
    """With several folds: the mean of their estimates, and the worst of their diagnostics."""
    row: dict[str, Any] = {"status": "ok", "reason": ""}
    summaries = [fit.summary for fit in fits]
    if not summaries[0].draws:
        return row
    estimates = [
        summary.fixed
        | {k: draws.mean() for k, draws in summary.draws.items() if k not in summary.unlisted}
        for summary in summaries
    ]
    keys = sorted(estimates[0], key=lambda key: key != "range_km")
    row |= {key: float(np.mean([estimate[key] for estimate in estimates])) for key in keys}
    mixing = convergence(
        draws
        for summary in summaries
        for key, draws in summary.draws.items()
        if key not in summary.discrete
    )
    row |= {"min_ess": float(np.round(mixing.min_ess)), "max_rhat": round(mixing.max_rhat, 4)}
    if mixing.poor:
        row["status"] = "poor_convergence"
        row["reason"] = f"lowest ESS {mixing.min_ess:.0f}, highest R-hat {mixing.max_rhat:.2f}"
        log.warning("%s: poor convergence (%s); raise mcmc.draws", name, row["reason"])
    return row


def summarise_day(outcome: Outcome, monitors: int, pooled: dict[str, Any] | None) -> dict[str, Any]:
    """`pooled` sums up the chains that a pooled model's days share."""
    row: dict[str, Any] = {"date": outcome.name, "monitors": monitors}
    log_details(outcome)
    if outcome.failure:
        log.error("%s failed: %s", outcome.name, outcome.failure)
        return row | {"status": FAILED, "reason": " ".join(outcome.failure.split())}

    row |= pooled or summarise_chains(outcome.name, outcome.results)
    reasons = [row["reason"]]
    if any(fit.summary.borrowed for fit in outcome.results):
        row["status"] = "few_monitors" if monitors else "no_monitors"
        reasons.insert(0, "the fit leans on other days or on the grid")
    if any(fit.implausible for fit in outcome.results):
        row["status"] = "implausible"
        reasons.insert(0, f"some uncertainties are over {IMPLAUSIBLE_RATIO} times a high reading")
        log.warning(
            f"{outcome.name}: {reasons[0]}. This model has one variance for the whole region, so a "
            "few very high readings widen it everywhere: try another transform"
        )
    progress_log.info(
        "%s: %s, %d monitors, %.1f s", outcome.name, row["status"], monitors, outcome.seconds
    )
    return row | {"reason": "; ".join(filter(None, reasons))}


def labelled_date(label: object) -> datetime.date:
    """The date of a row of days.csv. A year is dated 1 January."""
    return datetime.date.fromisoformat(f"{label}-01-01"[:10])
