"""A day's line of days.csv, and the warnings that go with it."""

import logging
from typing import Any

import numpy as np

from downscaler.pipeline.tasks import WILD_RATIO, Fitted, Outcome

log = logging.getLogger(__name__)
progress_log = logging.getLogger("downscaler.progress")

FAILED = "failed"
_FIRST, _LAST = ["date", "status", "monitors"], ["min_ess", "max_rhat", "reason"]


def columns_of(rows: list[dict[str, Any]]) -> list[str]:
    own = dict.fromkeys(key for row in rows for key in row if key not in _FIRST + _LAST)
    return [*_FIRST, *own, *_LAST]


def summarise_day(outcome: Outcome, monitors: int) -> dict[str, Any]:
    """With several folds: the mean of their estimates, and the worst of their diagnostics."""
    row: dict[str, Any] = {"date": str(outcome.date), "status": "ok", "monitors": monitors}
    for detail in outcome.details:
        log.debug("%s: %s", outcome.date, detail)
    if outcome.failure:
        log.error("%s failed: %s", outcome.date, outcome.failure)
        return row | {"status": FAILED, "reason": " ".join(outcome.failure.split())}

    # Imported here since it takes a second, which passes while the workers fit their first days.
    from downscaler.stats.diagnostics import convergence

    fits = outcome.fitted
    estimates = [_estimates(fit) for fit in fits]
    row |= {name: float(np.mean([one[name] for one in estimates])) for name in estimates[0]}
    mixing = convergence(draws for fit in fits for draws in fit.draws.values())
    row |= {"min_ess": float(np.round(mixing.min_ess)), "max_rhat": round(mixing.max_rhat, 4)}
    reasons = []
    if mixing.poor:
        row["status"] = "poor_convergence"
        reasons.append(f"lowest ESS {mixing.min_ess:.0f}, highest R-hat {mixing.max_rhat:.2f}")
        log.warning("%s: poor convergence (%s); raise mcmc.draws", outcome.date, reasons[0])
    if any(fit.borrowed for fit in fits):
        row["status"] = "few_monitors" if monitors else "no_monitors"
        reasons.insert(0, "the prior comes from other days or from the grid")
    if any(fit.wild for fit in fits):
        row["status"] = "implausible"
        reasons.insert(0, f"some uncertainties are over {WILD_RATIO} times the highest reading")
        log.warning("%s: %s; look for outliers, or try another transform", outcome.date, reasons[0])
    progress_log.info(
        "%s: %s, %d monitors, %.1f s", outcome.date, row["status"], monitors, outcome.seconds
    )
    return row | {"reason": "; ".join(reasons)}


def _estimates(fit: Fitted) -> dict[str, float]:
    return fit.fixed | {name: draws.mean() for name, draws in fit.draws.items()}
