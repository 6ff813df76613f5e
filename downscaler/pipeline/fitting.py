"""The middle of a run: the pooled fit if the model has one, then each missing day."""

import datetime
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from typing import Any, cast

from downscaler.config.schema import Config
from downscaler.execution.dispatch import Workers
from downscaler.fitting.day_summary import summarise_chains, summarise_day
from downscaler.fitting.plan import Plan
from downscaler.fitting.pooling import fit_pools
from downscaler.fitting.tasks import DayTask, Fitted, Job
from downscaler.models.base import Model, PooledModel
from downscaler.models.stored import Storable, StoredArrays
from downscaler.pipeline.resume import Missing
from downscaler.pipeline.stored_fits import StoredFits
from downscaler.products.collection import Products
from downscaler.products.days import FittedDay
from downscaler.run_log import RunLogger
from downscaler.store.ledger import POOLED, Ledger

log = RunLogger(__name__)

Progress = Callable[[int, int], None]


def fit_missing(
    config: Config,
    plan: Plan,
    products: Products,
    missing: Missing,
    ledger: Ledger,
    progress: Progress,
    stored: StoredFits | None,
) -> None:
    """Draws are taken from `stored` where it has them, and are otherwise sampled."""
    workers, seed = Workers(config.run.cores, config.run.scheduler), config.mcmc.seed
    served = stored.days(list(missing.days)) if stored and missing.days else set()
    models: dict[int, Model] = {}
    pooled: dict[str, Any] | None = None
    if not isinstance(plan.model, PooledModel):
        models = {fold: cast(Model, plan.model_of(fold)) for fold in plan.fold_numbers}
    elif missing.pooled:
        pool = stored and stored.pool
        fits = [Fitted(0, pool.summary, pool=pool)] if pool else fit_pools(plan, seed, workers)
        if plan.targets and isinstance(plan.model, Storable):
            # Restored from its arrays, so that later runs predict from the very same numbers.
            arrays = plan.model.stored(fits[0].pool)
            pool = plan.model.restored(StoredArrays(arrays), fits[0].summary)
            fits = [replace(fits[0], pool=pool, stored=arrays)]
        models = {fit.fold: fit.pool for fit in fits if fit.pool}
        pooled = summarise_chains(POOLED, fits)
        ledger.add(POOLED, missing.pooled, pooled, products.stage_pool(fits, ledger.folder))
    elif missing.days:
        log.info("the stored pooled fit is used")
        models = {0: StoredFits(ledger, plan, held=True).restored(POOLED)}
        pooled = ledger.days[POOLED].row

    def task(date: datetime.date) -> DayTask:
        planned = plan.task(date)
        if not (stored and date in served):
            return planned
        fit = replace(planned.fits[0], lenders=(), stored=stored.arrays(date))
        return replace(planned, fits=(fit,))

    targets = plan.targets.sites() if plan.targets and plan.targets.dates is None else None
    limits = {fold: fitted.limits for fold, fitted in plan.by_fold.items()}
    job, days = Job(models, seed, targets, products.wanted, limits), missing.days
    progress(0, len(days))
    with closing(workers.run(job, map(task, days), len(days))) as outcomes:
        for done, outcome in enumerate(outcomes, 1):
            date = datetime.date.fromisoformat(outcome.name)
            labelled = replace(outcome, name=str(plan.label(date)))
            row = summarise_day(labelled, len(plan.rows(date)), pooled)
            day = FittedDay(plan, date, outcome.results)
            staged = {} if outcome.failure else products.stage_day(day, ledger.folder)
            ledger.add(outcome.name, days[date], row, staged)
            progress(done, len(days))
