"""What a command shows while it runs, and how it ends."""

import gc
import logging
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

import click
from tqdm import tqdm

from downscaler import DownscalerError
from downscaler.wording import as_command


class _Screen(logging.Handler):
    """A record marked `even_if_quiet` is shown at any level, and once."""

    def __init__(self, level: str) -> None:
        super().__init__()
        self._least, self._shown = logging.getLevelNamesMapping()[level], set[str]()

    def emit(self, record: logging.LogRecord) -> None:
        if getattr(record, "even_if_quiet", False):
            if record.getMessage() in self._shown:
                return
            self._shown.add(record.getMessage())
        elif record.levelno < self._least:
            return
        label = f"{record.levelname.lower()}: " if record.levelno >= logging.WARNING else ""
        tqdm.write(label + record.getMessage(), file=sys.stderr)


@contextmanager
def console(level: str = "INFO") -> Iterator[Callable[[int, int], None]]:
    """Show the log, and turn a user's error into one message and its exit code.

    Gives a progress callback: a bar on a terminal, where it replaces the line for each day.
    """
    on_terminal = sys.stderr.isatty() and level == "INFO"
    screen, logger = _Screen(level), logging.getLogger("downscaler")
    screen.addFilter(lambda record: not (on_terminal and record.name == "downscaler.progress"))
    bars: list[tqdm] = []

    try:
        with as_command(), ExitStack() as stack:

            def progress(done: int, total: int) -> None:
                if on_terminal and total:
                    if not bars:
                        bars.append(stack.enter_context(tqdm(total=total, unit="day", leave=False)))
                    if not done:
                        bars[0].reset(total)
                    bars[0].update(done - bars[0].n)

            logger.addHandler(screen)
            stack.callback(logger.removeHandler, screen)
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.INFO)
            before = signal.signal(signal.SIGTERM, signal.default_int_handler)
            stack.callback(signal.signal, signal.SIGTERM, before)
            yield progress
    except DownscalerError as error:
        click.echo(f"error: {error}", err=True)
        sys.exit(error.exit_code)
    except MemoryError:
        click.echo("error: out of memory. Use fewer workers, or a smaller region.", err=True)
        sys.exit(1)
    except KeyboardInterrupt:
        click.echo("stopped. Finished days are kept: run the same command to go on.", err=True)
        sys.exit(1)


@contextmanager
def importing() -> Iterator[None]:
    """Spare the garbage collector the libraries' objects, which it would scan again and again."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
