"""Time the space-time variants on all of the paired ozone of 2002, at default settings."""

import os
import sysconfig
from pathlib import Path

import click
import pandas as pd
import yaml
from measuring import describe_hardware, measure

from downscaler.stats.diagnostics import convergence

BUILD = Path(__file__).resolve().parents[1] / "build" / "bench" / "space_time"


@click.command(help=__doc__)
@click.argument("variants", nargs=-1, required=True)
def main(variants: tuple[str, ...]) -> None:
    if not (folder := os.environ.get("DOWNSCALER_REAL_DATA")):
        raise SystemExit("Set DOWNSCALER_REAL_DATA to the folder of real data sets.")
    path = Path(folder, "ozone_pairs_2002", "pairs.csv").resolve()
    stations = {"path": str(path), "columns": {"value": "ozone", "model": "cmaq"}}
    BUILD.mkdir(parents=True, exist_ok=True)
    downscale, config = Path(sysconfig.get_path("scripts"), "downscale"), BUILD / "config.yaml"
    click.echo(f"Hardware: {describe_hardware()}.\n")
    click.echo("| Variant | Seconds | Peak memory, GB | Lowest ESS |\n|---|--:|--:|--:|")
    for variant in variants:
        model = {"name": "space_time", "variant": variant, "transform": "sqrt"}
        config.write_text(yaml.safe_dump({"stations": stations, "model": model}))
        run = measure([downscale, "fit", config, "--overwrite"])
        draws = pd.read_csv(BUILD / "out" / "MCMC" / "pooled.csv")
        continuous = [name for name in draws if not name.startswith("range")]
        ess, name = min((convergence([draws[n].to_numpy()]).min_ess, n) for n in continuous)
        click.echo(f"| {variant} | {run.seconds:.0f} | {run.peak_gb:.2f} | {ess:.0f} (`{name}`) |")


if __name__ == "__main__":
    main()
