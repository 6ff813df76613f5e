"""The middle of a run: the pooled fit if the model has one, then each missing day."""

import datetime
import logging
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import replace
from itertools import chain
from typing import Any

from threadpoolctl import threadpool_limits

from downscaler.errors import DownscalerError, InputError
from downscaler.models.base import Divisible, FitError, Model, PooledModel
from downscaler.pipeline.config import Config
from downscaler.pipeline.day_summary import log_details, summarise_chains, summarise_day
from downscaler.pipeline.execution import run_tasks
from downscaler.pipeline.ledger import POOLED, Ledger
from downscaler.pipeline.products import Products
from downscaler.pipeline.resume import Missing
from downscaler.pipeline.tasks import Fitted, Job, PartTask, Task, Wanted

log = logging.getLogger(__name__)

Progress = Callable[[int, int], None]


def fit_missing(missing: Missing, products: Products, ledger: Ledger, progress: Progress) -> None:
    config, plan, days = products.config, products.plan, missing.days
    models: dict[int, Model] = {}
    pooled: dict[str, Any] | None = None
    if not isinstance(plan.model, PooledModel):
        models = dict.fromkeys(plan.fold_numbers, plan.model)
    elif missing.pooled:
        fits = _fit_pools(plan.model, products)
        models = {fit.fold: fit.pool for fit in fits if fit.pool}
        pooled = summarise_chains(POOLED, fits)
        ledger.add(POOLED, missing.pooled, pooled, products.stage_chains(POOLED, fits))

    targets = plan.targets.sites() if plan.targets and plan.targets.dates is None else None
    output, scale = config.output, config.model.transform.stations
    wanted = Wanted(
        output.point,
        config.annual is not None,
        output.quantiles,
        output.thresholds,
        output.bias,
        scale if products.summaries else None,
    )
    job = Job(models, config.mcmc.seed, targets, wanted)
    progress(0, len(days))
    with closing(run_tasks(job, map(plan.task, days), len(days), config.run)) as outcomes:
        for done, outcome in enumerate(outcomes, 1):
            date = datetime.date.fromisoformat(outcome.name)
            row = summarise_day(
                replace(outcome, name=str(config.label(date))), len(plan.rows(date)), pooled
            )
            ledger.add(outcome.name, days[date], row, products.stage_day(date, outcome))
            progress(done, len(days))


def _fit_pools(model: PooledModel, products: Products) -> list[Fitted]:
    config, plan = products.config, products.plan
    log.info("fitting the parameters that the days share")
    if not isinstance(model, Divisible):
        fits = _run_all(plan.pool_tasks(model), len(plan.fold_numbers), config)
        return sorted(fits.values(), key=lambda fit: fit.fold)

    folds = []
    for whole in plan.pool_tasks(model):
        try:
            parts = model.divide(whole.days)
        except FitError as error:
            raise InputError(f"{config.model.name}, {whole.name}: {error}.") from None
        folds.append([PartTask(part, whole.fold, number) for number, part in enumerate(parts)])
    done, joined = _run_all(chain(*folds), sum(map(len, folds)), config), []
    for tasks in folds:
        with threadpool_limits(1):
            pool = model.join([t.part for t in tasks], [done.pop(t.name).sample for t in tasks])
        joined.append(Fitted(tasks[0].fold, pool.summary, pool=pool))
    return joined


def _run_all(tasks: Iterator[Task], count: int, config: Config) -> dict[str, Fitted]:
    """By the tasks' names. If one fails, so does the run."""
    fits = {}
    with closing(run_tasks(Job({}, config.mcmc.seed), tasks, count, config.run)) as outcomes:
        for outcome in outcomes:
            log_details(outcome)
            if outcome.failure:
                kind = DownscalerError if outcome.details else InputError
                raise kind(f"{config.model.name}, {outcome.name}: {outcome.failure}.")
            log.info("%s: %.1f s", outcome.name, outcome.seconds)
            fits[outcome.name] = outcome.fitted[0]
    return fits
