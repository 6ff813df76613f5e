"""The scores of `fusion` on the real data sets: the tables of docs/fusion.md.

Name `scores`, `aod`, `smoke` or `parts` for just that one.
"""

import sys
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
from accuracy import BUILD, real_sets
from measuring import real_data
from pyarrow import feather

import downscaler
from downscaler.models.fusion import pooling, regressors
from downscaler.stats.vecchia import field, spread

DATA, OUT = Path(real_data("")), BUILD / "fusion"
SHORT = {"mcmc": {"draws": 100, "burn": 50}}
MEAN = {"summaries": {"mean": {"statistic": "mean", "period": "run"}}}


def sets() -> dict[str, dict[str, Any]]:
    by_column = {"validation": {"folds": "column"}}
    return {
        "Eastern ozone": real_sets.east(DATA, OUT) | by_column,
        "Paired ozone, 92 days": real_sets.pairs(DATA, OUT, "2002-12-31") | by_column,
        "Atlanta, three years": real_sets.atlanta_years(DATA) | {"validation": {"folds": 5}},
        "Atlanta, June": real_sets.atlanta(DATA) | by_column,
    }


def fit(keys: dict[str, Any]) -> tuple[downscaler.Result, pd.DataFrame]:
    keys = {"model": {"name": "fusion", "transform": "sqrt"}, "output": {"directory": OUT}} | keys
    result = downscaler.fit(downscaler.load_config(keys), overwrite=True)
    days = sorted(OUT.glob(".downscaler/days/*.arrow"))
    return result, pd.concat(map(feather.read_feather, days))


def row(*cells: object) -> None:
    texts = (f"{cell:.3f}" if isinstance(cell, float) else str(cell) for cell in cells)
    print(f"| {' | '.join(texts)} |", flush=True)


def scores() -> None:
    row("Data", "CRPS", "RMSE", "95% cover", "50% cover", "Means covered", "Lowest ESS")
    for title, keys in sets().items():
        result, rows = fit(keys | MEAN)
        daily, middle = result.scores.iloc[0], rows["level"].between(0.25, 0.75).mean()
        means, ess = result.summary_scores["coverage"][0], int(result.days["min_ess"].min())
        row(title, daily.crps, daily.rmse, daily.coverage, middle, means, ess)


def aod() -> None:
    row("Atlanta", "CRPS without AOD", "With it")
    for name in ("June", "Three years"):
        keys = real_sets.atlanta_with_aod(DATA, name) | SHORT
        row(name, *(fit(keys | change)[1]["crps"].mean() for change in ({"proxies": None}, {})))


def smoke() -> None:
    rows = fit(real_sets.sensors_in_smoke(DATA) | SHORT | {"validation": {"folds": 5}})[1]
    covered = rows["level"].between(0.025, 0.975)
    row("In smoke, predicted above 55", covered[rows["predicted"] > 55].mean())
    row("East of 100 W", covered[rows["Longitude"].between(-100, -60)].mean())


def parts() -> None:
    """The two long sets hold out one fifth of their sites."""
    places = regressors.Scales.places

    def featureless(*given: Any) -> Any:
        featured = places(*given)
        return replace(featured, feature=0 * featured.feature)

    def held_at(numbers: slice, value: float) -> Any:
        prior = spread._PRIOR.copy()
        prior[:, numbers] = [[value], [1e-3]]
        return mock.patch.object(spread, "_PRIOR", prior)

    without = {
        "Nothing": [],
        "The persistent effect": [mock.patch.object(pooling, "FEWEST_DAYS", np.inf)],
        "The grid in the covariance": [mock.patch.object(regressors.Scales, "places", featureless)],
        "Local variance": [held_at(slice(1, 9), 0.0)],
        "Heavy and skewed tails": [held_at(slice(-1, None), -6.0)],
        "Down-weighting outliers": [mock.patch.object(field, "_WILD", 1e9)],
    }
    fifth = {"validation": {"percent": 20, "by": "site"}}
    cases = {name: keys if "grid" in keys else keys | fifth for name, keys in sets().items()}
    row("Without", *cases)
    for title, patches in without.items():
        with ExitStack() as stack:
            for patch in patches:
                stack.enter_context(patch)
            in_process = SHORT | {"run": {"workers": 1}}
            row(title, *(fit(keys | in_process)[1]["crps"].mean() for keys in cases.values()))


if __name__ == "__main__":
    tables = {"scores": scores, "aod": aod, "smoke": smoke, "parts": parts}
    for name in sys.argv[1:] or tables:
        (OUT := BUILD / f"fusion_{name}").mkdir(parents=True, exist_ok=True)
        tables[name]()
        print()
