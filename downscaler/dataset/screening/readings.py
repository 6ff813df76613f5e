"""Each reading, and each day of readings, set against the rest."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from downscaler.dataset.screening import neighbours, patterns
from downscaler.dataset.screening.findings import findings, joined
from downscaler.dataset.screening.scale import ReadingScale
from downscaler.dataset.sites import xyz_of
from downscaler.evaluation.gases import CriteriaPollutant
from downscaler.inputs.units import UnitName

_WHOLE_DAY = 0.9  # of a day's readings
_FEWEST_FOR_A_DAY = 5
_ODD_LEVEL = 5.0  # times the usual ratio of ozone readings to the grid
_OF_ANOTHER_SIZE = "of another size"  # until it is known what was expected
_LIKE_A_THOUSAND = 3.0  # a ratio within this factor of 1,000 suggests a slip of units


@dataclass(frozen=True)
class Suspects:
    """`rows` marks the readings that the findings are about."""

    findings: pd.DataFrame
    rows: np.ndarray
    scale: ReadingScale


def screen_readings(
    table: pd.DataFrame,
    modelled: np.ndarray | None,
    pollutant: CriteriaPollutant | None,
    units: UnitName | None,
) -> Suspects:
    """Of one species. `modelled` has the grid's value at each reading.

    The plain faults are found first, and then take no part in judging the other readings.
    """
    values, steps = table["value"].to_numpy(), table["date"].factorize(sort=True)[0]
    places = table.groupby(["latitude", "longitude"], sort=False).ngroup().to_numpy()
    xyz = xyz_of(table)
    days = list(pd.Series(steps).groupby(steps).indices.values())
    level = patterns.right_level(values, modelled, pollutant == "ozone" and units == "ppb")
    plausible = (values > level / 100) & (values < level * 100)
    scale = ReadingScale.of(values[plausible], pollutant, units)

    reasons = np.full(len(values), "", dtype=object)
    factors = _other_units(days, places, xyz, patterns.unit_factor(values, scale), scale)
    reasons[factors != 1] = _OF_ANOTHER_SIZE
    stuck = patterns.stuck_days(places, steps, values)
    for count in np.unique(stuck[stuck > 0]):
        reasons[stuck == count] = f"stuck at one value for {count} reports in a row"
    whole_days = _whole_days(days, values, factors, modelled, scale)
    for step, reason in whole_days.items():
        reasons[days[step]] = reason

    coded = patterns.is_code(values, scale)
    trusted = (reasons == "") & ~coded
    if "second" in table and not table["second"].all():
        trusted &= ~table["second"].to_numpy()
    z, modelled_z = scale.forward(values), _beside_readings(modelled, values, scale)
    comparison = neighbours.compare(days, places, xyz, z, modelled_z, trusted, scale.steady)
    expected = scale.inverse(comparison.expected)
    lone = neighbours.is_lone(comparison, steps, places, scale.least_gap, scale.steady)
    lone &= reasons == ""
    reasons[lone & (comparison.least > 0)] = "far above its neighbours, and alone in that"
    reasons[lone & (comparison.least < 0)] = "far below its neighbours, and alone in that"
    # In thick smoke, 999 may be a reading like its neighbours'.
    coded &= ~(values < 3 * scale.inverse(comparison.expected + np.maximum(comparison.high, 0)))
    reasons[coded] = "looks like a code for a missing value"

    expected = np.where(np.isnan(expected), scale.typical, expected)
    for row in np.flatnonzero(reasons == _OF_ANOTHER_SIZE):
        reasons[row] = _times_off(values[row] / (expected[row] or scale.typical))
    rows = table.assign(expected=expected, reason=reasons)
    by_reading = rows[(reasons != "") & ~np.isin(steps, list(whole_days))]
    by_day = [
        rows.iloc[days[step][0]][["file", "date"]].to_dict()
        | {"value": np.median(values[days[step]]), "expected": scale.typical, "reason": reason}
        for step, reason in whole_days.items()
    ]
    return Suspects(joined([findings(by_reading), findings(by_day)]), reasons != "", scale)


def _times_off(ratio: float) -> str:
    """In words, from a positive reading over what was expected of it."""
    times = ratio if ratio > 1 else 1 / ratio
    side, slip = ("high", "ppb for ppm") if ratio > 1 else ("low", "ppm for ppb")
    words = f"{float(f'{times:.3g}'):,.0f} times too {side}"
    if 1 / _LIKE_A_THOUSAND < times / patterns.THOUSAND < _LIKE_A_THOUSAND:
        words += f", as if in other units ({slip}?)"
    return words


def _beside_readings(
    modelled: np.ndarray | None, values: np.ndarray, scale: ReadingScale
) -> np.ndarray:
    """The grid's values on the readings' scale, whatever their units."""
    if modelled is None or not (middle := np.median(modelled)) > 0:
        return np.zeros(len(values))
    return scale.forward(modelled * (scale.typical / middle))


def _other_units(
    days: list[np.ndarray],
    places: np.ndarray,
    xyz: np.ndarray,
    factors: np.ndarray,
    scale: ReadingScale,
) -> np.ndarray:
    """Particles can be that low for a day, or that high in smoke. So a reading of them counts
    only if it is low with most of its place's days, or with all its nearest places."""
    if scale.steady:
        return factors
    low = factors > 1
    shared = (np.bincount(places, low) >= np.maximum(3, 0.5 * np.bincount(places)))[places]
    for rows in days:
        if np.count_nonzero(low[rows]) >= 3:
            nearest = KDTree(xyz[rows]).query(xyz[rows[low[rows]]], 3)[1]
            core = rows[nearest[low[rows][nearest].all(axis=1)]].ravel()
            # A group's edge has sound neighbours too, so one sure group vouches for the day's rest.
            shared[rows] |= len(np.unique(places[core])) >= max(3, 0.5 * low[rows].sum())
    return np.where(low & shared, factors, 1.0)


def _whole_days(
    days: list[np.ndarray],
    values: np.ndarray,
    factors: np.ndarray,
    modelled: np.ndarray | None,
    scale: ReadingScale,
) -> dict[int, str]:
    medians = np.array([np.median(values[rows]) for rows in days])
    ratios = np.ones(len(days))
    if modelled is not None and scale.steady:
        ratios = medians / np.array([max(np.median(modelled[rows]), 1e-30) for rows in days])
        ratios /= np.median(ratios) or 1.0
    varied = np.mean([np.ptp(values[rows]) > 0 for rows in days]) >= 0.5
    reasons = {}
    for step, rows in enumerate(days):
        relative, many = medians[step] / scale.typical, len(rows) >= _FEWEST_FOR_A_DAY
        too_low = np.mean(factors[rows] > 1) >= _WHOLE_DAY
        if len(rows) > 1 and (too_low or np.quantile(values[rows], 0.25) > 300 * scale.typical):
            reasons[step] = f"the whole day is {_times_off(relative)}"
        elif len(rows) >= 2 * _FEWEST_FOR_A_DAY and varied and np.ptp(values[rows]) == 0:
            reasons[step] = "every reading of the day is the same"
        elif many and (factors[rows] == 1).all() and _is_odd(ratios[step], relative):
            reasons[step] = "the whole day is unlike the other days, and the grid does not see it"
    return reasons


def _is_odd(*ratios: float) -> bool:
    return max(ratios) < 1 / _ODD_LEVEL or min(ratios) > _ODD_LEVEL
