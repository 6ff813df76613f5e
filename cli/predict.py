"""`downscale predict`."""

from pathlib import Path

import click

import downscaler
from downscaler_cli import options
from downscaler_cli.console import console
from downscaler_cli.fit import finish


@click.command()
@options.config_argument
@options.run_options
def predict(
    config: Path,
    settings: tuple[str, ...],
    output: Path | None,
    workers: int | None,
    overwrite: bool,
    quiet: bool,
) -> None:
    """Predict from a finished fit, as CONFIG says.

    CONFIG names the fitted folder under the key `fit`. The exit codes are those of `fit`.
    """
    with console("ERROR" if quiet else "INFO") as progress:
        overrides = options.overrides(settings, output, workers)
        result = downscaler.predict(config, overrides, overwrite=overwrite, progress=progress)
    finish(result, quiet)
