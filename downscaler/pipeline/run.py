"""A whole run: read, fit what is missing, write."""

import datetime
import logging
import os
import time
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from downscaler.outputs.staging import checksum
from downscaler.pipeline.config import Config
from downscaler.pipeline.day_summary import FAILED, columns_of
from downscaler.pipeline.fingerprints import settings_of
from downscaler.pipeline.fitting import Progress, fit_missing
from downscaler.pipeline.folder import open_folder
from downscaler.pipeline.ledger import FORMAT_VERSION, RUN_FILE, Ledger
from downscaler.pipeline.loading import load_config
from downscaler.pipeline.plan import Plan
from downscaler.pipeline.preparation import prepare
from downscaler.pipeline.products import Products, is_summary
from downscaler.pipeline.publishing import is_report, publish_report
from downscaler.pipeline.resume import begin_run
from downscaler.version import VERSION

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Result:
    """The tables are the CSVs of the same names, and None where the run has no such file."""

    directory: Path
    days: pd.DataFrame
    scores: pd.DataFrame | None
    failed: tuple[datetime.date, ...]
    summary_scores: pd.DataFrame | None = None


def fit(
    config: Config | str | os.PathLike[str],
    *,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Result:
    """Fit, then predict or validate, and write the output folder: `downscale fit`.

    `config` is a YAML file, or comes from `load_config`. Days that the folder already holds are
    kept unless `overwrite`. `progress(done, total)` is called as days finish. A day that fails
    raises nothing, and is listed in the result's `failed`.
    """
    config = config if isinstance(config, Config) else load_config(config)
    started, clock = datetime.datetime.now(datetime.UTC), [time.perf_counter()]
    with open_folder(config.output.directory) as folder:
        log.debug("downscaler %s, model %s", VERSION, config.model.name)
        ledger = Ledger(folder, settings_of(config), overwrite)
        plan = prepare(config, folder.staging.scratch)
        inputs = _checksums(plan)
        clock.append(time.perf_counter())

        products = Products.of(config, plan, folder)
        missing = begin_run(products, ledger)
        ledger.withdraw(is_report)
        fit_missing(missing, products, ledger, progress or (lambda done, total: None))
        clock.append(time.perf_counter())

        rows = [ledger.days[date].row for date in ledger.dates]
        staged, scores, summary_scores = products.stage_run(
            dict(zip(ledger.dates, rows, strict=True))
        )
        outdated = dict.fromkeys(filter(is_summary, ledger.files))
        for name, path in (outdated | staged).items():
            ledger.publish(name, path)
        clock.append(time.perf_counter())

        statuses = Counter(row["status"] for row in rows)
        stages = zip(("read", "fit", "assemble"), clock, clock[1:], strict=False)
        timings = {stage: round(end - start, 3) for stage, start, end in stages}
        record: dict[str, Any] = {
            "version": VERSION,
            "format_version": FORMAT_VERSION,
            "started": started.isoformat(timespec="seconds"),
            "config": config.model_dump(mode="json"),
            "settings": settings_of(config),
            "seed": config.mcmc.seed,
            "units": plan.dataset.units,
            "inputs": inputs,
            "rows_dropped": {key: dict(counts) for key, counts in plan.dataset.dropped.items()},
            "warnings": folder.warnings,
            "days": {
                "fitted": len(missing.days),
                "kept": len(rows) - len(missing.days),
                "status": dict(statuses),
            },
            "timings": timings | {"total": round(clock[-1] - clock[0], 3)},
            "files": ledger.visible_files,
        }
        ledger.write_json(RUN_FILE, record)
        tally = ", ".join(f"{count} {status}" for status, count in statuses.items())
        log.info("units of the results: %s", plan.dataset.units or "those of the monitors")
        steps = "years" if config.annual else "days"
        log.info("%s: %s; %.1f s; written to %s", steps, tally, clock[-1] - clock[0], folder.root)
        if config.output.report:
            publish_report(folder, ledger)

    failed = [date for date in missing.days if ledger.days[str(date)].row["status"] == FAILED]
    days = pd.DataFrame(rows, columns=columns_of(rows))
    daily, summaries = (pd.DataFrame(one) if one else None for one in (scores, summary_scores))
    return Result(folder.root, days, daily, tuple(failed), summaries)


def _checksums(plan: Plan) -> dict[str, str]:
    files = plan.dataset.files + (plan.targets.locations.files if plan.targets else [])
    return {str(path): f"sha256:{checksum(path)}" for path in files}
