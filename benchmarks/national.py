"""Time `downscale fit` on national inputs, beside PyKrige's universal kriging of one day."""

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
@click.option("--days", type=click.IntRange(1), default=1)
@click.option("--locations", type=click.Choice(["grid", "tracts"]), default="grid")
@click.option("--transform", type=click.Choice(["none", "sqrt", "log"]), default="none")
@click.option(
    "--monitors", type=click.IntRange(10), help="Thin the network, or add jittered copies."
)
@click.option("--no-peer", is_flag=True, help="Leave PyKrige out.")
def main(days: int, locations: str, transform: str, monitors: int | None, no_peer: bool) -> None:
    rng = np.random.default_rng(0)
    click.echo("Building the inputs", err=True)
    scene = national_scene(rng)
    case = build(
        BUILD / "national",
        scene,
        rng,
        days=days,
        monitors=monitors,
        locations=locations,
        transform=transform,
    )
    click.echo("Warming the compiled kernels' cache", err=True)
    fit(build(BUILD / "warm_up", synthetic_scene(TINY, rng), rng, transform=transform))
    click.echo("Timing downscale fit", err=True)
    ours, peer = fit(case), None
    if not no_peer:
        click.echo("Timing PyKrige", err=True)
        peer = measure([sys.executable, HERE / "peer.py", case.peer_day])
    click.echo(
        f"\n{case.monitors:,} monitors; {case.inside.size:,} locations ({locations}), "
        f"{case.inside.sum():,} in the grid; transform {transform}.\n"
        f"Data: {scene.source}.\nHardware: {describe_hardware()}.\n"
    )
    click.echo(report(days, ours, peer))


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


def report(days: int, ours: Measurement, peer: Measurement | None) -> str:
    a_day = ours.seconds / days
    lines = [
        "| Run | Days | Seconds | Seconds a day | Peak memory, GB |",
        "|---|--:|--:|--:|--:|",
        f"| `downscale fit`: svw, {DRAWS:,} draws, CSV in and out "
        f"| {days} | {ours.seconds:.1f} | {a_day:.2f} | {ours.peak_gb:.2f} |",
    ]
    if peer is not None:
        times = json.loads(peer.stdout)
        whole, predict = times["setup"] + times["predict"], times["predict"]
        lines += [
            f"| PyKrige {version('pykrige')}: variogram given, data in memory "
            f"| 1 | {whole:.1f} | {whole:.2f} | {peer.peak_gb:.2f} |",
            f"| The same, prediction alone | 1 | {predict:.1f} | {predict:.2f} | |",
            "",
            f"PyKrige's time a day over ours: {whole / a_day:.1f}. Without its constructor, "
            f"which always cross-validates the variogram: {predict / a_day:.1f}.",
        ]
    return "\n".join(lines)


if __name__ == "__main__":
    main()
