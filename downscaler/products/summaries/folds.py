"""What a fold's own readings settle for the summaries of its held-out sites."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from downscaler.dataset.sections import Annual
from downscaler.evaluation.periods import PeriodSummary, Reporting
from downscaler.fitting.plan import Plan
from downscaler.models.settings import Transforms
from downscaler.products.summaries.definitions import DESIGN_VALUES, reporting_of, truncates
from downscaler.stats.distributions.transforms import Log, Transform


@dataclass(frozen=True)
class SummaryRules:
    """What the readings settle, for a run or a fold. `wanted` has each summary under the stem of
    its file."""

    wanted: Mapping[str, PeriodSummary]
    reporting: Reporting
    transforms: Transforms


def fold_rules(
    plan: Plan, wanted: Mapping[str, PeriodSummary], annual: Annual | None
) -> dict[int, SummaryRules]:
    """Empty for a prediction. The levels name columns, so all the folds share them."""
    rules = {}
    for fold, fitted in plan.by_fold.items():
        training, summaries = plan.dataset.fitted_by(fold), dict(wanted)
        if annual and DESIGN_VALUES in wanted:
            update = {"truncate": truncates(annual, training)}
            summaries[DESIGN_VALUES] = wanted[DESIGN_VALUES].model_copy(update=update)
        rules[fold] = SummaryRules(summaries, reporting_of(training), fitted.settings.transform)
    return rules


@dataclass(frozen=True, eq=False)
class _DailyOffsets(Log):
    offsets: np.ndarray

    def inverse(self, z: np.ndarray) -> np.ndarray:
        """Of days by targets by draws, with one of the `offsets` for each day."""
        return np.maximum(np.exp(z) - self.offsets[:, None, None], 0.0)


def transform_of_days(days: Sequence[Transforms], species: str) -> Transform:
    """For a site whose days may be held out by several folds, each with its own log offset."""
    offsets = [transforms.offset_of(species) or 0.0 for transforms in days]
    if len(set(offsets)) == 1:
        return days[0].of_stations(species)
    return _DailyOffsets(np.array(offsets, np.float32))
