"""`downscale compare`: a validation run for each model, on one split, and their ranking."""

import datetime
import os
import re
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from downscaler.config.schema import Config
from downscaler.fitting.day_summary import FAILED, labelled_date
from downscaler.outputs.csv_text import CsvWriter
from downscaler.outputs.tables import rows_table
from downscaler.pipeline.check import check_contenders
from downscaler.pipeline.contenders import contenders, lacks
from downscaler.pipeline.fit import run
from downscaler.pipeline.fitting import Progress
from downscaler.pipeline.report import is_report, publish_report
from downscaler.pipeline.result import Result
from downscaler.pipeline.split import Split
from downscaler.products.ranking import ranking
from downscaler.products.suspects import SUSPECTS
from downscaler.products.validation import SCORES
from downscaler.run_log import RunLogger
from downscaler.store.folder import Folder, open_folder
from downscaler.store.ledger import FORMAT_VERSION, RUN_FILE, Ledger
from downscaler.version import VERSION
from downscaler.wording import worded_errors

log = RunLogger(__name__)

_SETTINGS = {"command": "compare"}


@worded_errors()
def compare(
    config: str | os.PathLike[str] | Mapping[str, Any],
    models: Sequence[str],
    overrides: Mapping[str, Any] | None = None,
    *,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Result:
    """Validate several models on one split, with the raw grid as a baseline, and rank them.

    `config` and `overrides` are as for `load_config`. A model's name may be followed by keys of its
    own, as in `NAME:KEY=VALUE`. Each model's run is kept in `models/NAME`.
    """
    configs = contenders(config, models, dict(overrides or {}))
    first = next(iter(configs.values()))
    with open_folder(first.output.directory) as folder:
        ledger = Ledger(folder, _SETTINGS, overwrite)
        check_contenders(configs.values(), ledger)
        ledger.begin([SCORES, SUSPECTS], [])
        ledger.publish(SCORES, None)
        ledger.withdraw(is_report)
        runs = {name: _validate(name, configs[name], ledger, progress) for name in configs}
        results = {name: result for name, (result, _) in runs.items()}
        notes = {
            name: "; ".join(filter(None, (split.note, lacks(configs[name], config, overrides))))
            for name, (_, split) in runs.items()
        }
        places = pd.concat(split.places for _, split in runs.values())

        days = pd.concat([result.days.assign(model=name) for name, result in results.items()])
        folders = {name: result.directory for name, result in results.items()}
        if rows := ranking(folders, _fitted_by_all(days), first.model.species_names, places, notes):
            chunks = CsvWriter().chunks([rows_table(rows, list(rows[0]))])
            ledger.publish(SCORES, folder.staging.write(chunks))
        # A model that reads the networks, or discounts readings, lists all that the others do.
        fullest = max(
            configs, key=lambda n: (configs[n].model.discounts, bool(configs[n].networks))
        )
        suspects = (folders[fullest] / SUSPECTS).read_bytes()
        ledger.publish(SUSPECTS, folder.staging.write([suspects]))
        record = {"version": VERSION, "format_version": FORMAT_VERSION, "settings": _SETTINGS}
        subfolders = {
            name: path.relative_to(folder.root).as_posix() for name, path in folders.items()
        }
        ledger.write_json(RUN_FILE, record | {"models": subfolders, "files": ledger.visible_files})
        if first.output.report:
            publish_report(ledger)
    failed = sorted({date for result in results.values() for date in result.failed})
    return Result(folder.root, days, pd.DataFrame(rows) if rows else None, tuple(failed))


def _validate(
    name: str, config: Config, ledger: Ledger, progress: Progress | None
) -> tuple[Result, Split]:
    """One model's run, in a subfolder that the comparison's ledger answers for."""
    log.info("model %s", name)
    root = ledger.folder.root / "models" / re.sub(r"[^\w.+-]", "_", name)
    output = config.output.model_copy(update={"directory": root, "report": False})
    outcome = run(config.model_copy(update={"output": output}), ledger.overwrite, progress)
    ledger.adopt(Ledger(Folder(root, ledger.folder.staging), {}, overwrite=True))
    return outcome


def _fitted_by_all(days: pd.DataFrame) -> list[datetime.date]:
    """A year is stored under its first day."""
    labels = sorted(set(days["date"]) - set(days["date"][days["status"] == FAILED]))
    return [labelled_date(label) for label in labels]
