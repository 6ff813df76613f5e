"""Values that a further network repeats: an instrument from day to day, or all of them on one day.

Most of a network may fail at once, so the chance of a repeat is never learnt from the repeats.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from downscaler.dataset.screening.patterns import SHORTEST_STUCK, STUCK_BY_CHANCE

NEARLY_ALL = 0.9  # of a day's readings, since a few instruments may escape a network's fault
FEWEST_INSTRUMENTS = 3  # two may be one instrument's channels, and say nothing of a network
_SHORTEST_AT_FLOOR = 14  # reports: clean air can read zero for days, but seldom for two weeks
_FLOOR_POWER = 0.25  # the same few places read the floor, so it repeats far above its share
_PRIOR_PAIRS = 100  # with nothing to learn from, 1 pair of readings in this many is taken to agree


@dataclass(frozen=True)
class Repeats:
    """For each reading: the number of its `run` of equal reports; whether that run is too long for
    chance (`stuck`); and whether nearly all the network repeats itself with it (`frozen`)."""

    run: np.ndarray
    stuck: np.ndarray
    frozen: np.ndarray


def turns_of(instruments: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Which of its instrument's reporting days each reading is on, from 1."""
    return pd.Series(steps).groupby(instruments).rank(method="dense").to_numpy(int)


def runs_of(instruments: np.ndarray, turns: np.ndarray, values: np.ndarray) -> np.ndarray:
    """A number for each reading, shared by an instrument's equal values on successive turns."""
    order = np.lexsort((turns, values, instruments))
    same = (np.diff(instruments[order]) == 0) & (np.diff(values[order]) == 0)
    runs = np.empty(len(order), int)
    runs[order] = np.cumsum(np.append(0, ~same | (np.diff(turns[order]) > 1)))
    return runs


def same_on_a_day(steps: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The readings that have the one value of nearly all their day's, unless chance could do that,
    given how often two readings agree on the other days."""
    sharing = pd.Series(values).groupby([steps, values]).transform("size").to_numpy()
    of_day = np.bincount(steps)[steps]
    same = (sharing >= NEARLY_ALL * of_day) & (sharing >= FEWEST_INSTRUMENTS)
    varied = ~np.isin(steps, steps[same])
    # Where most of the day's rest have the next value up or down, it is the rounding of clean air.
    rank = pd.Series(np.unique(values, return_inverse=True)[1])
    apart = abs(rank - rank.groupby(steps).transform("median")).to_numpy()
    same &= (np.bincount(steps, apart == 1) <= np.bincount(steps, apart > 1))[steps]
    agreeing = ((sharing - 1)[varied].sum() + 1) / ((of_day - 1)[varied].sum() + _PRIOR_PAIRS)
    return same & ((steps.max() + 1) * agreeing ** (sharing - 1) < STUCK_BY_CHANCE)


def find_repeats(instruments: np.ndarray, steps: np.ndarray, values: np.ndarray) -> Repeats:
    """A run of L reports is stuck if N p^(L − 1) is small, among N readings. p is the chance of a
    repeat: that of the smallest change, or the share of the other runs that have this value."""
    turns = turns_of(instruments, steps)
    run = runs_of(instruments, turns, values)
    by_run = pd.Series(turns).groupby(run)
    first = by_run.transform("min").to_numpy()
    length = by_run.transform("max").to_numpy() - first + 1

    runs_with_value = pd.Series(run).groupby(values).transform("nunique").to_numpy()
    at_floor = (values <= 0) | ((values == values.min()) & (runs_with_value > 1))
    share = ((runs_with_value - 1) / (run.max() + 1)) ** np.where(at_floor, _FLOOR_POWER, 1)
    chance = np.maximum(_smallest_changes(instruments, turns, values), share)
    stuck = length >= np.where(at_floor, _SHORTEST_AT_FLOOR, SHORTEST_STUCK)
    stuck &= len(values) * chance ** (length - 1) < STUCK_BY_CHANCE

    repeated = (turns > first) & ~at_floor
    count, could = np.bincount(steps, repeated), np.bincount(steps, (turns > 1) & ~at_floor)
    log_chance = np.bincount(steps, repeated * np.log(np.maximum(chance, 1 / _PRIOR_PAIRS)))
    frozen_days = (count >= FEWEST_INSTRUMENTS) & (count >= NEARLY_ALL * could)
    frozen_days &= len(count) * np.exp(log_chance) < STUCK_BY_CHANCE
    return Repeats(run, stuck, np.isin(run, run[frozen_days[steps] & (turns > first)]))


def _smallest_changes(instruments: np.ndarray, turns: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each reading, the share of changes that are to the next value up or down: its own
    instrument's, or the network's if that is more. A sound instrument repeats about half as often.
    """
    order = np.lexsort((values, turns, instruments))
    instrument, rank = instruments[order], np.unique(values, return_inverse=True)[1][order]
    change = abs(np.diff(rank)) * (np.diff(instrument) == 0) * (np.diff(turns[order]) > 0)
    smallest, changes = (
        np.bincount(instrument[1:], counted, instruments.max() + 1)
        for counted in (change == 1, change > 0)
    )
    return np.maximum(smallest / (changes + 1), smallest.sum() / (changes.sum() + 1))[instruments]
