"""Time a pooled spectral fit of the size in Reich, Chang and Foley (2014), section 4."""

import json
import shutil
import sysconfig
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import describe_hardware, measure
from national_inputs import TINY, build, national_scene, synthetic_scene

BUILD = Path(__file__).resolve().parents[1] / "build" / "bench"
SETTINGS = ["model.name=spectral", "model.covariance=matern", "model.bases=15"]


def main() -> None:
    rng, downscale = np.random.default_rng(0), Path(sysconfig.get_path("scripts"), "downscale")
    scene = national_scene(rng)
    warm_up = build(BUILD / "warm_up", synthetic_scene(TINY, rng), rng)
    case = build(BUILD / "pooled", scene, rng, days=31, monitors=833)
    for one in (warm_up, case):
        output = one.config.parent / "out"
        shutil.rmtree(output, ignore_errors=True)
        run = measure([downscale, "fit", one.config, *(f"--set={key}" for key in SETTINGS)])
    days, timings = pd.read_csv(output / "days.csv"), json.loads((output / "run.json").read_text())
    print(f"Data: {scene.source}.\nHardware: {describe_hardware()}.\n")
    print(
        "| Monitors a day | Days | Cells | Seconds | Peak memory, GB | Lowest ESS |\n"
        + "|--:" * 6
        + "|"
    )
    print(
        f"| {days['monitors'].min()} to {days['monitors'].max()} of {case.monitors} "
        f"| {timings['days']['fitted']} | {case.inside.size:,} | {run.seconds:.0f} "
        f"| {run.peak_gb:.2f} | {days['min_ess'].min():.0f} |"
    )


if __name__ == "__main__":
    main()
