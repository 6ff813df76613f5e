"""Held-out scores on the real data sets in $DOWNSCALER_REAL_DATA: the tables of docs/accuracy.md.

Name `days`, `periods`, `people` or `screening` for just that one.
"""

import os
import sys
import tempfile
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import downscaler
from downscaler.pipeline.preparation import prepare
from downscaler.stats.distributions import temporal

ROOT = Path(__file__).resolve().parents[1]
BUILD = ROOT / "build" / "accuracy"
sys.path.append(str(ROOT / "tests"))

import real_sets  # noqa: E402
from held_out import summary_rows  # noqa: E402


def main() -> None:
    if not (folder := os.environ.get("DOWNSCALER_REAL_DATA")):
        raise SystemExit("Set DOWNSCALER_REAL_DATA to the folder of real data sets.")
    BUILD.mkdir(parents=True, exist_ok=True)
    data = Path(folder).resolve()
    for name in sys.argv[1:] or TABLES:
        TABLES[name](data)
        print()


def periods(data: Path) -> None:
    """Each statistic, and beside it the same with the days taken as independent."""
    print(
        "| Data | Statistic | n | Coverage | Nearest third | Middle | Farthest | CRPS "
        "| Independent days: coverage | CRPS |\n|---|---|" + "--:|" * 8
    )
    independent = temporal.TemporalCorrelation(
        np.ones(1), np.zeros((1, 1)), 0, learnt=True, trust=0.0
    )
    for title in real_sets.PERIODS:
        keys = real_sets.period_run(title, data, BUILD) | {"output": {"directory": BUILD / "out"}}
        config = downscaler.load_config(keys)
        with mock.patch.object(temporal, "learn", return_value=independent):
            plain = downscaler.fit(config, overwrite=True).summary_scores
        scores = downscaler.fit(config).summary_scores
        assert scores is not None and plain is not None
        for row, plain_row in zip(scores.itertuples(), plain.itertuples(), strict=True):
            thirds = summary_rows(BUILD / "out", row.summary).groupby("third")["covered"].mean()
            figures = [row.coverage, *thirds, row.crps, plain_row.coverage, plain_row.crps]
            name = row.summary.removeprefix("Summary_").replace("_", " ")
            cells = [title, name, f"{row.n:,}", *(f"{figure:.3f}" for figure in figures)]
            print(f"| {' | '.join(cells)} |", flush=True)


def people(data: Path) -> None:
    print("| Model | Areas' days | Areas' seasons | Windows |\n|---|--:|--:|--:|")
    for name in ("linear", "fusion"):

        def run(keys: dict[str, Any], name: str = name) -> Path:
            keys["model"] = {"name": name, "transform": "sqrt"}
            keys["output"] = keys.get("output", {}) | {"directory": BUILD / "out"}
            downscaler.fit(downscaler.load_config(keys), overwrite=True)
            return BUILD / "out/RESULTS"

        coverages = real_sets.people_coverage(data, BUILD, run).values()
        print(
            f"| {name} | {' | '.join(f'{share:.3f} of {n:,}' for n, share in coverages)} |",
            flush=True,
        )


def screening(data: Path) -> None:
    """What it flags in each real set; and how many planted faults it names."""

    def suspects(keys: dict[str, Any]) -> tuple[Any, int]:
        with tempfile.TemporaryDirectory() as scratch:
            dataset = prepare(downscaler.load_config(keys), Path(scratch)).dataset
        return dataset.suspects, len(dataset.monitors)

    print("| Data | Readings | Flagged | Whole days or grids |\n|---|--:|--:|--:|")
    for title, keys in real_sets.every_set(data, BUILD).items():
        flagged, count = suspects(keys)
        print(
            f"| {title} | {count:,} | {flagged['line'].count()} | {flagged['line'].isna().sum()} |"
        )
    print("\n| Data | Planted | Named | RMSE: clean | `warn` | `drop` |\n|---|" + "--:|" * 5)
    for name, title in (("east", "Eastern ozone"), ("pairs", "Paired ozone, 21 days")):
        clean, spoilt, lines = real_sets.with_faults(name, data, BUILD)
        cells = [title, len(lines), len(lines & set(suspects(spoilt)[0]["line"]))]
        for keys, action in ((clean, "off"), (spoilt, "warn"), (spoilt, "drop")):
            keys = keys | {"screening": {"action": action}, "output": {"directory": BUILD / "out"}}
            keys["model"] = {"name": "linear", "transform": "sqrt"}
            scores = downscaler.fit(downscaler.load_config(keys), overwrite=True).scores
            cells.append(f"{scores['rmse'][0]:.2f}")
        print(f"| {' | '.join(map(str, cells))} |", flush=True)


def days(data: Path) -> None:
    daily: list[dict[str, Any]] = [{"name": name} for name in ("svw", "linear", "kriging")]
    pooled = [{"name": "svw", "pooling": "pooled"}, {"name": "spectral"}, {"name": "kernel"}]
    plain = [{"name": name} for name in ("vna", "avna", "evna", "cmaq")]
    in_time = [{"name": "space_time", "variant": variant} for variant in ("3a", "5a")]
    cases = [
        ("Eastern ozone", real_sets.east(data, BUILD), daily + pooled[1:] + plain),
        ("Atlanta PM2.5", real_sets.atlanta(data), daily + pooled + plain),
        ("Paired ozone", real_sets.pairs(data, BUILD), daily[1:] + in_time + plain),
    ]
    print("| Data | Model | n | RMSE | Coverage | CRPS | Lowest ESS |\n|---|---|" + "--:|" * 5)
    for title, inputs, models in cases:
        for model in models:
            keys = {
                "model": {"transform": "sqrt"} | model,
                "validation": {"folds": "column"},
                "output": {"directory": BUILD / "out"},
            }
            result = downscaler.fit(downscaler.load_config(inputs | keys), overwrite=True)
            assert result.scores is not None
            row, label = result.scores.iloc[0], ", ".join(map(str, model.values()))
            line = (
                f"| {title} | {label} | {row.n:,} | {row.rmse:.2f} | {row.coverage:.3f} "
                f"| {row.crps:.2f} | {result.days['min_ess'].min():,.0f} |"
            )
            print(line.replace(" nan ", " "), flush=True)


TABLES = {"days": days, "periods": periods, "people": people, "screening": screening}

if __name__ == "__main__":
    main()
