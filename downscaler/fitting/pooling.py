"""The fit of what a pooled model's days share, for each fold."""

from collections.abc import Iterator
from contextlib import closing
from functools import partial
from itertools import chain

from threadpoolctl import threadpool_limits

from downscaler.errors import DownscalerError, InputError
from downscaler.execution.dispatch import Workers
from downscaler.execution.task import Task
from downscaler.fitting.day_summary import log_details
from downscaler.fitting.plan import Plan
from downscaler.fitting.tasks import Fitted, Job, PartTask
from downscaler.models.base import Divisible
from downscaler.run_log import RunLogger

log = RunLogger(__name__)


def fit_pools(plan: Plan, seed: int, workers: Workers) -> list[Fitted]:
    """Of a plan that has passed `check_pools`."""
    run_all = partial(_run_all, name=plan.settings.name, seed=seed, workers=workers)
    log.info("fitting the parameters that the days share")
    if not isinstance(plan.model, Divisible):
        fits = run_all(plan.pool_tasks(), len(plan.fold_numbers))
        return sorted(fits.values(), key=lambda fit: fit.fold)

    folds, models = [], []
    for whole in plan.pool_tasks():
        assert isinstance(whole.model, Divisible)
        models.append(whole.model)
        batches = enumerate(whole.model.divide(whole.days))
        folds.append([PartTask(batch, whole.fold, number) for number, batch in batches])
    done, joined = run_all(chain(*folds), sum(map(len, folds))), []
    for model, tasks in zip(models, folds, strict=True):
        with threadpool_limits(1):
            pool = model.join([t.batch for t in tasks], [done.pop(t.name).sample for t in tasks])
        joined.append(Fitted(tasks[0].fold, pool.summary, pool=pool))
    return joined


def _run_all(
    tasks: Iterator[Task], count: int, name: str, seed: int, workers: Workers
) -> dict[str, Fitted]:
    """By the tasks' names. If one fails, so does the run."""
    fits = {}
    with closing(workers.run(Job({}, seed), tasks, count)) as outcomes:
        for outcome in outcomes:
            log_details(outcome)
            if outcome.failure:
                kind = DownscalerError if outcome.details else InputError
                raise kind(f"{name}, {outcome.name}: {outcome.failure}.")
            log.info("%s: %.1f s", outcome.name, outcome.seconds)
            fits[outcome.name] = outcome.results[0]
    return fits
