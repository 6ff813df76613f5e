"""Time whole commands at default settings, each beside an earlier commit. Name some, or run all."""

import os
import shutil
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from statistics import median

import click
import pandas as pd
import workloads
from measuring import (
    BUILD,
    DOWNSCALE,
    Measurement,
    describe_hardware,
    measure,
    measure_fit,
    release,
)
from workloads import Config

from downscaler.stats.samplers.diagnostics import convergence

ROOT, FOLDER = BUILD.parents[1], BUILD / "speed"
INPUTS = FOLDER / "inputs"
FIRST_RELEASE = "f41b89e3129163caa9c0cbff11e3c90e1d3ef74a"


@dataclass(frozen=True)
class Side:
    """One version of the code."""

    folder: Path
    variables: dict[str, str]

    def fit(self, config: Config, fresh: bool = True) -> Measurement:
        if fresh:
            shutil.rmtree(self.folder, ignore_errors=True)
        return measure_fit(config, self.folder, False, **self.variables)

    def demo(self, cache: Path) -> Measurement:
        config = ROOT / "configs" / "counties.yaml"
        command = [DOWNSCALE, "fit", config, "--overwrite", "--output", cache / "out"]
        return measure(command, NUMBA_CACHE_DIR=str(cache), **self.variables)

    @property
    def lowest_ess(self) -> float:
        (path,) = (self.folder / "out" / "MCMC").glob("pooled*.csv")
        draws = pd.read_csv(path).select_dtypes("float")
        continuous = [name for name in draws if draws[name].nunique() > 9]  # not a grid of ranges
        return convergence(draws[name].to_numpy() for name in continuous).min_ess


def show(title: str, runs: list[Measurement], further: str = "") -> None:
    then, now = runs
    click.echo(
        f"| {title} | {then.seconds:.1f} | {now.seconds:.1f} | {then.seconds / now.seconds:.1f} "
        f"| {now.peak_gb:.2f} | {further} |"
    )


def in_turns(title: str, run: Callable[[Side], Measurement], sides: list[Side], count: int) -> None:
    """The median run of each."""
    turns = zip(*(list(map(run, sides)) for _ in range(count)), strict=True)
    show(title, [sorted(runs, key=lambda timed: timed.seconds)[count // 2] for runs in turns])


def national(
    title: str, sides: list[Side], count: int, days: int, monitors: int | None = None
) -> None:
    config = workloads.national(INPUTS, days, monitors)
    in_turns(title, lambda side: side.fit(config), sides, count)


def pooled(title: str, config: Config, sides: list[Side]) -> None:
    runs = [side.fit(config) for side in sides]
    show(title, runs, ", ".join(f"{side.lowest_ess:,.0f}" for side in sides))


def compiling(sides: list[Side]) -> None:
    def extra(side: Side) -> Measurement:
        shutil.rmtree(cache := side.folder / "cache", ignore_errors=True)
        cold, warm = side.demo(cache), side.demo(cache)
        return Measurement(cold.seconds - warm.seconds, cold.peak_gb, "")

    in_turns("The demo's compiling: a first run less a second", extra, sides, 3)


def year(sides: list[Side]) -> None:
    config, (*_, last) = workloads.a_file_a_day(workloads.national(INPUTS, 366))
    aside = last.rename(last.with_suffix(".later"))
    show("`svw`, a national year, with a grid file a day", [side.fit(config) for side in sides])
    aside.rename(last)
    os.sync()  # a day later, the year's files are long since on disk
    added = [side.fit(config, fresh=False) for side in sides]
    alone, day = Side(FOLDER / "alone", {}), workloads.national(FOLDER / "day")
    ratio = added[1].seconds / median(alone.fit(day).seconds for _ in range(3))
    show(f"One day added to that year ({ratio:.1f} one-day runs)", added)


CASES: dict[str, Callable[[list[Side]], None]] = {
    "compiling": compiling,
    "day": lambda sides: national("`svw`, a national day", sides, 5, days=1),
    "month": lambda sides: national("`svw`, 30 days", sides, 3, days=30),
    "year": year,
    "large": lambda sides: national("`svw`, 4 days of 5,000 monitors", sides, 1, 4, 5000),
    "atlanta": lambda sides: pooled("Pooled `linear`, Atlanta", workloads.atlanta(), sides),
    "spectral": lambda sides: pooled("Pooled `spectral`", workloads.spectral(INPUTS), sides),
    "5a": lambda sides: pooled("`space_time` `5a`", workloads.space_time("5a"), sides),
    "3": lambda sides: pooled("`space_time` `3`", workloads.space_time("3"), sides),
    "species": lambda sides: pooled("Six species", workloads.species(), sides),
}


@click.command(help=__doc__, context_settings={"show_default": True})
@click.argument("cases", nargs=-1, type=click.Choice(list(CASES)))
@click.option("--commit", default=FIRST_RELEASE)
def main(cases: tuple[str, ...], commit: str) -> None:
    sides = [Side(FOLDER / "then", {"PYTHONPATH": str(release(commit))}), Side(FOLDER / "now", {})]
    warm_up = workloads.national(INPUTS)
    for side in sides:
        side.fit(warm_up)
    click.echo(f"Hardware: {describe_hardware()}.\n")
    click.echo(
        f"| Work | Seconds at {commit[:7]} | Seconds now | Times as fast | Peak memory, GB "
        "| Lowest ESS, then and now |\n|---|" + "--:|" * 5
    )
    for name in cases or CASES:
        CASES[name](sides)


if __name__ == "__main__":
    main()
