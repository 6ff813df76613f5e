"""Time `downscale fit` on national inputs, beside PyKrige's universal kriging of one day."""

import itertools
import json
import shutil
import sys
import sysconfig
from importlib.metadata import version
from pathlib import Path

import click
import numpy as np
import pandas as pd
from measuring import Measurement, describe_hardware, measure
from national_inputs import TINY, Case, build, national_scene, synthetic_scene

HERE = Path(__file__).resolve().parent
BUILD = HERE.parent / "build" / "bench"
DRAWS = 2500  # the default, which the config leaves alone


@click.command(help=__doc__, context_settings={"show_default": True})
@click.option("--days", type=click.IntRange(1), default=[1], multiple=True)
@click.option("--locations", type=click.Choice(["grid", "tracts"]), default="grid")
@click.option("--transform", type=click.Choice(["none", "sqrt", "log"]), default="none")
@click.option(
    "--monitors",
    type=click.IntRange(10),
    multiple=True,
    help="Thin the network, or add jittered copies.",
)
@click.option("--no-peer", is_flag=True, help="Leave PyKrige out.")
def main(
    days: tuple[int, ...],
    locations: str,
    transform: str,
    monitors: tuple[int, ...],
    no_peer: bool,
) -> None:
    rng = np.random.default_rng(0)
    scene = national_scene(rng)
    fit(build(BUILD / "warm_up", synthetic_scene(TINY, rng), rng, transform=transform))
    click.echo(f"Data: {scene.source}.\nHardware: {describe_hardware()}.")
    click.echo(f"Model: svw, {DRAWS:,} draws, transform {transform}, CSV in and out.\n")
    click.echo("| Run | Monitors | Locations | Days | Seconds | Seconds a day | Peak memory, GB |")
    click.echo("|---|" + "--:|" * 6)
    a_day = []
    for count, network in itertools.product(days, monitors or [None]):
        options = {"monitors": network, "locations": locations, "transform": transform}
        case = build(BUILD / "national", scene, np.random.default_rng(1), days=count, **options)
        run = fit(case)
        a_day.append(run.seconds / count)
        click.echo(row("`downscale fit`", case, count, run.seconds, run))
    if not no_peer:
        peer = measure([sys.executable, HERE / "peer.py", case.peer_day])
        times = json.loads(peer.stdout)
        whole, predict = times["setup"] + times["predict"], times["predict"]
        click.echo(row(f"PyKrige {version('pykrige')}", case, 1, whole, peer))
        click.echo(row("PyKrige, without its constructor", case, 1, predict, peer))
        ratios = ", ".join(f"{whole / seconds:.1f} ({predict / seconds:.1f})" for seconds in a_day)
        click.echo(f"\nPyKrige's time a day over ours (and without its constructor): {ratios}.\n")


def fit(case: Case) -> Measurement:
    """Run the whole command into a fresh folder, and check what it wrote."""
    output = case.config.parent / "out"
    if output.exists():
        shutil.rmtree(output)
    downscale = Path(sysconfig.get_path("scripts"), "downscale")
    measurement = measure([downscale, "fit", case.config, "--output", output])
    check_outputs(case, output)
    return measurement


def check_outputs(case: Case, output: Path) -> None:
    """Exit unless each day has all its draws, and a mean and sd at just the targets inside."""
    for date in case.dates:
        path = output / "MCMC" / f"{date}.csv"
        draws = pd.read_csv(path).to_numpy()
        if len(draws) != DRAWS or not np.isfinite(draws).all():
            raise SystemExit(f"{path} does not hold {DRAWS:,} finite draws.")
        path = output / "RESULTS" / f"Predictions_{date}.csv"
        table = pd.read_csv(path, usecols=["Prediction", "Uncertainty"], engine="pyarrow")
        sound = np.isfinite(table).all(axis=1) & (table.Uncertainty > 0)
        if not np.array_equal(sound, case.inside):
            raise SystemExit(
                f"{path} has {len(table):,} rows, {sound.sum():,} of them finite; expected "
                f"{case.inside.size:,}, with the {case.inside.sum():,} in the grid finite."
            )


def row(title: str, case: Case, days: int, seconds: float, measurement: Measurement) -> str:
    return (
        f"| {title} | {case.monitors:,} | {case.inside.size:,} | {days} | {seconds:.1f} "
        f"| {seconds / days:.2f} | {measurement.peak_gb:.2f} |"
    )


if __name__ == "__main__":
    main()
