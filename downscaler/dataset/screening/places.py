"""Rows whose coordinates are far from those that their site usually has."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from downscaler.dataset.screening.findings import DROPPED, WARNED, Screening, findings, joined
from downscaler.dataset.sites import PLACE, RESURVEY_KM, xyz_of
from downscaler.inputs.monitors.stations import Stations


def screen_places(
    read: Mapping[str, Stations], section: Screening
) -> tuple[dict[str, Stations], pd.DataFrame]:
    """The files, less the strays if suspects are dropped; and the findings. No value is read."""
    rows = pd.concat([stations.table for stations in read.values()], ignore_index=True)
    if section.action == "off" or "site" not in rows:
        return dict(read), findings()
    strays, moves = _far_rows(rows[rows["site"].fillna("") != ""])
    dropping, kept, first = section.action == "drop", dict(read), 0
    for key, stations in read.items():
        is_stray = np.isin(first + np.arange(len(stations.table)), strays.index)
        first += len(is_stray)
        if dropping and is_stray.any():
            kept[key] = stations.without(is_stray, "suspect")
    far_rows = [strays.assign(action=DROPPED if dropping else WARNED), moves.assign(action=WARNED)]
    return kept, joined(list(map(findings, far_rows)))


def _far_rows(named: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """With a `reason`: every stray row; and the first row at each other far place, since a site
    may really have moved, or two may share a name. The usual place has the most days."""
    places = named.drop_duplicates(["site", *PLACE])["site"]
    strays, moves = [named.iloc[:0]], [named.iloc[:0]]
    for site, rows in named[named["site"].isin(places[places.duplicated()])].groupby("site"):
        usual = rows.groupby(PLACE, sort=False)["date"].nunique().idxmax()
        xyz = xyz_of(rows)
        at_usual = (rows[PLACE].to_numpy() == np.array(usual)).all(axis=1)
        rows = rows.assign(km=np.linalg.norm(xyz - xyz[at_usual][0], axis=1))
        home_days = pd.Index(rows["date"][rows["km"] <= RESURVEY_KM].unique())
        for _, away in rows[rows["km"] > RESURVEY_KM].groupby(PLACE):
            reason = f"{away['km'].iloc[0]:,.1f} km from the usual place of site {site}"
            days = pd.Index(away["date"].unique())
            if _is_stray(days, home_days):
                strays.append(away.assign(reason=reason))
            else:
                reason += f", on {len(days):,} day(s): has it moved, or do two sites share a name?"
                moves.append(away.iloc[:1].assign(reason=reason))
    return pd.concat(strays), pd.concat(moves)


def _is_stray(days: pd.Index, home_days: pd.Index) -> bool:
    """The site is away on one day, or comes back; and is never in both places at once."""
    comes_back = home_days.min() < days.min() and days.max() < home_days.max()
    is_brief = len(days) < len(home_days) and (len(days) == 1 or comes_back)
    return is_brief and not days.isin(home_days).any()
