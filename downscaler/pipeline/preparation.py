"""From a config to a plan: everything is read and checked, and nothing is fitted."""

from pathlib import Path

from downscaler.errors import InputError
from downscaler.models.base import FitError
from downscaler.pipeline.config import Config
from downscaler.pipeline.dataset import read_dataset
from downscaler.pipeline.holdout import assign_folds
from downscaler.pipeline.plan import Plan
from downscaler.pipeline.summaries import explain_design_values
from downscaler.pipeline.targets import find_targets, read_locations_file, warn_of_extrapolation

MAX_MONITORS = 10_000  # a day; memory grows with its square, and time with its cube


def prepare(config: Config, scratch: Path) -> Plan:
    locations = read_locations_file(config)  # before the grid, which takes longest to read
    (scratch / "grid").mkdir()
    dataset = read_dataset(config, scratch / "grid")
    explain_design_values(config, dataset)
    folds = assign_folds(dataset.monitors, config)
    try:
        model = config.model.build(dataset.domain, config.mcmc.length)
    except FitError as error:
        raise InputError(f"model.name: {error}.") from None
    if targets := find_targets(config, dataset, locations):
        warn_of_extrapolation(targets, dataset)
    window = config.run.dates
    if window and config.annual:  # every year that it touches
        window = window[0].replace(month=1, day=1), window[1]
    plan = Plan(dataset, model, folds, targets, window)
    highest = dataset.monitors["value"].max()
    if any(limit > 100 * highest > 0 for limit in config.output.thresholds):
        raise InputError(
            f"output.thresholds: {max(config.output.thresholds):g} is over 100 times the highest "
            f"reading, {highest:g}. Give it in the results' units."
        )
    if not plan.dates:
        first, last = plan.possible_dates[0], plan.possible_dates[-1]
        raise InputError(
            f"run.dates holds none of the run's days, which go from {first} to {last}."
        )
    for date in dataset.dates if config.model.sampled == "pooled" else plan.dates:
        if (count := len(plan.rows(date))) > MAX_MONITORS:
            raise InputError(
                f"{plan.monitors(date)['file'].iloc[0]}: {date} has {count:,} observations, over "
                f"the limit of {MAX_MONITORS:,} a day. Give one daily value for each instrument, "
                "or split the region."
            )
    return plan
