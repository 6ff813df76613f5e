"""`downscale fit`."""

import sys
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

import click

import downscaler
from downscaler.execution.processes import dismiss_spare, spare_worker
from downscaler_cli import options
from downscaler_cli.console import console, importing

SOME_DAYS_FAILED = 3


@click.command()
@options.config_argument
@options.run_options
def fit(
    config: Path,
    settings: tuple[str, ...],
    output: Path | None,
    workers: int | None,
    overwrite: bool,
    quiet: bool,
) -> None:
    """Fit a model, then predict or validate, as CONFIG says.

    Exit codes: 0 done; 2 bad config or input; 3 some days failed and the rest are written;
    4 another run holds the folder; 1 anything else.
    """
    with console("ERROR" if quiet else "INFO") as progress, _head_start(workers):
        with importing():
            loaded = downscaler.load_config(config, options.overrides(settings, output, workers))
            if loaded.run.cores == 1 or loaded.run.scheduler:
                dismiss_spare()
            run = downscaler.fit
        result = run(loaded, overwrite=overwrite, progress=progress)
    finish(result, quiet)


def _head_start(workers: int | None) -> AbstractContextManager[None]:
    """A worker that loads its libraries meanwhile, if this process has still to load its own."""
    if workers == 1 or "numpy" in sys.modules:
        return nullcontext()
    return spare_worker(["downscaler.fitting.tasks", "downscaler.models.svw"])


def finish(result: "downscaler.Result", quiet: bool) -> None:
    """Print the scores, and exit with the code for failed days if there are any."""
    for scores in () if quiet else (result.scores, result.summary_scores):
        if scores is None:
            continue
        shown = scores.loc[:, (scores != "").any()]
        click.echo(shown.to_string(index=False, float_format="{:.4g}".format))
    if result.failed:
        count = f"{len(result.failed)} of {result.days['date'].nunique()} days"
        click.echo(f"error: {count} failed; see {result.directory / 'run.log'}", err=True)
        sys.exit(SOME_DAYS_FAILED)
