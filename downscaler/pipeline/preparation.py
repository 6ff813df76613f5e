"""From a config to a plan: everything is read and checked, and nothing is fitted."""

from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np

from downscaler.config.schema import Config
from downscaler.dataset.categories import find_categories, fits_a_grid, marked
from downscaler.dataset.conversion import converted, converted_targets, with_pollutant
from downscaler.dataset.dataset import Dataset
from downscaler.dataset.further import proxy_columns
from downscaler.dataset.reading import Sources, read_dataset, read_run_grid
from downscaler.dataset.target_request import TargetRequest
from downscaler.dataset.targets import find_targets, read_locations_file, warn_of_extrapolation
from downscaler.dataset.zeros import report_zeros, with_offsets
from downscaler.errors import InputError
from downscaler.file_cache import FileCache
from downscaler.fitting.plan import FoldModel, Plan
from downscaler.given import GivenData
from downscaler.inputs.grids.store import GridStore
from downscaler.models.base import FitError, Model, PooledModel
from downscaler.models.settings import ModelSettings
from downscaler.products.levels import check_levels
from downscaler.products.stored.portable import PortableInputs
from downscaler.products.summaries.definitions import explain_design_values, year_limits


def prepare(
    config: Config,
    scratch: Path,
    cache: FileCache | None = None,
    stored_grids: Mapping[str, GridStore] | None = None,
    from_a_fit: bool = False,
) -> Plan:
    """`scratch` is a folder for the grid's values. `stored_grids` are those of a portable fit."""
    settings, annual = config.model, config.annual
    categories = find_categories(config.stations, settings)
    request = _target_request(config, categories)
    # Before the grid, which takes longest to read.
    locations = read_locations_file(request) if request else None
    (scratch / "grid").mkdir()
    sources = Sources(
        config.stations,
        config.grid,
        config.validation,
        annual,
        config.screening,
        config.networks,
        config.proxies,
        cache or FileCache(),
        config.mcmc.seed,
        may_be_ozone=config.output.pollutant in (None, "ozone"),
        stored_grids=stored_grids or {},
        categories=categories,
        pooled_before=from_a_fit or config.run.hold_pooled,
    )
    dataset = read_dataset(sources, settings, scratch / "grid", request)
    dataset = converted(with_pollutant(dataset, config.output.pollutant), config.output.units)
    by_fold = _fold_models(config, dataset)
    used = [fitted.settings for fitted in by_fold.values()]
    agreed = used and all(fitted == used[0] for fitted in used)
    settings = used[0] if agreed else with_offsets(settings, dataset.monitors)
    transforms = [fitted.transform for fitted in used or [settings]]
    report_zeros(config.model.transform, transforms, dataset.monitors)
    if annual:
        explain_design_values(annual, settings, dataset)
    folds = np.zeros(len(dataset.monitors), dtype=int)
    if dataset.folds:
        folds = dataset.folds.numbers[dataset.folds.scored]
    model = _build(settings, config, dataset)
    if targets := find_targets(request, dataset, locations) if request else None:
        targets = converted_targets(targets, dataset)
        warn_of_extrapolation(targets, dataset)
    window = config.run.dates
    if window and annual:  # every year that it touches
        window = window[0].replace(month=1, day=1), window[1]
    plan = Plan(dataset, settings, model, folds, targets, window, by_fold)
    _check_plan(plan)
    check_levels(config.output.thresholds, config.summaries, dataset, len(plan.possible_dates))
    return plan


def portable_inputs(
    config: Config, plan: Plan, checksums: Mapping[str, str], scratch: Path
) -> PortableInputs:
    """What a later prediction needs of the inputs, wherever it predicts."""
    dataset, levels = plan.dataset, plan.dataset.domain.categories
    covariates = marked(config.model.covariate_names, levels)
    names = [name for name in covariates if name not in levels or fits_a_grid(levels[name])]
    grids = {f"proxies.{name}": proxy for name, proxy in dataset.proxies.items()}
    grids |= {"grid": dataset.grid} if dataset.grid else {}
    if dataset.grid and set(names) - dataset.grid.covariates.keys():
        # This run's places didn't need the cells' covariates. Others may, if the grid has them.
        (folder := scratch / "covariates").mkdir()
        with suppress(InputError):
            sources = Sources(config.stations, config.grid, annual=config.annual)
            grids["grid"] = read_run_grid(sources, config.model, folder, names) or dataset.grid
    of_grids = Counter(path for grid in grids.values() for path in grid.files)
    tables = Counter(dataset.files) - of_grids
    return PortableInputs({_on_disk(path, scratch): checksums[str(path)] for path in tables}, grids)


def _on_disk(path: Path, scratch: Path) -> Path:
    if not isinstance(path, GivenData):
        return path
    (scratch / path.name).write_bytes(path.content)
    return scratch / path.name


def _fold_models(config: Config, dataset: Dataset) -> dict[int, FoldModel]:
    """Each from the readings that its fold fits. Folds with the same offsets share a model."""
    annual, thresholds = config.annual, config.output.thresholds
    models: dict[str, Model | PooledModel] = {}
    by_fold = {}
    for fold in dataset.folds.training if dataset.folds else ():
        training = dataset.fitted_by(fold)
        settings = with_offsets(config.model, training.monitors)
        if (offsets := str(settings.transform.offset)) not in models:
            models[offsets] = _build(settings, config, dataset)
        limits = year_limits(annual, thresholds, training) if annual else ()
        by_fold[fold] = FoldModel(settings, models[offsets], limits)
    return by_fold


def _build(settings: ModelSettings, config: Config, dataset: Dataset) -> Model | PooledModel:
    try:
        return settings.build(dataset.domain, config.mcmc.length)
    except FitError as error:
        raise InputError(f"model.name: {error}.") from None


def _target_request(config: Config, categories: tuple[str, ...]) -> TargetRequest | None:
    if not config.prediction:
        return None
    covariates = (*marked(config.model.covariate_names, categories), *proxy_columns(config.proxies))
    county_fips = config.output.county_fips
    return TargetRequest(
        config.prediction, covariates, config.dated_targets, county_fips, config.areas
    )


def _check_plan(plan: Plan) -> None:
    dataset = plan.dataset
    if dataset.folds and not plan.possible_dates:
        raise InputError(
            "validation: no held-out reading is left to score, since each is impossible or a copy "
            "of another. Hold out more."
        )
    if not plan.dates:
        first, last = plan.possible_dates[0], plan.possible_dates[-1]
        raise InputError(
            f"run.dates holds none of the run's days, which go from {first} to {last}."
        )
    tables = [dataset.monitors, *dataset.networks.values()]
    by_file = [table["date"].dt.date.value_counts() for table in tables]
    for date in dataset.dates if plan.settings.sampled == "pooled" else plan.dates:
        counts = [int(by_date.get(date, 0)) for by_date in by_file]
        if sum(counts) > (most := plan.settings.most_monitors):
            largest = tables[int(np.argmax(counts))]
            file = largest["file"][largest["date"].dt.date == date].iloc[0]
            of_networks = f", {sum(counts[1:]):,} of them in networks" * bool(dataset.networks)
            raise InputError(
                f"{file}: {date} has {sum(counts):,} observations{of_networks}, over the limit of "
                f"{most:,} a day. Give one daily value for each instrument, or split the region."
            )
