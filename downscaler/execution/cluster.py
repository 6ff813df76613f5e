"""Tasks on a Dask cluster. They travel as bytes with their data, so workers need no files."""

import pickle
import warnings
from collections.abc import Generator, Iterator
from concurrent.futures import CancelledError
from functools import lru_cache
from itertools import islice
from typing import Any

from threadpoolctl import threadpool_limits

from downscaler.errors import DownscalerError, InputError
from downscaler.execution.task import Outcome, Task, execute
from downscaler.run_log import RunLogger
from downscaler.version import VERSION, code_digest

log = RunLogger(__name__)

# Taken on import, so that a worker which outlives an upgrade still reports the code that it runs.
_BUILD = f"{VERSION} (code {code_digest()})"
_LEAST_QUEUED = 16  # enough waiting work to make an adaptive cluster grow


def run_on_cluster(
    job: object, tasks: Iterator[Task], address: str
) -> Generator[Outcome, None, None]:
    """Dask gives a dead worker's tasks to another. Its own timeouts and security settings apply."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            "run.scheduler needs Dask. In a clone of downscaler, run: pip install '.[cluster]'"
        ) from None

    try:
        client = distributed.Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise DownscalerError(
            f"run.scheduler: cannot reach {address} ({error}). Start it, or correct the address."
        ) from None
    with client:
        try:
            yield from _outcomes(client, job, tasks)
        except (OSError, CancelledError, distributed.client.ClosedClientError) as error:
            raise DownscalerError(
                f"run.scheduler: lost {address} ({type(error).__name__}). "
                "Run again once it is back: finished days are kept."
            ) from None


def _outcomes(client: Any, job: object, tasks: Iterator[Task]) -> Iterator[Outcome]:
    from distributed import KilledWorker, wait

    def submit(*call: Any) -> Any:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return client.submit(*call, pure=False)

    if not client.nthreads():
        log.info("waiting for the cluster's first worker")
    # Submitted, not scattered, so that the scheduler can restore it when a worker dies.
    shared = submit(bytes, pickle.dumps(job))
    running: dict[Any, str] = {}
    while True:
        room = max(2 * sum(client.nthreads().values()), _LEAST_QUEUED) - len(running)
        for task in islice(tasks, max(room, 0)):
            running[submit(_execute, _BUILD, shared, pickle.dumps(task))] = task.name
        if not running:
            return
        with client.as_current():
            done = wait(list(running), return_when="FIRST_COMPLETED").done
        for future in done:
            name = running.pop(future)
            try:
                yield future.result()
            except KilledWorker:
                yield Outcome(name, failure="its workers kept dying, perhaps for lack of memory")


def _execute(build: str, job: bytes, task: bytes) -> Outcome:
    if build != _BUILD:
        raise DownscalerError(
            f"a Dask worker has downscaler {_BUILD}, and this command has {build}. "
            "Install the same code there, and restart the worker."
        )
    threadpool_limits(1)  # for good, or one thread's task would lift the limit under another's
    return execute(_unpickled(job), pickle.loads(task))


@lru_cache(maxsize=1)
def _unpickled(job: bytes) -> object:
    """Kept from task to task, with all that the job has worked out about its targets."""
    return pickle.loads(job)
