"""From a config to a plan: everything is read and checked, and nothing is fitted."""

from pathlib import Path

import numpy as np

from downscaler.pipeline.config import Config
from downscaler.pipeline.dataset import read_dataset
from downscaler.pipeline.holdout import assign_folds
from downscaler.pipeline.plan import Plan
from downscaler.pipeline.targets import find_targets, read_locations_file, warn_of_extrapolation


def prepare(config: Config, scratch: Path) -> Plan:
    locations = read_locations_file(config)  # before the grid, which takes longest to read
    (scratch / "grid").mkdir()
    dataset = read_dataset(config, scratch / "grid")
    folds = np.zeros(len(dataset.monitors), dtype=int)
    if config.validation:
        folds = assign_folds(dataset.monitors, config.validation, config.mcmc.seed)
    model = config.model.build(dataset.domain, config.mcmc.length)
    if targets := find_targets(config, dataset, locations):
        warn_of_extrapolation(targets, dataset)
    return Plan(dataset, model, folds, targets)
