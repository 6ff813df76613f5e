"""Where the tasks run. The outcomes are the same wherever that is."""

from collections.abc import Generator, Iterator
from dataclasses import replace

from downscaler.pipeline.cluster import run_on_cluster
from downscaler.pipeline.processes import run_in_processes
from downscaler.pipeline.sections import Run
from downscaler.pipeline.tasks import Job, Outcome, Task, execute


def run_tasks(
    job: Job, tasks: Iterator[Task], count: int, run: Run
) -> Generator[Outcome, None, None]:
    """With fewer tasks than cores, the spare cores share each task's prediction."""
    if run.scheduler and count:
        return run_on_cluster(job, tasks, run.scheduler)
    workers = min(run.cores, count)
    job = replace(job, threads=run.cores // max(workers, 1))
    if workers > 1:
        return run_in_processes(job, tasks, workers)
    return (execute(job, task) for task in tasks)
