"""Whether a run can be relied on, in a few lines."""

from dataclasses import dataclass

import pandas as pd

from downscaler.reporting.run_folder import RunFolder
from downscaler.stats.samplers.diagnostics import MAX_RHAT, MIN_ESS


@dataclass(frozen=True)
class Verdict:
    """`level` is good, check or bad. `days` lists those that are flagged or failed."""

    level: str
    headline: str
    facts: dict[str, str]
    warnings: list[str]
    days: pd.DataFrame


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def verdict_of(run: RunFolder) -> Verdict:
    days, step, warnings = run.days, run.step, run.record["warnings"]
    odd = days[days["status"] != "ok"]
    failed = int((odd["status"] == "failed").sum())
    flags = odd["status"][odd["status"] != "failed"].value_counts()
    if failed:
        level, headline = "bad", f"{failed:,} of {_count(len(days), step)} failed"
    elif len(odd):
        level = "check"
        headline = f"Finished, with {len(odd):,} of {_count(len(days), step)} flagged"
    elif warnings:
        level, headline = "check", f"Finished, with {_count(len(warnings), 'warning')}"
    else:
        level, headline = "good", f"Finished, with no {step} flagged"

    dropped = [
        f"{count:,} from {source} ({reason.replace('_', ' ')})"
        for source, reasons in run.record["rows_dropped"].items()
        for reason, count in reasons.items()
    ]
    first, last = days["date"].iloc[[0, -1]]
    facts = {
        "Done": f"{len(days) - failed:,} of {_count(len(days), step)}: {first}"
        + f" to {last}" * (first != last),
        "Flagged": "; ".join(f"{n:,} {why.replace('_', ' ')}" for why, n in flags.items())
        or "none",
        "Failed": f"{failed:,}" if failed else "none",
        "Dropped": "; ".join(dropped) or "no rows",
        "Convergence": _convergence(days),
    }
    return Verdict(level, headline, facts, warnings, odd[["date", "status", "monitors", "reason"]])


def _convergence(days: pd.DataFrame) -> str:
    if days["min_ess"].isna().all():
        return "no chain was run"
    ess, rhat = days["min_ess"].min(), days["max_rhat"].max()
    grade = "good" if ess >= MIN_ESS and rhat <= MAX_RHAT else "poor"
    return (
        f"{grade}: lowest effective sample size {ess:,.0f} (at least {MIN_ESS} wanted), "
        f"highest R-hat {rhat:.3f} (at most {MAX_RHAT})"
    )
