"""Whether the grid follows the monitors, or would follow them better shifted or flipped."""

from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import pandas as pd

from downscaler.dataset.screening.cells import GridAtReadings
from downscaler.dataset.screening.neighbours import THREADS
from downscaler.inputs.units import pollutant_in

# For the whole run, and for one day: the fewest readings, the correlation that the mended grid
# must reach, and how much better than the given one that must be.
_RUN, _DAY = (20, 0.4, 0.12), (30, 0.6, 0.45)
_ALIKE = 4  # neighbouring readings that are worth about one independent one
_SURE_SDS = 3.0
_FEWEST_UNRELATED, _UNRELATED = 200, 0.1


def misnamed(monitors: str | None, grid: str | None) -> list[dict[str, Any]]:
    """Given the names of the columns or variables."""
    of_monitors, of_grid = pollutant_in(monitors), pollutant_in(grid)
    if not (of_monitors and of_grid) or of_monitors == of_grid:
        return []
    return [{"reason": f"the grid is named as {of_grid}, but the monitors as {of_monitors}"}]


def misaligned(
    readings: pd.DataFrame, sampled: GridAtReadings, kept: np.ndarray
) -> list[dict[str, Any]]:
    """`kept` marks the readings that are not suspect themselves."""
    steps, dates = readings["date"].factorize(sort=True)
    places = readings.groupby(["latitude", "longitude"], sort=False).ngroup().to_numpy()
    observed = _ranks(np.where(kept, readings["value"], np.nan))
    given = _ranks(sampled.given)
    slips = {_shift_name(days): values for days, values in sampled.shifted.items()}
    slips |= {f"the grid is {name}": values for name, values in sampled.flipped.items()}

    def try_slip(name: str) -> tuple[list[tuple[float, str]], dict[int, tuple[float, str]]]:
        mended = _ranks(slips[name])
        rows = np.isfinite(observed + mended)
        trio = np.array([observed[rows], given[rows], mended[rows]])
        # The pattern within days; and each place's course over them, which a few monitors can show.
        within, courses = _centred(trio, steps[rows]), _centred(trio, places[rows])
        improvements = [
            improvement
            for series in (within, courses)
            for improvement in _better(name, series, None, *_RUN).values()
        ]
        return improvements, _better(name, within, steps[rows], *_DAY)

    whole: list[tuple[float, str]] = []
    by_day: dict[int, tuple[float, str]] = {}
    with ThreadPoolExecutor(THREADS) as pool:
        for of_run, of_days in pool.map(try_slip, slips):
            whole += of_run
            for step, improvement in of_days.items():
                by_day[step] = max(improvement, by_day.get(step, improvement))
    if whole:
        return [{"reason": max(whole)[1]}]
    if by_day:
        return [{"date": dates[step], "reason": reason} for step, (_, reason) in by_day.items()]
    rows = np.isfinite(observed)
    pair = np.array([observed[rows], given[rows]])
    fits = [_correlations(_centred(pair, by[rows]), 0 * by[rows])[1] for by in (steps, places)]
    if rows.sum() >= _FEWEST_UNRELATED and len(dates) > 1 and np.max(fits) < _UNRELATED:
        reason = "the grid does not follow the monitors: is it of this pollutant and time?"
        return [{"reason": reason}]
    return []


def _shift_name(days: int) -> str:
    count = f"{abs(days)} day{'s' * (abs(days) > 1)}"
    return f"the grid is shifted, with its dates {count} {'late' if days > 0 else 'early'}"


def _ranks(values: np.ndarray) -> np.ndarray:
    """As shares. Ties have their mean, and NaN stays."""
    codes, distinct = pd.factorize(values)
    counts, order = np.bincount(codes + 1, minlength=1)[1:], np.argsort(distinct)
    ranks = np.full(len(distinct) + 1, np.nan)
    ranks[order] = (np.cumsum(counts[order]) - (counts[order] - 1) / 2) / max(counts.sum(), 1)
    return ranks[codes]


def _centred(series: np.ndarray, groups: np.ndarray) -> np.ndarray:
    counts = np.maximum(np.bincount(groups), 1)
    return series - np.array([(np.bincount(groups, row) / counts)[groups] for row in series])


def _sums(series: np.ndarray, groups: np.ndarray | None) -> np.ndarray:
    if groups is None:
        return series.sum(axis=1, keepdims=True)
    return np.array([np.bincount(groups, row) for row in series])


def _correlations(series: np.ndarray, groups: np.ndarray | None) -> np.ndarray:
    """Of each centred series with the first, by groups or as one."""
    products, squares = _sums(series * series[0], groups), _sums(series**2, groups)
    return np.clip(products / np.sqrt(squares * squares[0] + 1e-12), -0.999, 0.999)


def _better(
    name: str, trio: np.ndarray, groups: np.ndarray | None, fewest: int, least: float, gain: float
) -> dict[int, tuple[float, str]]:
    """The groups in which the third series follows the first clearly better than the second."""
    _, given, mended = _correlations(trio, groups)
    counts = _sums(trio[:1] != 0, groups)[0]
    sds = (np.arctanh(mended) - np.arctanh(given)) * np.sqrt(counts / _ALIKE)
    clear = (counts >= fewest) & (mended > least) & (mended > given + gain) & (sds > _SURE_SDS)
    return {
        int(at): (
            float(mended[at] - given[at]),
            f"{name}, it seems: its correlation with the monitors is {given[at]:.2f}, and would "
            f"be {mended[at]:.2f}",
        )
        for at in np.flatnonzero(clear)
    }
