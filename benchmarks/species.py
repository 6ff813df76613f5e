"""Time the exact fit of six species with 31 coefficients each, at default settings."""

from pathlib import Path

import click
import pandas as pd
import workloads
from measuring import describe_hardware, lowest_ess, measure_fit

BUILD = Path(__file__).resolve().parents[1] / "build" / "bench" / "species"


@click.command(help=__doc__)
def main() -> None:
    click.echo(f"Hardware: {describe_hardware()}.\n")
    click.echo("| Inference | Seconds | Peak memory, GB | Lowest ESS |\n|---|--:|--:|--:|")
    fits = {}
    for inference in ("exact", "consensus"):
        run = measure_fit(workloads.species(inference), BUILD)
        draws = pd.read_csv(BUILD / "out" / "MCMC" / "pooled.csv")
        fits[inference] = draws
        click.echo(f"| {inference} | {run.seconds:.0f} | {run.peak_gb:.2f} | {lowest_ess(draws)} |")
    gaps = abs(fits["consensus"].mean() - fits["exact"].mean()) / fits["exact"].std()
    for name, pattern in (("coefficients", "^beta"), ("covariance parameters", "^(C_|tau|range)")):
        group_gaps = gaps.filter(regex=pattern)
        click.echo(
            f"\nThe {name} differ by {group_gaps.median():.2f} posterior sd at the median, "
            f"and by {group_gaps.max():.2f} at most."
        )


if __name__ == "__main__":
    main()
