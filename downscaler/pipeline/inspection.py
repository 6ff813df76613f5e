"""`downscale check`: what a run would read and write."""

import tempfile
from pathlib import Path

import numpy as np

from downscaler.errors import DownscalerError
from downscaler.pipeline.config import Config
from downscaler.pipeline.plan import Plan
from downscaler.pipeline.preparation import prepare
from downscaler.pipeline.sizes import expected_bytes, spell
from downscaler.pipeline.surfaces import published


def inspect(config: Config) -> dict[str, str]:
    """Read everything, fit nothing, and leave the output folder alone."""
    try:
        with tempfile.TemporaryDirectory(prefix="downscaler-") as scratch:
            plan = prepare(config, Path(scratch))
            published(config, plan)
            return _facts(config, plan)
    except OSError as error:
        raise DownscalerError(
            f"cannot keep the grid in a temporary folder: {error.strerror}. "
            "Set TMPDIR to a folder with room."
        ) from None


def _facts(config: Config, plan: Plan) -> dict[str, str]:
    dataset, dates = plan.dataset, plan.dates
    counts = [len(plan.rows(date)) for date in dates]
    monitors = dataset.monitors.iloc[np.concatenate([plan.rows(date) for date in dates])]
    places = len(monitors.drop_duplicates(["latitude", "longitude"]))
    facts = {
        "model": config.model.name,
        "years"
        if config.annual
        else "days": f"{len(dates):,}, from {config.label(dates[0])} to {config.label(dates[-1])}",
        "monitors": f"{places:,} places, {sum(counts):,} observations, "
        f"{min(counts):,} to {max(counts):,} a day",
        "sparse days": f"{sum(map(plan.is_sparse, dates)):,}, of which {counts.count(0):,} "
        "have no monitors",
        "grid": "none",
        "units": dataset.units or "not stated",
    }
    if lattice := dataset.domain.lattice:
        rows, columns = lattice.shape
        facts["grid"] = (
            f"{len(lattice.rows):,} cells of {dataset.domain.resolution_km:.3g} km, "
            f"{columns} columns by {rows} rows"
        )
    for key, dropped in dataset.dropped.items():
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in dropped.items())
        facts[f"dropped from {key}"] = reasons or "none"
    if targets := plan.targets:
        facts["locations"] = f"{len(targets.cells):,}, of which {len(targets.inside):,} get values"
    else:
        facts["held out"] = f"{sum(int((plan.folds[plan.rows(d)] > 0).sum()) for d in dates):,}"
    size = spell(expected_bytes(config, plan, len(dates), len(dates)))
    return facts | {"expected output": f"up to {size} in {config.output.directory}"}
