"""`run.json`: what a run read, did and wrote."""

import datetime
import hashlib
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from downscaler.config.identity import settings_of
from downscaler.config.schema import Config
from downscaler.dataset.dataset import Dataset
from downscaler.dataset.screening.findings import DOWN_WEIGHTED, DROPPED, KEPT_LOCAL, describe
from downscaler.fitting.plan import Plan
from downscaler.given import GivenData
from downscaler.pipeline.fitted_folder import FittedFolder
from downscaler.run_log import RunLogger
from downscaler.store.ledger import FORMAT_VERSION, RUN_FILE, Ledger
from downscaler.version import VERSION
from downscaler.wording import worded

log = RunLogger(__name__)

_MOST_SUSPECTS = 20


@dataclass
class RunRecord:
    """Filled in as the run goes."""

    config: Config
    fitted: FittedFolder | None = None  # that a prediction is made from
    started: datetime.datetime = field(default_factory=lambda: datetime.datetime.now(datetime.UTC))
    inputs: dict[str, str] = field(default_factory=dict)
    zeros: dict[str, object] = field(default_factory=dict)
    timings: dict[str, float] = field(default_factory=dict)

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self.timings[name] = round(time.perf_counter() - start, 3)

    def note_inputs(self, plan: Plan, ledger: Ledger) -> None:
        """As soon as they are read, since they may change before the run ends."""
        files = [*plan.targets.locations.files] if plan.targets else []
        if plan.targets and self.config.areas and self.config.areas.polygons:
            files.append(self.config.areas.polygons.path)
        self.zeros = {"count": int((plan.dataset.monitors["value"] == 0).sum())}
        self.zeros["log_offset"] = plan.settings.transform.offset
        by_fold = {fold: plan.settings_of(fold).transform.offset for fold in plan.by_fold}
        self.zeros |= {"log_offset_by_fold": by_fold} if any(by_fold.values()) else {}
        files = files if self.fitted else plan.dataset.files + files  # the fit lists its own
        self.inputs = {str(path): f"sha256:{_checksum(path, plan, ledger)}" for path in files}

    def write(self, dataset: Dataset, suspects: pd.DataFrame, ledger: Ledger, fitted: int) -> None:
        config, total = self.config, round(sum(self.timings.values()), 3)
        statuses = Counter(ledger.days[date].row["status"] for date in ledger.dates)
        record = {
            "version": VERSION,
            "format_version": FORMAT_VERSION,
            "started": self.started.isoformat(timespec="seconds"),
            "config": config.model_dump(mode="json"),
            "settings": settings_of(config),
            "seed": config.mcmc.seed,
            "units": dataset.units,
            "pollutant": dataset.pollutant,
            "inputs": self.inputs,
            "rows_dropped": {key: dict(counts) for key, counts in dataset.dropped.items()},
            "zeros": self.zeros,
            "suspects": {
                "count": len(suspects),
                **{
                    action: int((suspects["action"] == action).sum())
                    for action in (DROPPED, KEPT_LOCAL, DOWN_WEIGHTED)
                },
                "first": [worded(describe(row)) for row in suspects[:_MOST_SUSPECTS].itertuples()],
            },
            "warnings": ledger.folder.warnings,
            "days": {"fitted": fitted, "kept": statuses.total() - fitted, "status": dict(statuses)},
            "timings": self.timings | {"total": total},
            "files": ledger.visible_files,
        }
        record |= {"fit": str(self.fitted.root)} if self.fitted else {}
        ledger.checksums.save()
        ledger.write_json(RUN_FILE, record)
        tally = ", ".join(f"{count} {status}" for status, count in statuses.items())
        log.info("units of the results: %s", dataset.units or "those of the monitors")
        steps = "years" if config.annual else "days"
        log.info("%s: %s; %.1f s; written to %s", steps, tally, total, ledger.folder.root)


def _checksum(path: Path, plan: Plan, ledger: Ledger) -> str:
    """That of an xarray object is of the daily values that were read from it."""
    if not isinstance(path, GivenData):
        return ledger.checksums.of(path)
    digest, grid = hashlib.sha256(path.content if path.is_table else b""), plan.dataset.grid
    stores = [*plan.dataset.proxies.values(), *([grid, *grid.covariates.values()] if grid else [])]
    for store in () if path.is_table else stores:
        for date in store.dates if store.files[0] == path else ():
            digest.update(store.field(date).tobytes())
    return digest.hexdigest()
