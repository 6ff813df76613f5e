"""Tasks shared among local processes.

The standard library's pools fail every task when one worker dies, leave workers behind when the
parent is killed, and re-run the caller's script. Plain subprocesses on pipes do none of that.
"""

import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import contextmanager, suppress
from itertools import islice

from downscaler.execution.task import Outcome, Task
from downscaler.run_log import RunLogger

log = RunLogger(__name__)

_ATTEMPTS = 2
_ONE_THREAD = dict.fromkeys(["OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"], "1")
# Else glibc hands each large array back to the system, and the next one faults in page by page.
_KEEP_PAGES = {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**26)}
_spares: "list[subprocess.Popen[bytes]]" = []


class _Worker:
    """A process that is started when needed, and again if it dies."""

    def __init__(self, job: bytes) -> None:
        self._job = job
        self._process: subprocess.Popen[bytes] | None = None
        self._lock = threading.Lock()
        self._closed = False

    def run(self, task: Task) -> Outcome:
        for _ in range(_ATTEMPTS):
            with self._lock:
                if self._closed:
                    break
                greeting = b"" if self._process else self._job
                process = self._process = self._process or _take_spare() or _start()
            assert process.stdin and process.stdout
            try:
                process.stdin.write(greeting + pickle.dumps(task, pickle.HIGHEST_PROTOCOL))
                process.stdin.flush()
                return pickle.load(process.stdout)
            except (OSError, ValueError, EOFError, pickle.UnpicklingError):
                self._stop()
                if not self._closed:
                    log.warning("%s: its worker died (code %s)", task.name, process.returncode)
        return Outcome(task.name, failure="its worker died twice, perhaps for lack of memory")

    def close(self) -> None:
        self._closed = True
        self._stop()

    def _stop(self) -> None:
        with self._lock:
            if self._process:
                _end(self._process)
            self._process = None


@contextmanager
def spare_worker(modules: Sequence[str]) -> Iterator[None]:
    """Start a worker now, to import `modules` on another core while this process does its own."""
    _spares.append(_start(*modules))
    try:
        yield
    finally:
        dismiss_spare()


def has_spare() -> bool:
    return bool(_spares)


def dismiss_spare() -> None:
    if process := _take_spare():
        _end(process)


def _take_spare() -> "subprocess.Popen[bytes] | None":
    try:
        return _spares.pop()
    except IndexError:
        return None


def _end(process: "subprocess.Popen[bytes]") -> None:
    process.kill()
    with suppress(OSError):
        process.__exit__(None, None, None)
    process.wait()


def _start(*modules: str) -> "subprocess.Popen[bytes]":
    paths = os.pathsep.join(map(os.path.abspath, sys.path))
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "downscaler.execution.worker", *modules],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=_KEEP_PAGES | dict(os.environ) | _ONE_THREAD | {"PYTHONPATH": paths},
    )


def run_in_processes(
    job: object, tasks: Iterator[Task], count: int, threads: int
) -> Generator[Outcome, None, None]:
    """Outcomes as they finish. Tasks are drawn a few at a time, so memory stays bounded."""
    pickled = pickle.dumps((job, threads), pickle.HIGHEST_PROTOCOL)
    workers = [_Worker(pickled) for _ in range(count)]
    idle: queue.SimpleQueue[_Worker] = queue.SimpleQueue()
    for worker in workers:
        idle.put(worker)

    def run(task: Task) -> Outcome:
        worker = idle.get()
        try:
            return worker.run(task)
        finally:
            idle.put(worker)

    with ThreadPoolExecutor(count) as pool:
        try:
            running = {pool.submit(run, task) for task in islice(tasks, 3 * count)}
            while running:
                done = next(as_completed(running))
                running.remove(done)
                running |= {pool.submit(run, task) for task in islice(tasks, 1)}
                yield done.result()
        finally:
            for worker in workers:
                worker.close()
