"""Which rows are of one monitor, though its coordinates change."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from downscaler.geometry.sphere import to_xyz
from downscaler.run_log import RunLogger

log = RunLogger(__name__)

RESURVEY_KM = 1.0  # more than a new datum, or rounding to hundredths of a degree, moves a point
PLACE, _RESULT_PLACE = ["latitude", "longitude"], ["Latitude", "Longitude"]


def settled(tables: Sequence[pd.DataFrame]) -> list[pd.DataFrame]:
    """Tables of observations, with each resurveyed site at its latest place in any of them."""
    rows = pd.concat(tables, ignore_index=True)
    source = _latest_rows(rows)
    if not (moved := source != np.arange(len(rows))).any():
        return list(tables)
    count = len(np.unique(source[moved]))
    log.info("%d resurveyed site(s) are put at their latest coordinates", count)
    # A covariate that never varies at a place, such as its height, was resurveyed with it.
    covariates = [name for name in rows if name.startswith("covariate ")]
    fixed = [name for name in covariates if rows.groupby(PLACE)[name].nunique().max() == 1]
    sources = np.split(source, np.cumsum([len(table) for table in tables])[:-1])
    return [
        table.assign(**{name: rows[name].to_numpy()[latest] for name in PLACE + fixed})
        for table, latest in zip(tables, sources, strict=True)
    ]


def settled_results(rows: pd.DataFrame, monitors: pd.DataFrame, day: str) -> pd.DataFrame:
    """Rows of results, with each resurveyed site at its latest `Latitude` and `Longitude`.

    `day` names a column that puts their days in order. Rows with no `Site` of their own go by
    the names of the `monitors` at their coordinates. The index and the order are kept.
    """
    places = pd.DataFrame(rows[_RESULT_PLACE].to_numpy(), columns=PLACE)
    places = places.assign(date=rows[day].to_numpy(), row=np.arange(len(rows)))
    if "Site" in rows:
        places["site"] = rows["Site"].to_numpy()
    elif "site" in monitors:
        places = places.merge(named_places(monitors), how="left")  # a place may have several names
    latest = places[PLACE].to_numpy()[_latest_rows(places)][~places["row"].duplicated()]
    return rows.assign(Latitude=latest[:, 0], Longitude=latest[:, 1])


def named_places(monitors: pd.DataFrame) -> pd.DataFrame:
    """All that `settled_results` needs of the monitors."""
    return monitors.filter([*PLACE, "site"]).drop_duplicates()


def warn_of_reused_names(monitors: pd.DataFrame) -> None:
    named = monitors[_is_named(monitors)]
    if named.empty:
        return
    places = named.sort_values(["date", *PLACE]).drop_duplicates(["site", *PLACE], keep="last")
    latest = places.groupby("site")[PLACE].transform("last")
    gaps_km = np.linalg.norm(xyz_of(places) - xyz_of(latest), axis=1)
    if count := places["site"][gaps_km > RESURVEY_KM].nunique():
        worst = places.iloc[gaps_km.argmax()]
        log.warning(
            f"{count:,} site name(s) are used for places over {RESURVEY_KM:g} km apart, such as "
            f"{worst['site']} at {worst['file']}, line {worst['line']}, {gaps_km.max():,.1f} km "
            "from its latest place. Such places are separate monitors, but validation holds them "
            "out together. Correct the coordinates, or give each place its own name"
        )


def xyz_of(rows: pd.DataFrame) -> np.ndarray:
    """Each row's position, (rows, 3), in km from the earth's centre."""
    return to_xyz(rows["latitude"].to_numpy(), rows["longitude"].to_numpy())


def _is_named(rows: pd.DataFrame) -> np.ndarray:
    if "site" not in rows:
        return np.zeros(len(rows), dtype=bool)
    return (rows["site"].fillna("") != "").to_numpy()


def _latest_rows(rows: pd.DataFrame) -> np.ndarray:
    """For each row, one that has its site's latest place: itself, unless it was resurveyed."""
    itself, named = np.arange(len(rows)), _is_named(rows)
    if not named.any():
        return itself
    by_place = rows.groupby(PLACE)
    place = by_place.ngroup().to_numpy()
    first = np.unique(place, return_index=True)[1]
    site = _linked(place[named], pd.factorize(rows["site"][named])[0], len(first))
    several = np.flatnonzero(np.bincount(site)[site] > 1)
    if not len(several):
        return itself
    xyz, latest = xyz_of(rows.iloc[first]), np.arange(len(first))
    chosen = np.isin(place, several)
    days = pd.Series(pd.factorize(rows["date"][chosen], sort=True)[0])
    reported = days.groupby(place[chosen]).agg(set).to_dict()
    for members in pd.Series(several).groupby(site[several]).agg(list):
        latest[members] = np.take(members, _anchors(xyz[members], [reported[m] for m in members]))
    return np.where(latest[place] == place, itself, first[latest[place]])


def _linked(places: np.ndarray, names: np.ndarray, count: int) -> np.ndarray:
    """A number for each of `count` places, which those with a name in common share."""
    size = count + names.max() + 1
    graph = sparse.coo_array((np.ones(len(places)), (places, count + names)), shape=(size, size))
    return connected_components(graph, directed=False)[1][:count]


def _anchors(xyz: np.ndarray, days: Sequence[set[int]]) -> np.ndarray:
    """For each place of one name, the one that replaces it, or itself.

    Distances are from the place that is kept, so short steps never add up to a long one. Places
    that mostly report on the same days are two instruments, and not a resurvey.
    """
    anchors, tree = np.full(len(xyz), -1), KDTree(xyz)
    for kept in sorted(range(len(xyz)), key=lambda at: -max(days[at])):
        if anchors[kept] >= 0:
            continue
        anchors[kept] = kept
        for neighbour in tree.query_ball_point(xyz[kept], RESURVEY_KM):
            fewer = min(len(days[kept]), len(days[neighbour]))
            if anchors[neighbour] < 0 and 2 * len(days[kept] & days[neighbour]) <= fewer:
                anchors[neighbour] = kept
    return anchors
