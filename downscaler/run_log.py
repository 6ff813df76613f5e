"""The package's messages. They go to Python's `logging`, and to the `run.log` of the run that says
them. That needs no change to any logger's level, and runs in other threads don't hear them."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from downscaler.wording import worded

_FILES: ContextVar[tuple[logging.Handler, ...]] = ContextVar("log files", default=())
_LEAST_LEVEL: ContextVar[int] = ContextVar("least level", default=logging.NOTSET)


class RunLogger(logging.LoggerAdapter[logging.Logger]):
    """A module's logger."""

    def __init__(self, name: str) -> None:
        super().__init__(logging.getLogger(name))

    def log(self, level: int, msg: object, *args: object, **options: Any) -> None:
        if level < _LEAST_LEVEL.get():
            return
        error, extra = options.get("exc_info"), options.get("extra")
        details = (type(error), error, error.__traceback__) if error else None
        record = self.logger.makeRecord(self.name, level, "", 0, msg, args, details, extra=extra)
        if (message := worded(record.getMessage())) != record.getMessage():
            record.msg, record.args = message, ()
        for file in _FILES.get():
            file.handle(record)
        if self.logger.isEnabledFor(level):
            self.logger.handle(record)


@contextmanager
def also_to(file: logging.Handler) -> Iterator[None]:
    """Give the handler every message of this thread meanwhile, whatever its level."""
    token = _FILES.set((*_FILES.get(), file))
    try:
        yield
    finally:
        _FILES.reset(token)


@contextmanager
def only_errors() -> Iterator[None]:
    """Drop this thread's lesser messages meanwhile."""
    token = _LEAST_LEVEL.set(logging.ERROR)
    try:
        yield
    finally:
        _LEAST_LEVEL.reset(token)
