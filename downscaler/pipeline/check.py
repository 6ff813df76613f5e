"""`downscale check`: what a run would read and write, and whether it would be refused."""

import tempfile
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from downscaler.config.identity import settings_of
from downscaler.config.schema import Config
from downscaler.dataset.screening.findings import describe
from downscaler.errors import DownscalerError, InputError
from downscaler.fitting.plan import Plan
from downscaler.models.base import PooledModel
from downscaler.outputs.staging import Staging
from downscaler.pipeline.catalogue import products_of
from downscaler.pipeline.preparation import prepare
from downscaler.pipeline.resume import admit_run
from downscaler.pipeline.split import review_split
from downscaler.products.collection import Products
from downscaler.run_log import only_errors
from downscaler.settings import listing
from downscaler.store.folder import Folder
from downscaler.store.ledger import Ledger
from downscaler.store.room import check_room, spell

_MOST_SUSPECTS = 1000


def inspect(config: Config) -> dict[str, str]:
    """Read everything, fit nothing, and leave the output folder alone."""
    try:
        with tempfile.TemporaryDirectory(prefix="downscaler-") as scratch:
            plan = prepare(config, Path(scratch))
            products = products_of(config, plan)
            review_split(config, plan)
            _admit(config, plan, products, Folder(config.output.directory, Staging(Path(scratch))))
            size = products.expected_bytes(len(plan.dates), len(plan.dates))
            output = f"up to {spell(size)} in {config.output.directory}"
            return _facts(plan) | {"expected output": output}
    except OSError as error:
        raise DownscalerError(
            f"cannot keep the grid in a temporary folder: {error.strerror}. "
            "Set TMPDIR to a folder with room."
        ) from None


def _admit(config: Config, plan: Plan, products: Products, folder: Folder) -> None:
    settings = settings_of(config)
    try:
        try:
            ledger = Ledger(folder, settings, overwrite=False)
        except InputError:  # a folder of other settings, which a run can only overwrite
            ledger = Ledger(folder, settings, overwrite=True)
        admit_run(settings, plan, products, ledger, config.mcmc.seed, config.run.hold_pooled)
    except OSError as error:
        raise InputError(
            f"output.directory: cannot use {folder.root}: {error.strerror}. "
            "Choose a folder that you can write to."
        ) from None


def check_contenders(configs: Iterable[Config], ledger: Ledger) -> None:
    """Refuse a comparison for any model's limits, before the first model is fitted.

    Each model's own run gives the warnings about its inputs.
    """
    needed = 0
    for config in configs:
        with (
            tempfile.TemporaryDirectory(dir=ledger.folder.staging.scratch) as scratch,
            only_errors(),
        ):
            plan = prepare(config, Path(scratch))
            if isinstance(plan.model, PooledModel):
                plan.check_pools(config.mcmc.seed)
            needed += products_of(config, plan).expected_bytes(len(plan.dates), len(plan.dates))
    if ledger.overwrite or not ledger.files:  # in a resumed one, each run counts what it lacks
        check_room(ledger.folder, needed, ledger.files)


def _facts(plan: Plan) -> dict[str, str]:
    dataset, dates = plan.dataset, plan.dates
    counts = [len(plan.rows(date)) for date in dates]
    monitors = dataset.monitors.iloc[np.concatenate([plan.rows(date) for date in dates])]
    places = len(monitors.drop_duplicates(["latitude", "longitude"]))
    steps = "years" if dataset.domain.annual else "days"
    facts = {
        "model": plan.settings.name,
        steps: f"{len(dates):,}, from {plan.label(dates[0])} to {plan.label(dates[-1])}",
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
    for name, table in dataset.networks.items():
        facts[f"network {name}"] = f"{len(table):,} observations"
    for name, store in dataset.proxies.items():
        facts[f"proxy {name}"] = f"{len(store.latitude):,} cells on {len(store.dates):,} {steps}"
    for name, levels in dataset.domain.categories.items():
        facts[f"levels of {name}"] = listing(levels)
    facts |= {f"clock of {key}": account for key, account in dataset.clocks.items()}
    grids = {f"proxy {name}": store for name, store in dataset.proxies.items()}
    for key, grid in ({"grid": dataset.grid} | grids).items():
        if grid and grid.clocks:
            facts[f"clock of {key}"] = "\n  ".join(grid.clocks)
    for key, dropped in dataset.dropped.items():
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in dropped.items())
        facts[f"dropped from {key}"] = reasons or "none"
    suspects = [
        f"{describe(row)}; {row.action}" for row in dataset.suspects[:_MOST_SUSPECTS].itertuples()
    ]
    suspects += ["and more, which a run lists"] * (len(dataset.suspects) > _MOST_SUSPECTS)
    facts["suspects"] = "\n  ".join(
        [f"{len(dataset.suspects):,}" if suspects else "none", *suspects]
    )
    if targets := plan.targets:
        facts["locations"] = f"{len(targets.cells):,}, of which {len(targets.inside):,} get values"
        if targets.areas:
            facts["areas"] = f"{len(targets.areas.names):,}"
        if cohort := targets.cohort:
            facts["people"] = f"{len(cohort.people):,}, with {len(cohort.person):,} stays"
    else:
        facts["held out"] = f"{sum(int((plan.folds[plan.rows(d)] > 0).sum()) for d in dates):,}"
    return facts
