"""The `validation` section, applied: the fold in which each observation is held out."""

import numpy as np
import pandas as pd

from downscaler.dataset.sections import Validation
from downscaler.dataset.sites import xyz_of
from downscaler.errors import InputError
from downscaler.evaluation import splits
from downscaler.run_log import RunLogger
from downscaler.streams import Purpose, stream

log = RunLogger(__name__)


def assign_folds(
    monitors: pd.DataFrame, validation: Validation | None, seed: int, by_quarter: bool, annual: bool
) -> np.ndarray:
    """A fold from 1 for each row, or 0 for a row that is never held out."""
    if validation is None:
        return np.zeros(len(monitors), dtype=int)
    if validation.forecast_days:
        return _last_days(monitors["date"], validation.forecast_days, by_quarter, annual)
    sites = _site_numbers(monitors)
    if validation.path:
        return _second_file(monitors, sites)
    if validation.percent:
        if validation.percent < 1:
            log.warning("validation.percent is under 1; for a tenth of the sites, write 10")
        if validation.redraws_sites:
            return _percent_of_each_day(monitors, sites, validation.percent, seed, annual)
        if sites.max() == 0:
            raise InputError("validation.percent: there is only one site, so none can be held out.")
        return splits.by_percent(sites, validation.percent, stream(seed, Purpose.SPLIT))
    if not isinstance(validation.folds, int):
        return _from_column(monitors, sites)

    by = validation.by or "site"
    groups = monitors["date"].to_numpy() if by == "day" else sites
    if by == "block":
        groups = splits.blocks(xyz_of(monitors), sites, validation.folds)
    if (count := len(np.unique(groups))) < validation.folds:
        raise InputError(
            f"validation.folds is {validation.folds}, but the monitors have only {count} "
            f"{by}{'s' * (count > 1)}. Use fewer folds, or another validation.by."
        )
    strata = None
    if by == "site" and "species" in monitors:
        strata = splits.species_strata(sites, monitors["species"].cat.codes.to_numpy(int))
    return splits.by_group(groups, validation.folds, stream(seed, Purpose.SPLIT), strata)


def fits_held_out_sites(monitors: pd.DataFrame, folds: np.ndarray) -> bool:
    """Whether any site is held out on some days and fitted on others."""
    return bool(pd.Series(folds).groupby(_site_numbers(monitors)).nunique().max() > 1)


def _site_numbers(monitors: pd.DataFrame) -> np.ndarray:
    labels = monitors["site"].fillna("").to_numpy() if "site" in monitors else None
    return splits.site_numbers(xyz_of(monitors), labels)


def _percent_of_each_day(
    monitors: pd.DataFrame, sites: np.ndarray, percent: float, seed: int, annual: bool
) -> np.ndarray:
    folds = np.zeros(len(monitors), dtype=int)
    for date, rows in monitors.groupby("date").indices.items():
        rng = stream(seed, Purpose.SPLIT, date.date())
        folds[rows] = splits.by_percent(sites[rows], percent, rng)
    if not folds.any():
        step = "year" if annual else "day"
        raise InputError(f"validation.percent: no {step} has two sites, so none can be held out.")
    return folds


def _last_days(dates: pd.Series, count: int, by_quarter: bool, annual: bool) -> np.ndarray:
    periods = dates.dt.to_period("Q") if by_quarter else np.zeros(len(dates))
    steps = dates.dt.year if annual else (dates - dates.min()).dt.days
    held = steps.groupby(periods).transform("max") - steps < count
    if held.all():
        raise InputError(f"validation.forecast_days: {count} leaves no day to fit. Lower it.")
    return held.to_numpy().astype(int)


def _second_file(monitors: pd.DataFrame, sites: np.ndarray) -> np.ndarray:
    rows = monitors.assign(number=sites)
    shared = rows[rows["second"]].merge(
        rows[~rows["second"]].drop_duplicates(["date", "number"]),
        on=["date", "number"],
        suffixes=("", "_training"),
    )
    if len(shared):
        first = shared.iloc[0]
        raise InputError(
            f"{first['file']}, line {first['line']}: this site and day are also in the training "
            f"data ({first['file_training']}, line {first['line_training']}); {len(shared):,} "
            "rows overlap in all. Remove them from one of the two files."
        )
    return monitors["second"].to_numpy().astype(int)


def _from_column(monitors: pd.DataFrame, sites: np.ndarray) -> np.ndarray:
    labels = monitors["fold"]
    if (blank := labels.isna() | (labels == "")).any():
        first = monitors[blank].iloc[0]
        raise InputError(f"{first['file']}, line {first['line']}: the fold is blank. Give it one.")
    numbers = pd.to_numeric(labels, errors="coerce")
    folds = pd.factorize(labels if numbers.isna().any() else numbers, sort=True)[0] + 1
    if folds.max() < 2:
        raise InputError("validation.folds: every row has the same fold. Give at least two.")
    parted = int((pd.Series(folds).groupby([monitors["date"], sites]).nunique() > 1).sum())
    if parted:
        log.warning("%d times, the fold column parts the instruments of one site and day", parted)
    return folds
