"""Time a fit of the size in Berrocal, Gelfand and Holland (2014), on synthetic data."""

import datetime
from pathlib import Path

import click
import pandas as pd
import yaml
from measuring import describe_hardware, lowest_ess, measure_fit

from downscaler.simulation.folder import simulate
from downscaler.simulation.scene import Design

BUILD = Path(__file__).resolve().parents[1] / "build" / "bench" / "fourth_highest"


@click.command(help=__doc__)
def main() -> None:
    design = Design(8, 188, 213, 12.0, 550, 0.0, datetime.date(2001, 1, 1), 0)
    simulate(design, BUILD, kind="annual", overwrite=True)
    config = yaml.safe_load((BUILD / "config.yaml").read_text())
    config["model"] |= {"proxy": "svw", "knots": 648}
    run, draws = measure_fit(config, BUILD), pd.read_csv(BUILD / "out" / "MCMC" / "pooled.csv")
    click.echo(f"Hardware: {describe_hardware()}.\n")
    click.echo("| Seconds | Peak memory, GB | Lowest ESS |\n|--:|--:|--:|")
    click.echo(f"| {run.seconds:.0f} | {run.peak_gb:.2f} | {lowest_ess(draws)} |")


if __name__ == "__main__":
    main()
