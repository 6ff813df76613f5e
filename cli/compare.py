"""`downscale compare`."""

import re
from pathlib import Path

import click

import downscaler
from downscaler_cli import options
from downscaler_cli.console import console
from downscaler_cli.fit import finish


@click.command()
@options.config_argument
@click.option("--models", required=True, metavar="A,B,C", help="Model names, with commas between.")
@options.run_options
def compare(
    config: Path,
    models: str,
    settings: tuple[str, ...],
    output: Path | None,
    workers: int | None,
    overwrite: bool,
    quiet: bool,
) -> None:
    """Validate several models on one split of CONFIG's monitors, and rank them."""
    with console("ERROR" if quiet else "INFO") as progress:
        names, keys = (
            re.findall(r"(?:\[[^]]*\]|[^,\s])+", models),
            options.overrides(settings, output, workers),
        )
        result = downscaler.compare(config, names, keys, overwrite=overwrite, progress=progress)
    finish(result, quiet)
