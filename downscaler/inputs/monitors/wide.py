"""Tables with several readings to a row: a column for each hour, or for each site."""

import re
from collections.abc import Sequence

from downscaler.errors import InputError
from downscaler.inputs.monitors.columns import Series
from downscaler.inputs.monitors.selection import WHERE, Where
from downscaler.inputs.text.headers import NAMES, bare
from downscaler.inputs.text.sniffing import Head
from downscaler.inputs.units import UnitName, units_in_name

_HOUR_NAME = re.compile(r"(?:h|hr|hour|he|x)?(\d\d?)(?:00){0,2}h?")
_BESIDE_A_VALUE = {"flag": "status|flags?|q[ac]|qaqc|quality", "units": "units?"}


def hour_columns(head: Head) -> tuple[Series, ...]:
    """Columns headed by the hours 1 to 24, or 0 to 23, as in `H01` or `01:00`."""
    for names in head.header.values():
        matches = {at: _HOUR_NAME.fullmatch(bare(name)) for at, name in enumerate(names)}
        hours = {at: int(name[1]) for at, name in matches.items() if name}
        if list(hours.values()) == [*range(1, 24), 0]:
            hours[max(hours)] = 24
        if sorted(hours.values()) in (list(range(24)), list(range(1, 25))):
            return tuple(
                Series({"time": f"{hour}:00"}, {"value": at}) for at, hour in hours.items()
            )
    return ()


def sites_above(head: Head) -> list[str]:
    """Each column's site, if a line above the header names one over each group of columns. It
    is empty for the date and the time, which come first."""
    if len(head.header) < 2:
        return []
    *_, upper, names = head.header.values()
    dated = [at for at, name in enumerate(names) if re.fullmatch(NAMES["date"], bare(name))]
    placed = any(re.fullmatch(NAMES["latitude"], bare(name)) for name in names)
    if placed or not dated or any(upper[: dated[0] + 1]) or len(upper) > len(names):
        return []
    sites, site = [], ""
    for label in upper + [""] * (len(names) - len(upper)):
        sites.append(site := label or site)
    return sites


def site_groups(
    head: Head, sites: Sequence[str], wanted: int | str | None, where: Where, key: str
) -> tuple[tuple[Series, ...], str, UnitName | None]:
    """The readings under `sites_above`, with their header and their unit. `wanted` is that header,
    or the position of a column that has it. A status or a unit follows its reading."""
    names = head.header[max(head.header)]
    kinds = {at: _kind(names[at]) for at, site in enumerate(sites) if site and names[at]}
    offered = {names[at].casefold(): names[at] for at, kind in kinds.items() if kind == "value"}
    if isinstance(wanted, int):
        wanted = names[wanted - 1] if wanted <= len(names) else ""
    chosen = list(offered) if wanted is None else [wanted.strip().casefold()]
    if len(chosen) != 1 or chosen[0] not in offered:
        raise InputError(
            f"{head.path} has two header lines, with each site above its readings of "
            f"{', '.join(map(repr, list(offered.values())[:20]))}. Set {key}.columns.value to one "
            "of those."
        )
    series, units = [], set[UnitName | None]()
    for at in (at for at in kinds if names[at].casefold() == chosen[0]):
        positions, beside = {"value": at}, at + 1
        while kinds.get(beside, "value") != "value":
            positions[f"{kinds[beside]} {beside}"] = beside
            positions |= {
                WHERE + name: beside for name in where if bare(name) == bare(names[beside])
            }
            # UK-AIR's status ends with the unit, and then perhaps the instrument: V ugm-3 (BAM).
            texts = {row[beside].partition(" (")[0] for row in head.rows if beside < len(row)}
            units.update(map(units_in_name, texts))
            beside += 1
        series.append(Series({"site": sites[at]}, positions))
    if len(units := units - {None}) > 1:
        raise InputError(
            f"{head.path} mixes {' and '.join(sorted(map(str, units)))}. Give it one unit."
        )
    return tuple(series), offered[chosen[0]], next(iter(units), None)


def _kind(name: str) -> str:
    kinds = (kind for kind, known in _BESIDE_A_VALUE.items() if re.fullmatch(known, bare(name)))
    return next(kinds, "value")
