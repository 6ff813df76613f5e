"""`output.units` and `output.pollutant`, applied.

The inputs are converted before anything is fitted, so every result and every level follows.
"""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from downscaler.dataset.dataset import Dataset
from downscaler.dataset.targets import Targets
from downscaler.errors import InputError
from downscaler.evaluation.gases import (
    GRAMS_A_MOLE,
    PARTICLES,
    REFERENCE_KELVIN,
    REFERENCE_PASCALS,
    CriteriaPollutant,
    one_ppb,
)
from downscaler.inputs.units import UnitName, pollutant_in
from downscaler.run_log import RunLogger

log = RunLogger(__name__)

_DECIMALS = 12  # so that 0.071 ppm is exactly 71 ppb


def with_pollutant(dataset: Dataset, stated: CriteriaPollutant | None) -> Dataset:
    """The config's, or else the one that the station file names."""
    named = dataset.pollutant or (None if dataset.species else pollutant_in(dataset.name))
    if stated and named and stated != named:
        log.warning("output.pollutant says %s, which overrides the file's %s", stated, named)
    return replace(dataset, pollutant=stated or named)


def converted(dataset: Dataset, units: UnitName | None) -> Dataset:
    """Readings, sensors and model values all take one factor, so their relations don't change."""
    if units is None or units == dataset.units:
        return dataset
    factor, paired, folds = _factor(dataset, units), dataset.paired_columns, dataset.folds
    conditions = f", at {REFERENCE_KELVIN:g} K and {REFERENCE_PASCALS:,.0f} Pa"
    log.info(
        f"output.units: 1 {dataset.units} is taken as {factor:.6g} {units}"
        + conditions * ("ug/m3" in (units, dataset.units))
    )
    if folds:
        training = {
            fold: replace(fit, revised=_scaled(fit.revised, factor, paired))
            for fold, fit in folds.training.items()
        }
        folds = replace(folds, readings=_scaled(folds.readings, factor, paired), training=training)
    return replace(
        dataset,
        monitors=_scaled(dataset.monitors, factor, paired),
        networks={name: _scaled(rows, factor, paired) for name, rows in dataset.networks.items()},
        folds=folds,
        units=units,
        conversion=factor,
    )


def converted_targets(targets: Targets, dataset: Dataset) -> Targets:
    """Paired locations from a file bring model values of their own."""
    factor, covariates = dataset.conversion, targets.locations.covariates
    if factor == 1 or not targets.locations.files:
        return targets
    paired = {name: covariates[name] * factor for name in dataset.paired_columns}
    return replace(
        targets,
        locations=replace(targets.locations, covariates=covariates | paired),
        model=None if targets.model is None else targets.model * factor,
    )


def _factor(dataset: Dataset, units: UnitName) -> float:
    if dataset.units is None:
        raise InputError(
            f"output.units: the monitors' units are not stated, so they can't be converted to "
            f"{units}. Set stations.units to what the file is in."
        )
    pollutant = None if dataset.species else dataset.pollutant
    refusal = f"output.units: can't convert {dataset.units} to {units}"
    if pollutant in PARTICLES:
        raise InputError(
            f"{refusal}, since {pollutant} is particles, which have no mixing ratio. Remove it."
        )
    before, after = one_ppb(dataset.units, pollutant), one_ppb(units, pollutant)
    if before and after:
        return after / before
    if dataset.species:
        raise InputError(f"{refusal} for several species, each of its own mass. Remove the key.")
    raise InputError(
        f"{refusal} without knowing the gas. Set output.pollutant to one of "
        f"{', '.join(GRAMS_A_MOLE)}; or for particles, remove output.units."
    )


def _scaled(table: pd.DataFrame, factor: float, paired: Sequence[str]) -> pd.DataFrame:
    names = {"value", "model", *(f"covariate {name}" for name in paired)} & set(table.columns)
    return table.assign(**{name: (table[name] * factor).round(_DECIMALS) for name in names})
