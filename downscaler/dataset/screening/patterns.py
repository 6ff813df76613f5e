"""Faults that show in the numbers themselves: codes, constants and factors of a thousand."""

import numpy as np
import pandas as pd

from downscaler.dataset.screening.scale import ReadingScale

# What loggers and databases write for "no reading"; 985 and 995 are particle monitors' alarms.
_CODES = [888, 985, 995, 998, 999, 999.9, 999.99, 1000, 8888, 9998, 9999, 9999.9, 32767, 65535]
_CODES += [9999.99, 99999, 999999, 9999999]
SHORTEST_STUCK, STUCK_BY_CHANCE = 4, 1e-3
THOUSAND = 1000.0


def is_code(values: np.ndarray, scale: ReadingScale) -> np.ndarray:
    """In the readings' own units, or in ppm that have been turned into ppb."""
    codes = np.outer([1, THOUSAND], _CODES).ravel()
    return np.isin(values.round(4), codes) & (values > 5 * scale.typical)


def stuck_days(places: np.ndarray, steps: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each reading, how many reports in a row its place gave that value; or 0 if chance could
    have done so somewhere in the run, given how often readings repeat and how common the
    value is."""
    turns = pd.Series(steps).groupby(places).rank(method="dense").to_numpy()
    order = np.lexsort((turns, values, places))
    place, value, turn = places[order], values[order], turns[order]
    repeats = (np.diff(place) == 0) & (np.diff(value) == 0) & (np.diff(turn) <= 1)
    run = np.cumsum(np.append(True, ~repeats)) - 1
    lengths = (pd.Series(turn).groupby(run).transform("nunique")).to_numpy()
    # A long run counts once, or a few stuck instruments would make repeats look usual.
    usual = (len(np.unique(run[lengths > 1])) + 1) / (np.count_nonzero(turn > 1) + 1)
    usual = max(usual, np.median(pd.Series(lengths > 1).groupby(place).mean()) ** 2)
    elsewhere = pd.Series(value).groupby(value).transform("size").to_numpy() - np.bincount(run)[run]
    # At a floor, such as zero, the same few places repeat far more than the rest.
    common = (elsewhere / len(value)) ** np.where(value <= max(value.min(), 0), 0.25, 1)
    chance = len(value) * np.minimum(np.maximum(1.5 * usual, common), 1.0) ** (lengths - 1)
    days_stuck = np.empty(len(value), int)
    days_stuck[order] = lengths * ((lengths >= SHORTEST_STUCK) & (chance < STUCK_BY_CHANCE))
    return days_stuck


def right_level(values: np.ndarray, modelled: np.ndarray | None, ozone_ppb: bool) -> float:
    """The typical reading in the run's own units, even if most are in another."""
    positive = values[values > 0]
    if not len(positive):
        return 1.0
    typical = float(np.quantile(positive, 0.5, method="lower"))
    guide = 50.0 if ozone_ppb else typical if modelled is None else float(np.median(modelled))
    near = positive[(positive > guide / 10) & (positive < guide * 10)]
    is_off = not guide / 100 < typical < guide * 100
    return float(np.median(near)) if is_off and len(near) > 0.05 * len(positive) else typical


def unit_factor(values: np.ndarray, scale: ReadingScale) -> np.ndarray:
    """What would bring a reading to the others' size: 1,000, a thousandth, or 1."""
    relative = values / scale.typical
    low = (relative > 0.05 / THOUSAND) & (relative < 8 / THOUSAND)
    high = (relative > THOUSAND / 8) & (relative < 8 * THOUSAND)
    return np.select([low, high], [THOUSAND, 1 / THOUSAND], 1.0)
