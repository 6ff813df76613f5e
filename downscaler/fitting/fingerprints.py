"""Digests of all that a day's files depend on, to tell whether they are up to date.

A category counts by the names of its levels, since their codes change when a level is added.
"""

import datetime
import hashlib
import json
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from downscaler.covariates.sites import Sites
from downscaler.dataset.areas import AreaSet
from downscaler.dataset.categories import Levels
from downscaler.dataset.dataset import Dataset
from downscaler.dataset.targets import Targets
from downscaler.dataset.validation.folds import Folds
from downscaler.fitting.plan import Plan
from downscaler.fitting.tasks import DayTask
from downscaler.inputs.places.locations import Locations
from downscaler.models.base import Day, layer_name


def run_fingerprint(settings: Mapping[str, Any], plan: Plan, days: bool = True) -> str:
    """Of what every day depends on: the settings, the grids' geometry and the targets;
    and under a pooled model, all the `days`."""
    parts: list[Any] = [settings, plan.dataset.domain.resolution_km, plan.dataset.units]
    for grid in filter(None, (plan.dataset.grid, *plan.dataset.proxies.values())):
        parts += [grid.latitude, grid.longitude]
    if plan.targets and plan.targets.dates is None:
        parts += _location_parts(plan.targets.locations)
    parts += _people_parts(plan.targets) if plan.targets else []
    if days and plan.settings.sampled == "pooled":
        for day in plan.monitored_days():
            parts += [_digest(_day_parts(day, plan.dataset)), plan.folds[plan.rows(day.date)]]
        parts += _training_parts(plan.dataset.folds) if plan.dataset.folds else []
    return _digest(parts)


def _training_parts(folds: Folds) -> list[Any]:
    """How each fold's readings differ from the monitors that it doesn't hold out, if they do."""
    unscored = np.setdiff1d(np.arange(len(folds.readings)), folds.scored)
    measured = folds.readings.filter(regex="^(latitude$|longitude$|value$|model$|covariate )")
    parts: list[Any] = []
    for fold, training in folds.training.items():
        left_out = np.intersect1d(training.unfitted, folds.scored)
        added = measured.iloc[unscored[folds.is_fitted(fold, unscored)]]
        if len(left_out) or len(added) or len(training.revised):
            parts += [fold, left_out.tolist()]
            parts += [*_row_parts(added), *_row_parts(training.revised)]
    # A day with no reading left still has its place in the pooled fit.
    dates = folds.readings["date"]
    return parts + sorted(
        map(str, set(dates.iloc[unscored]) - set(dates.iloc[folds.scored].unique()))
    )


def _row_parts(rows: pd.DataFrame) -> list[Any]:
    categories = [name for name in rows if rows[name].dtype.kind == "O"]
    numbers = rows.drop(columns=categories).reset_index().to_numpy(float)
    return [numbers, *(_named(rows[name].to_numpy()) for name in categories)]


def posterior_fingerprint(plan: Plan, date: datetime.date | None) -> str:
    """Of the data that a day's draws are fitted to, or with None, the pooled fit's. Unlike the
    other fingerprints, it is the same wherever the run predicts."""
    species = set(map(layer_name, plan.dataset.species))
    parts: list[Any] = [plan.settings.transform.offset, plan.dataset.conversion]
    days: Iterable[Day] = plan.monitored_days()
    if date:
        (fit,) = plan.task(date).fits
        days = fit.day, *fit.lenders
        if plan.model.borrows(fit.day):  # its prior is scaled by the cells' covariates
            parts += [fit.day.layers[name] for name in sorted(fit.day.layers)]
    for day in days:
        layers = {name: layer for name, layer in day.layers.items() if name in species}
        parts.append(_digest(_day_parts(replace(day, layers=layers), plan.dataset)))
    return _digest(parts)


def held_fingerprint(settings: Mapping[str, Any], plan: Plan, pooled: str) -> str:
    """In place of the run's, for days that follow from a stored pooled fit."""
    return _digest([run_fingerprint(settings, plan, days=False), pooled])


def locations_fingerprint(targets: Targets) -> str:
    """Of the places, areas and people that a run predicts for on every day."""
    fixed = _location_parts(targets.locations) if targets.dates is None else []
    return _digest(fixed + _people_parts(targets))


def _people_parts(targets: Targets) -> list[Any]:
    """Without what belongs to one day's rows of paired input."""
    parts: list[Any] = []
    if areas := targets.areas:
        parts.append(areas.names.tolist())
        parts += _member_parts(areas, slice(None)) if targets.dates is None else []
    if cohort := targets.cohort:
        parts += [cohort.person, cohort.start, cohort.end]
        where = targets.locations
        parts += [where.latitude[cohort.location], where.longitude[cohort.location]]
    return parts


def _member_parts(areas: AreaSet, rows: np.ndarray | slice) -> list[Any]:
    return [np.array(areas.members[:, rows].nonzero(), np.int64), areas.weights[rows]]


def day_fingerprint(run: str, task: DayTask, plan: Plan) -> str:
    """Of all that one day's files depend on, given the `run`'s fingerprint."""
    parts: list[Any] = [run]
    if task.targets is not None and (targets := plan.targets_on(task.date)):
        parts += [*_location_parts(targets.locations), targets.model]
    if task.targets is not None and (whole := plan.targets):
        rows = whole.rows.on(task.date)
        parts += _member_parts(whole.areas, rows) if whole.areas else []
        parts += [whole.cohort.stay[rows]] if whole.cohort and whole.cohort.stay is not None else []
    for fit in task.fits:
        parts.append(fit.fold)
        if plan.model.borrows(fit.day):
            parts.append(round(plan.dataset.domain.diameter_km))
        for day in filter(None, (fit.day, fit.held_out, *fit.lenders)):
            parts += _day_parts(day, plan.dataset)
    return _digest(parts)


def _location_parts(where: Locations) -> list[Any]:
    labels = {name: values.tolist() for name, values in where.labels.items()}
    covariates = (
        _named(values) if values.dtype == object else values for values in where.covariates.values()
    )
    return [where.latitude, where.longitude, labels, *covariates]


def _named(levels: np.ndarray) -> str:
    """A digest of each row's level, whatever its case."""
    index, distinct = pd.factorize(levels)
    names, merged = np.unique([level.casefold() for level in distinct], return_inverse=True)
    return _digest([names.tolist(), merged[index].astype(np.int64)])


def _covariate_parts(sites: Sites, levels: Levels) -> list[Any]:
    """The code -1 takes the last name, which is empty."""
    return [
        _named(np.array([*levels[name], ""], object)[values.astype(int)])
        if name in levels
        else values
        for name, values in sites.covariates.items()
    ]


def _day_parts(day: Day, dataset: Dataset) -> list[Any]:
    levels, layers = dataset.domain.categories, day.layers
    if layers.keys() & levels.keys():  # which count by the grid's own numbers
        as_read = dataset.layers(day.date)
        layers = {name: as_read[name] for name in layers}
    covariates = (*_covariate_parts(day.monitors, levels), *layers.values())
    parts: list[Any] = [
        day.date.isoformat(),
        _centimetres(day.monitors),
        day.values,
        day.monitors.species,
    ]
    parts += [day.field, *covariates, *day.proxies, *day.proxies.values()]
    for network in day.networks.values():
        parts += [_centimetres(network.sites), network.values, network.sites.paired]
        parts += _covariate_parts(network.sites, levels)
    return parts


def _centimetres(sites: Sites) -> np.ndarray:
    """Rounded, since machines differ in the last bit of a sine."""
    return np.round(sites.xyz * 1e5).astype(np.int64)


def _digest(values: Iterable[Any]) -> str:
    digest = hashlib.sha256()
    for value in values:
        is_array = isinstance(value, np.ndarray)
        data = value.tobytes() if is_array else json.dumps(value, sort_keys=True).encode()
        digest.update(len(data).to_bytes(8, "little"))
        digest.update(data)
    return digest.hexdigest()
