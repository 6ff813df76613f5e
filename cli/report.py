"""`downscale report`."""

from pathlib import Path

import click

import downscaler
from downscaler_cli import options
from downscaler_cli.console import console


@click.command()
@click.argument("directory", metavar="DIR", type=click.Path(path_type=Path))
@options.quiet_option
def report(directory: Path, quiet: bool) -> None:
    """Write DIR/report.html, and its figures as PNGs, from a finished run or comparison."""
    with console("ERROR" if quiet else "INFO"):
        downscaler.report(directory)
