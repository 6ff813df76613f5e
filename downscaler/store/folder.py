"""The output folder, held by one run at a time."""

import errno
import logging
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

from filelock import FileLock, Timeout

from downscaler.errors import DownscalerError, FolderBusyError, InputError
from downscaler.outputs.staging import Staging
from downscaler.run_log import RunLogger, also_to

log = RunLogger(__name__)

STATE = ".downscaler"
CACHE = f"{STATE}/cache"  # may be deleted at any time
_SUBFOLDERS = ("MCMC", "RESULTS", "VALIDATION", f"{STATE}/days")
_MOST_WARNINGS = 20


@dataclass(frozen=True)
class Folder:
    root: Path
    staging: Staging
    warnings: list[str] = field(default_factory=list)  # the first few of this run


class _LogFile(logging.FileHandler):
    def __init__(self, path: Path) -> None:
        super().__init__(path, encoding="utf-8", errors="backslashreplace")
        self.warnings: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno == logging.WARNING and len(self.warnings) < _MOST_WARNINGS:
            self.warnings.append(record.getMessage())
        super().emit(record)

    def handleError(self, record: logging.LogRecord) -> None:
        """A full disk is reported once, by the write that needed the room."""

    def close(self) -> None:
        with suppress(OSError):
            super().close()


@contextmanager
def open_folder(root: Path) -> Iterator[Folder]:
    """Lock the folder, log into it, and give it an empty scratch space that is removed after.

    The system releases the lock when its process ends, so a dead run never blocks a new one.
    """
    scratch = root / STATE / "scratch"
    with ExitStack() as stack:
        try:
            (root / STATE).mkdir(parents=True, exist_ok=True)
            stack.enter_context(FileLock(root / STATE / "lock", blocking=False))
            shutil.rmtree(scratch, ignore_errors=True)
            for folder in (scratch, *(root / name for name in _SUBFOLDERS)):
                folder.mkdir(exist_ok=True)
            handler = _LogFile(root / "run.log")
        except Timeout:
            raise FolderBusyError(
                f"another run is writing to {root}. Wait for it, or use another output folder."
            ) from None
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT):
                raise _write_error(root, error) from None
            raise InputError(
                f"output.directory: cannot write to {root}: {error.strerror}. "
                "Choose a folder that you can write to."
            ) from None
        stack.callback(shutil.rmtree, scratch, ignore_errors=True)
        handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
        stack.callback(handler.close)
        stack.enter_context(also_to(handler))
        try:
            yield Folder(root, Staging(scratch), handler.warnings)
        except BaseException as error:
            raised = _write_error(root, error) if isinstance(error, OSError) else error
            bug = isinstance(raised, Exception) and not isinstance(raised, DownscalerError)
            log.debug("the run stopped: %s", str(raised) or "interrupted", exc_info=bug and raised)
            if raised is error:
                raise
            raise raised from error


def _write_error(root: Path, error: OSError) -> DownscalerError:
    return DownscalerError(
        f"cannot use {error.filename2 or error.filename or root}: {error.strerror or error}. "
        "Free some space or mend the permissions, and run again: finished days are kept."
    )
