"""`downscale fit`: read, fit what is missing, write."""

import shutil
from dataclasses import replace

import pandas as pd

from downscaler.config.identity import settings_of
from downscaler.config.loading import Source, load_config
from downscaler.config.schema import Config
from downscaler.dataset.screening.findings import headline
from downscaler.file_cache import FileCache
from downscaler.fitting.day_summary import FAILED, columns_of
from downscaler.pipeline.catalogue import products_of
from downscaler.pipeline.fitted_folder import FittedFolder
from downscaler.pipeline.fitting import Progress, fit_missing
from downscaler.pipeline.preparation import portable_inputs, prepare
from downscaler.pipeline.record import RunRecord
from downscaler.pipeline.report import is_report, publish_report
from downscaler.pipeline.result import Result
from downscaler.pipeline.resume import admit_run, begin_run
from downscaler.pipeline.split import Split, review_split
from downscaler.pipeline.stored_fits import StoredFits
from downscaler.products.collection import DAYS
from downscaler.products.stored.portable import INPUTS
from downscaler.products.summaries.product import SUMMARY_SCORES
from downscaler.products.suspects import SUSPECTS, suspects_in
from downscaler.products.validation import SCORES
from downscaler.run_log import RunLogger
from downscaler.store.folder import CACHE, open_folder
from downscaler.store.ledger import Ledger
from downscaler.version import VERSION
from downscaler.wording import worded_errors

log = RunLogger(__name__)


@worded_errors()
def fit(
    config: Config | Source,
    *,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Result:
    """Fit, then predict or validate, and write the output folder: `downscale fit`.

    `config` is a YAML file or a mapping, as for `load_config`, or comes from there. Days that the
    folder already holds are kept unless `overwrite`. `progress(done, total)` is called as days
    finish. A day that fails raises nothing, and is listed in the result's `failed`.
    """
    config = config if isinstance(config, Config) else load_config(config)
    return run(config, overwrite, progress)[0]


def run(
    config: Config, overwrite: bool, progress: Progress | None, fitted: FittedFolder | None = None
) -> tuple[Result, Split]:
    """`fit`, or with a `fitted` folder `predict`; and what a comparison must know of the split."""
    settings, record = settings_of(config), RunRecord(config, fitted)
    with open_folder(config.output.directory) as folder:
        log.debug("downscaler %s, model %s", VERSION, config.model.name)
        with record.stage("read"):
            ledger, scratch = Ledger(folder, settings, overwrite), folder.staging.scratch
            if overwrite:
                shutil.rmtree(folder.root / CACHE, ignore_errors=True)
            grids = fitted.grids() if fitted else {}
            plan = prepare(config, scratch, FileCache(folder.root / CACHE), grids, bool(fitted))
            record.note_inputs(plan, ledger)
            products, stored = products_of(config, plan, keeps_days=not fitted), None
            if fitted:
                held = bool(fitted.config["run"].get("hold_pooled"))
                stored = StoredFits(fitted.ledger, plan, held)
            if plan.targets and config.output.portable:
                inputs = portable_inputs(config, plan, record.inputs, scratch)
                products = replace(products, members=[*products.members, inputs])
            split = review_split(config, plan)
            if not plan.settings.discounts:  # or else the one line waits for the model's part
                _tell_of(plan.dataset.suspects)
        with record.stage("fit"):
            missing = admit_run(
                settings, plan, products, ledger, config.mcmc.seed, config.run.hold_pooled, stored
            )
            begin_run(plan, products, missing, ledger)
            ledger.withdraw(is_report)
            names = set(products.run_names(plan.dates))
            ledger.withdraw(lambda name: name.startswith(INPUTS) and name not in names)
            progress = progress or (lambda *_: None)
            fit_missing(config, plan, products, missing, ledger, progress, stored)
        with record.stage("assemble"):
            tables = products.publish_run(ledger)
        suspects = suspects_in(tables[SUSPECTS])
        if plan.settings.discounts:
            _tell_of(suspects)
        record.write(plan.dataset, suspects, ledger, len(missing.days))
        if config.output.report:
            publish_report(ledger)

    failed = [date for date in missing.days if ledger.days[str(date)].row["status"] == FAILED]
    days = pd.DataFrame(tables[DAYS], columns=columns_of(tables[DAYS]))
    scores, summary_scores = (
        pd.DataFrame(tables[name]) if name in tables else None for name in (SCORES, SUMMARY_SCORES)
    )
    return Result(folder.root, days, scores, tuple(failed), summary_scores), split


def _tell_of(suspects: pd.DataFrame) -> None:
    if len(suspects):
        message = f"{headline(suspects)}. See {SUSPECTS} in the output folder"
        log.warning(message, extra={"even_if_quiet": True})
