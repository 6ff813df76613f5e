"""The scores of `fusion` on the real data sets: the tables of docs/fusion.md.

Name `scores`, `aod`, `smoke` or `parts` for just that one. After `scores` or `parts`, further
arguments pick the data sets whose titles hold them.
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
from downscaler.models.fusion import persistent, priors, regressors
from downscaler.models.fusion.pooled import pooling
from downscaler.stats.vecchia import conditioning, variance_model

DATA, OUT = Path(real_data("")), BUILD / "fusion"
SHORT = {"mcmc": {"draws": 10, "burn": 0}}  # no prediction depends on the draws
MEAN = {"summaries": {"mean": {"statistic": "mean", "period": "run"}}}


def sets(*wanted: str) -> dict[str, dict[str, Any]]:
    by_column = {"validation": {"folds": "column"}}
    every = {
        "Eastern ozone": real_sets.east(DATA, OUT) | by_column,
        "Paired ozone, 92 days": real_sets.pairs(DATA, OUT, "2002-12-31") | by_column,
        "Atlanta, three years": real_sets.atlanta_years(DATA) | {"validation": {"folds": 5}},
        "Atlanta, June": real_sets.atlanta(DATA) | by_column,
    } | real_sets.land_use_and_smoke(DATA)
    return {title: keys for title, keys in every.items() if any(w in title for w in wanted or [""])}


def fit(keys: dict[str, Any]) -> tuple[downscaler.Result, pd.DataFrame]:
    keys = {"model": {"name": "fusion", "transform": "sqrt"}, "output": {"directory": OUT}} | keys
    result = downscaler.fit(downscaler.load_config(keys | SHORT), overwrite=True)
    days = sorted(OUT.glob(".downscaler/days/????-??-??.arrow"))
    rows = pd.concat(map(feather.read_feather, days), ignore_index=True)
    return result, rows.assign(covered=rows["level"].between(0.025, 0.975))


def row(*cells: object) -> None:
    texts = (f"{cell:.3f}" if isinstance(cell, float) else str(cell) for cell in cells)
    print(f"| {' | '.join(texts)} |", flush=True)


def scores(*wanted: str) -> None:
    overall = "CRPS", "RMSE", "95% cover", "50% cover", "Means covered"
    row("Data", *overall, "Highest readings: CRPS", "RMSE", "Highest predictions: 95% cover")
    for title, keys in sets(*wanted).items():
        result, rows = fit(keys | MEAN)
        daily, middle = result.scores.iloc[0], rows["level"].between(0.25, 0.75).mean()
        readings, predictions = (
            rows.nlargest(len(rows) // 20, k) for k in ("observed", "predicted")
        )
        rmse = np.sqrt(np.mean((readings["predicted"] - readings["observed"]) ** 2))
        highest = readings["crps"].mean(), rmse, predictions["covered"].mean()
        means = result.summary_scores["coverage"][0]
        row(title, daily.crps, daily.rmse, daily.coverage, middle, means, *highest)


def aod() -> None:
    row("Atlanta", "CRPS without AOD", "With it")
    for name in ("June", "Three years"):
        keys = real_sets.atlanta_with_aod(DATA, name)
        row(name, *(fit(keys | change)[1]["crps"].mean() for change in ({"proxies": None}, {})))


def smoke() -> None:
    rows = fit(real_sets.sensors_in_smoke(DATA) | {"validation": {"folds": 5}})[1]
    row("In smoke, predicted above 55", rows["covered"][rows["predicted"] > 55].mean())
    row("East of 100 W", rows["covered"][rows["Longitude"].between(-100, -60)].mean())


def parts(*wanted: str) -> None:
    """The long sets hold out one fifth of their sites."""
    places, patch = regressors.Scales.places, mock.patch.object

    def featureless(*given: Any) -> Any:
        featured = places(*given)
        return replace(featured, feature=0 * featured.feature)

    def unused(*powers: str) -> Any:
        return mock.patch.dict(priors.DAILY_POWERS, dict.fromkeys(powers, (0.0, 1e-4)))

    without = {
        "Nothing": [],
        "The persistent effect": [patch(persistent, "FEWEST_SITES", np.inf)],
        "Its seasons": [patch(persistent, "FEWEST_MONTHS", np.inf)],
        "The daily size of land use, γ": [patch(pooling, "AMPLIFIED", False)],
        "The grid in the covariance": [patch(regressors.Scales, "places", featureless)],
        "Anisotropy": [patch(priors, "STRETCH_LOG_SD", 0.01)],
        "Local effects": [patch(conditioning, "local_odds", np.zeros_like)],
        "Heavy and skewed tails": [patch(variance_model, "COMPONENTS", 1)],
    } | {f"The power `{name}`": [unused(name)] for name in list(priors.DAILY_POWERS)[1:]}
    fifth, cases = {"validation": {"percent": 20, "by": "site"}}, {}
    for title, keys in sets(*wanted or ("Eastern", "June", "smoke", "England")).items():
        is_short = "grid" in keys or title == "California's smoke"
        cases |= {} if "sensors" in title else {title: keys if is_short else keys | fifth}
    row("Without", *cases)
    for title, patches in without.items():
        with ExitStack() as stack:
            for one in patches:
                stack.enter_context(one)
            in_process = {"run": {"workers": 1}}
            row(title, *(fit(keys | in_process)[1]["crps"].mean() for keys in cases.values()))


if __name__ == "__main__":
    tables: dict[str, Any] = {"scores": scores, "aod": aod, "smoke": smoke, "parts": parts}
    for name in sys.argv[1:2] or tables:
        (OUT := BUILD / "_".join(["fusion", name, *sys.argv[2:]])).mkdir(
            parents=True, exist_ok=True
        )
        tables[name](*sys.argv[2:])
        print()
