"""Held-out scores on the real data sets in $DOWNSCALER_REAL_DATA: the table of docs/accuracy.md."""

import os
import sys
from pathlib import Path
from typing import Any

import downscaler

ROOT = Path(__file__).resolve().parents[1]
BUILD = ROOT / "build" / "accuracy"
sys.path.append(str(ROOT / "tests"))

import real_sets  # noqa: E402


def main() -> None:
    if not (folder := os.environ.get("DOWNSCALER_REAL_DATA")):
        raise SystemExit("Set DOWNSCALER_REAL_DATA to the folder of real data sets.")
    BUILD.mkdir(parents=True, exist_ok=True)
    data = Path(folder).resolve()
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


if __name__ == "__main__":
    main()
