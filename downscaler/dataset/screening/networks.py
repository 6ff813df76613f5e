"""The plain faults of a further network. Lone readings are left for the model to weigh.

A network is judged by its own readings alone, so it may be in any units, and no held-out value of
a validation has a say.
"""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from downscaler.dataset.screening import patterns
from downscaler.dataset.screening.findings import findings, joined
from downscaler.dataset.screening.readings import Suspects
from downscaler.dataset.screening.repeats import (
    FEWEST_INSTRUMENTS,
    NEARLY_ALL,
    find_repeats,
    runs_of,
    same_on_a_day,
    turns_of,
)
from downscaler.dataset.screening.scale import ReadingScale
from downscaler.dataset.sites import PLACE, xyz_of
from downscaler.evaluation.gases import CriteriaPollutant
from downscaler.inputs.units import UnitName

_NEIGHBOURS = 8  # as for the reference's readings
_ALIKE = 3.0  # readings within this factor of each other may both be of the same smoke
_SHORTEST_IN_OTHER_UNITS = 3  # reports: particles can be that low or that high for a day or two
_LOW_DAY, _HIGH_DAY = 1 / 125, 300.0  # times the typical reading; no smoke lifts a whole day so far

_SAME = "all or nearly all of a day's readings are the same"
_FROZEN = "all or nearly all of the instruments are stuck, each at one value"
_DAY_UNITS = "the whole day is about 1,000 times too {}, as if in other units"
_STUCK = "stuck at one value"
_CODE = "looks like a code for a missing value"
_UNITS = "about 1,000 times too {}, as if in other units"


def screen_network(
    table: pd.DataFrame, pollutant: CriteriaPollutant | None, units: UnitName | None
) -> Suspects:
    """The whole network's faults are found first, and each kind is kept out of judging the next.

    A finding stands for a run of an instrument's reports, or for a run of the network's days.
    """
    values, steps = table["value"].to_numpy(), table["date"].factorize(sort=True)[0]
    instruments, xyz = instruments_of(table), xyz_of(table)
    whole, single = np.full((2, len(values)), "", dtype=object)

    whole[same_on_a_day(steps, values)] = _SAME
    runs = np.full(len(values), -1)
    if len(rows := np.flatnonzero(whole == "")):
        repeats = find_repeats(instruments[rows], steps[rows], values[rows])
        whole[rows[repeats.frozen]] = _FROZEN
        single[rows[repeats.stuck & ~repeats.frozen]], runs[rows] = _STUCK, repeats.run

    sound = (whole == "") & (single == "")
    level = patterns.right_level(values[sound], None, pollutant == "ozone" and units == "ppb")
    scale = ReadingScale.of(
        values[sound & (values > level / 100) & (values < level * 100)], pollutant, units
    )
    coded = patterns.is_code(values, scale) & (whole == "")
    sound &= ~coded
    relative = values / scale.typical
    for side, odd in (("low", relative < _LOW_DAY), ("high", relative > _HIGH_DAY)):
        whole[sound & _on_whole_days(steps, odd & (values > 0), sound)] = _DAY_UNITS.format(side)
    sound &= whole == ""

    # In thick smoke, 999 may be a reading like its neighbours'.
    alone = ~(values < _ALIKE * _nearby(steps, instruments, xyz, values, sound)[1])
    single[coded & alone] = _CODE
    usual = sound & (patterns.unit_factor(values, scale) == 1)
    expected = _nearby(steps, instruments, xyz, values, usual)[0]
    turns = turns_of(instruments, steps)
    ratios = values / np.where(sound & (expected > 0), expected, np.nan)
    low, high = _other_units(instruments, turns, ratios, alone, scale.steady)
    single[low], single[high] = _UNITS.format("low"), _UNITS.format("high")

    kinds = np.where(single == _STUCK, -1 - runs, pd.factorize(single)[0])
    judged = table.assign(expected=expected, step=steps, run=runs_of(instruments, turns, kinds))
    typical = scale.typical if sound.any() else np.nan
    parts = [
        _by_days(judged.assign(reason=whole, expected=typical)[whole != ""]),
        _by_run(judged.assign(reason=single)[single != ""]),
    ]
    return Suspects(joined(parts), (whole != "") | (single != ""), scale)


def instruments_of(table: pd.DataFrame) -> np.ndarray:
    """A number for each row, shared by those of one place, and of one `site` if they name it."""
    keys = [name for name in (*PLACE, "site") if name in table]
    return table.groupby(keys, dropna=False).ngroup().to_numpy()


def _on_whole_days(steps: np.ndarray, odd: np.ndarray, sound: np.ndarray) -> np.ndarray:
    """The readings of the days on which nearly all the `sound` ones are `odd`."""
    count = np.bincount(steps, odd & sound)
    return ((count >= FEWEST_INSTRUMENTS) & (count >= NEARLY_ALL * np.bincount(steps, sound)))[
        steps
    ]


def _nearby(
    steps: np.ndarray,
    instruments: np.ndarray,
    xyz: np.ndarray,
    values: np.ndarray,
    trusted: np.ndarray,
) -> np.ndarray:
    """The median and the highest of the other instruments' nearest `trusted` readings on the same
    day, (2, readings). NaN where there are none."""
    nearby = np.full((2, len(values)), np.nan)
    for rows in pd.Series(steps).groupby(steps).indices.values():
        if not len(sources := rows[trusted[rows]]):
            continue
        ranks = np.arange(min(_NEIGHBOURS + 1, len(sources))) + 1
        nearest = sources[KDTree(xyz[sources]).query(xyz[rows], ranks)[1]]
        others = instruments[nearest] != instruments[rows, None]
        ordered = np.sort(np.where(others, values[nearest], np.nan), axis=1)  # NaN comes last
        last, each = others.sum(axis=1) - 1, np.arange(len(rows))
        nearby[:, rows] = ordered[each, last // 2], ordered[each, last]
    return nearby


def _other_units(
    instruments: np.ndarray, turns: np.ndarray, ratios: np.ndarray, alone: np.ndarray, steady: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The readings that are about a thousandth of their neighbours', and a thousand times.

    Particles must be so for several reports in a row. If high, they must also be `alone` in that,
    and on most of the instrument's days, or they could be smoke.
    """
    low, high = (
        (ratios > factor / _ALIKE) & (ratios < factor * _ALIKE)
        for factor in (1 / patterns.THOUSAND, patterns.THOUSAND)
    )
    if steady:
        return low, high
    high &= alone
    high &= (2 * np.bincount(instruments, high) > np.bincount(instruments))[instruments]
    runs = runs_of(instruments, turns, low + 2 * high)
    lasting = np.bincount(runs)[runs] >= _SHORTEST_IN_OTHER_UNITS
    return low & lasting, high & lasting


def _by_run(faults: pd.DataFrame) -> pd.DataFrame:
    """The first reading of each run, with how long the run is."""
    faults = faults.sort_values(["date", "line"], kind="stable")
    dates = faults.groupby("run")["date"]
    firsts = faults.assign(reports=dates.transform("nunique"), last=dates.transform("max"))
    firsts = firsts.drop_duplicates("run")
    reasons = [
        reason + f", for {reports:,} reports in a row, to {last.date()}" * (reports > 1)
        for reason, reports, last in firsts[["reason", "reports", "last"]].to_numpy()
    ]
    return findings(firsts.assign(reason=reasons))


def _by_days(faults: pd.DataFrame) -> pd.DataFrame:
    """A row for each run of days with one fault, with the median of its readings."""
    rows = []
    for reason, alike in faults.sort_values("step", kind="stable").groupby("reason"):
        for _, spell in alike.groupby((alike["step"].diff() > 1).cumsum()):
            first, last = spell["date"].min(), spell["date"].max()
            extent = f"{len(spell):,} readings" + f", to {last.date()}" * (last > first)
            rows.append(
                spell.iloc[0][["file", "date", "expected"]].to_dict()
                | {"value": spell["value"].median(), "reason": f"{reason}: {extent}"}
            )
    return findings(rows)
