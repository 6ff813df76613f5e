"""What storing the posterior adds to a national run, and what predicting from it saves."""

import shutil

import click
import numpy as np
import pandas as pd
import workloads
import yaml
from measuring import BUILD, DOWNSCALE, describe_hardware, measure, measure_fit, release

FOLDER = BUILD / "posterior"


@click.command(help=__doc__, context_settings={"show_default": True})
@click.option("--days", default=30)
@click.option("--before", default="469bb25", help="A commit that stores no posterior.")
@click.option("--repeats", default=2, help="The best of so many runs counts.")
@click.option("--points", multiple=True, default=[250_000, 1_000_000, 2_000_000])
def main(days: int, before: str, repeats: int, points: tuple[int, ...]) -> None:
    config = workloads.national(FOLDER / "inputs", days)
    config["output"] = {"directory": str(FOLDER / "out")}
    codes = {f"`fit` at commit {before}": {"PYTHONPATH": str(release(before))}, "`fit`": {}}
    runs = {name: [] for name in codes}
    for number in range(repeats + 1):  # the first compiles
        keys = config | ({} if number else {"run": {"dates": ["2016-01-01"] * 2}})
        for name, variables in codes.items():
            shutil.rmtree(FOLDER / "out", ignore_errors=True)
            runs[name] += [measure_fit(keys, FOLDER, **variables)][: bool(number)]
    sizes = {path: path.stat().st_size for path in (FOLDER / "out").rglob("*") if path.is_file()}
    stored = sum(size for path, size in sizes.items() if path.name.endswith("posterior.npz"))
    click.echo(f"Hardware: {describe_hardware()}.\n")
    click.echo(f"A day's posterior has {stored / days / 1e6:.2f} MB, ", nl=False)
    click.echo(f"and adds {stored / (sum(sizes.values()) - stored):.0%} to the folder.\n")
    click.echo("| Run | Days | Seconds | Peak memory, GB |\n|---|--:|--:|--:|")
    for name, timed in runs.items():
        row(name, days, min(timed, key=lambda run: run.seconds))
    row("`predict` at the grid", days, predict({}))
    row("`predict` at the counties", days, predict({"prediction": {"locations": "counties"}}))
    for count in points:
        degrees = np.random.default_rng(0).uniform([30, -120], [47, -75], (count, 2)).round(4)
        places = pd.DataFrame(degrees, columns=["latitude", "longitude"])
        places.to_csv(FOLDER / "points.csv", index=False)
        keys = {"prediction": {"locations": "file", "path": "points.csv"}}
        first_day = {"run": {"dates": ["2016-01-01"] * 2, "workers": 1}}
        row(f"`predict` at {count:,} points, on one core", 1, predict(keys | first_day))


def predict(keys: dict[str, object]):
    keys = keys | {"fit": "out", "output": {"directory": "predicted"}}
    (FOLDER / "predict.yaml").write_text(yaml.safe_dump(keys))
    return measure([DOWNSCALE, "predict", FOLDER / "predict.yaml", "--overwrite"])


def row(name: str, days: int, run) -> None:
    click.echo(f"| {name} | {days} | {run.seconds:.1f} | {run.peak_gb:.2f} |")


if __name__ == "__main__":
    main()
