"""`downscale init`."""

from pathlib import Path

import click

from downscaler import InputError
from downscaler_cli.console import console


@click.command()
@click.argument("stations", type=click.Path(path_type=Path))
@click.argument("grid", required=False, type=click.Path(path_type=Path))
def init(stations: Path, grid: Path | None) -> None:
    """Inspect a monitor file and a grid file, and print a config that fits them.

    Without GRID, the config predicts from the monitors alone.

    Save it with `> config.yaml`. Whatever the files leave in doubt is marked TO SETTLE, and the
    exit code is then 2.
    """
    # Imported here, so that --help doesn't wait for the numerical libraries.
    from downscaler.config.drafting import draft_config

    with console():
        draft = draft_config(stations, grid)
        # As bytes, so that a redirected config is UTF-8 whatever the locale.
        click.echo(draft.text.encode(errors="surrogateescape"), nl=False)
        if draft.questions:
            raise InputError(
                "the config needs more keys, where it says TO SETTLE. " + " ".join(draft.questions)
            )
