"""Whether a validation's split lets the run see its held-out sites on other days."""

from dataclasses import dataclass

import pandas as pd

from downscaler.config.schema import Config
from downscaler.dataset.sites import named_places
from downscaler.dataset.validation.holdout import fits_held_out_sites
from downscaler.fitting.plan import Plan
from downscaler.run_log import RunLogger

log = RunLogger(__name__)


@dataclass(frozen=True, eq=False)
class Split:
    """`note` is empty unless the split flatters the model's daily scores."""

    note: str
    places: pd.DataFrame  # of the monitors, with their names


def review_split(config: Config, plan: Plan) -> Split:
    """Warn where the split tests less than it seems to."""
    return Split(_note(config, plan), named_places(plan.dataset.monitors))


def _note(config: Config, plan: Plan) -> str:
    redrawn = config.validation and config.validation.redraws_sites
    if not (redrawn and fits_held_out_sites(plan.dataset.monitors, plan.folds)):
        return ""
    step = "year" if config.annual else "day"
    effects = []
    if flattered := plan.settings.shares_days or _borrows(plan):
        how = "shares" if plan.settings.shares_days else "with few monitors borrows"
        effects.append(
            f"model {plan.settings.name} {how} information between {step}s, so it sees the "
            f"held-out sites on other {step}s and its scores may be too good"
        )
    if config.summaries or (config.annual and config.annual.years > 1 and plan.settings.sampled):
        what = "summaries" if config.summaries else "design values"
        effects.append(
            f"a site's {what} have only the {step}s on which it was drawn, and its other "
            f"{step}s are fitted"
        )
    if effects:
        log.warning(
            f"validation.percent draws new sites each {step}: {'; '.join(effects)}. "
            "Add validation.by: site to hold the same sites out throughout"
        )
    return f"saw held-out sites on other {step}s" if flattered else ""


def _borrows(plan: Plan) -> bool:
    return any(fit.lenders for date in plan.dates for fit in plan.task(date).fits)
