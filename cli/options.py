"""Options that several commands share, and the overrides that they stand for."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

config_argument = click.argument("config", type=click.Path(path_type=Path))
set_option = click.option(
    "--set",
    "settings",
    multiple=True,
    metavar="SECTION.KEY=VALUE",
    help="Override a config key. Repeatable.",
)
output_option = click.option(
    "--output", type=click.Path(path_type=Path), metavar="DIR", help="The output folder."
)
workers_option = click.option(
    "--workers", type=click.IntRange(min=1), metavar="N", help="Cores to use.  [default: all]"
)
overwrite_option = click.option(
    "--overwrite", is_flag=True, help="Replace the folder's results, in place of resuming."
)
quiet_option = click.option("--quiet", is_flag=True, help="Print errors only.")


def run_options(command: Callable[..., None]) -> Callable[..., None]:
    """The options of every command that writes an output folder."""
    listed = set_option, output_option, workers_option, overwrite_option, quiet_option
    for option in reversed(listed):
        command = option(command)
    return command


def overrides(
    settings: tuple[str, ...], output: Path | None = None, workers: int | None = None
) -> dict[str, Any]:
    from downscaler.config.loading import parse_override

    keys = dict(map(parse_override, settings))
    if output:
        keys["output.directory"] = output.absolute()  # as typed in the shell, not in the config
    if workers:
        keys["run.workers"] = workers
    return keys
