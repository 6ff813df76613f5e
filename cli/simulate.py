"""`downscale simulate`."""

import datetime
from pathlib import Path
from typing import Any

import click

from downscaler_cli.console import console


@click.command(context_settings={"show_default": True})
@click.option(
    "--output",
    type=click.Path(file_okay=False, path_type=Path),
    default="synthetic",
    help="Folder to write to.",
)
@click.option(
    "--kind",
    type=click.Choice(["daily", "species", "annual"]),
    default="daily",
    help="Daily ozone, three PM2.5 species, or each year's fourth-highest ozone.",
)
@click.option("--days", default=3, help="Number of days, or of years.")
@click.option("--rows", default=24, help="Cells from south to north.")
@click.option("--columns", default=30, help="Cells from west to east.")
@click.option("--resolution-km", default=12.0, help="Width of a cell.")
@click.option("--monitors", default=60, help="Number of sites.")
@click.option("--missing", default=0.05, help="Share of monitor-days that are absent.")
@click.option("--start", type=click.DateTime(["%Y-%m-%d"]), default="2020-07-01", help="First day.")
@click.option("--seed", default=0, help="The same seed and options give the same files.")
@click.option("--overwrite", is_flag=True, help="Replace the files if they exist.")
def simulate(
    output: Path, kind: str, start: datetime.datetime, overwrite: bool, **options: Any
) -> None:
    """Write synthetic inputs with a known truth, and a config that fits them."""
    # Imported here, so that --help doesn't wait for the numerical libraries.
    from downscaler.simulation import folder, scene

    with console():
        design = scene.Design(start=start.date(), **options)
        folder.simulate(design, output, kind=kind, overwrite=overwrite)
    click.echo(f"Wrote synthetic inputs. Next: downscale fit {output / 'config.yaml'}")
