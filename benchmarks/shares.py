"""Profile national days on one core: each step's share of the time, and the floor beneath it."""

import cProfile
import pstats
import time
import timeit

import click
import numpy as np
import workloads
from measuring import BUILD, describe_hardware
from scipy.linalg import lapack
from threadpoolctl import threadpool_limits

import downscaler

# The functions whose whole time makes each step. None of them calls another.
STEPS = {
    "Kriging over the tiles": ["tiled_forms.py:evaluate"],
    "Range search": ["range_search.py:best"],
    "The inverse, its powers and the subspace": ["shifted.py:projected", "shifted.py:with_values"],
    "Sampler": ["sampler.py:sample"],
    "Low-rank scores": ["from_chain.py:_scores"],
    "Reading and screening": ["preparation.py:prepare"],
    "Writing and checksums": ["collection.py:stage_day", "ledger.py:add"],
}


@click.command(help=__doc__, context_settings={"show_default": True})
@click.option("--days", default=20)
@click.option("--functions", default=0, help="List so many of the dearest functions too.")
def main(days: int, functions: int) -> None:
    folder = BUILD / "profile"
    keys = workloads.national(folder, days) | {"output": {"directory": str(folder / "out")}}
    first = {"run": {"workers": 1, "dates": ["2016-01-01"] * 2}}
    downscaler.fit(downscaler.load_config(keys | first), overwrite=True)  # imports and compiles
    config, profile = downscaler.load_config(keys | {"run": {"workers": 1}}), cProfile.Profile()
    start = time.perf_counter()
    profile.runcall(downscaler.fit, config, overwrite=True)
    whole, stats = time.perf_counter() - start, pstats.Stats(profile)
    spent = {f"{file}:{name}": row[3] for (file, _, name), row in stats.stats.items()}
    steps = {
        step: sum(
            seconds for key, seconds in spent.items() if key.endswith(tuple(f"/{n}" for n in names))
        )
        for step, names in STEPS.items()
    }
    steps["The rest"] = whole - sum(steps.values())
    click.echo(
        f"Hardware: {describe_hardware()}.\n\n| Step | Seconds a day | Share |\n|---|--:|--:|"
    )
    for step, seconds in steps.items():
        click.echo(f"| {step} | {seconds / days:.3f} | {seconds / whole:.0%} |")
    files = (steps["Reading and screening"] + steps["Writing and checksums"]) / days
    floor = files + one_inverse(1244)
    click.echo(f"\nA day takes {whole / days:.2f} s. The files and one inverse take {floor:.2f} s.")
    if functions:
        stats.sort_stats("cumulative").print_stats("downscaler", functions)


def one_inverse(size: int) -> float:
    matrix = np.eye(size, dtype=np.float32) + np.float32(0.5)
    with threadpool_limits(1):
        return min(timeit.repeat(lambda: lapack.spotri(lapack.spotrf(matrix)[0]), number=1))


if __name__ == "__main__":
    main()
