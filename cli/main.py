"""The `downscale` group of commands."""

import atexit
import gc

import click

from downscaler import __version__
from downscaler_cli.check import check
from downscaler_cli.compare import compare
from downscaler_cli.fit import fit
from downscaler_cli.init import init
from downscaler_cli.predict import predict
from downscaler_cli.report import report
from downscaler_cli.simulate import simulate


@click.group(
    commands=[check, compare, fit, init, predict, report, simulate],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(__version__, prog_name="downscale")
def main() -> None:
    """Fuse air-quality monitors with CMAQ output into daily estimates with uncertainty."""
    atexit.register(gc.freeze)  # the last collection would take a third of a second
