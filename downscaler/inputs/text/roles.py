"""Which column plays which role."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

from downscaler.errors import InputError
from downscaler.given import GivenData
from downscaler.inputs.text.errors import Quoted, TableError
from downscaler.inputs.text.headers import NAMES, bare, looks_like_data, plain, usual_width
from downscaler.inputs.text.sniffing import Head
from downscaler.inputs.text.sources import LABEL_ROLES, SKIP, Layout

_MEASURES = "value|conc|concentration|ozone|o3|pm25|pm10|no2|so2"
_QUALIFIERS = r"daily|max|mean|avg|mda8|hr|hour|ppbv?|ppmv?|[uμ]gm[3³]|\d"


@dataclass(frozen=True)
class Columns:
    """A table's number of fields, each role's 0-based position, and the header's names."""

    width: int
    positions: dict[str, int]
    names: Sequence[str] = ()

    def name(self, role: str) -> str:
        """The header over the role's column; empty if there is none."""
        return self.names[self.positions[role]] if self.names else ""

    def placing(self, positions: Mapping[str, int]) -> Self:
        """With these roles added, or moved."""
        return replace(self, positions={**self.positions, **positions})

    def describe(self, role: str) -> str:
        """The role's column, as a message names it."""
        at = self.positions[role]
        return f"column {at + 1}" + (f" ({self.names[at]})" if self.names else "")


def find_columns(head: Head, layout: Layout, required: Sequence[str], key: str) -> Columns:
    """Place the declared roles, and find the other required ones by their header names."""
    # The names may stand under a title, or over a line of units.
    width = _usual_width(head)
    headers = sorted(
        head.header.values(), key=lambda names: (len(names) != width, -len(set(names) - {""}))
    )
    errors = []
    for names in headers or [[]]:
        try:
            columns = _place(head, names, layout, required, key)
        except InputError as error:
            errors.append(error)
        else:
            _check_header_is_not_data(head, columns, key)
            return columns
    raise errors[0]


def with_extra(head: Head, columns: Columns, extra: Sequence[str], key: str) -> Columns:
    """`columns`, and each column named in `extra` under that name."""
    positions, names = dict(columns.positions), list(columns.names)
    for name in extra:
        at = _by_name(head, names, name, key, "Correct the name in the config.")
        if positions.setdefault(name, at) != at:
            raise TableError(
                f"{head.path}: column {at + 1} is named {name!r}, but another column has the "
                f"{name} role. Rename it."
            )
    return replace(columns, positions=positions)


def _usual_width(head: Head) -> int:
    return usual_width(head.rows or list(head.header.values()))


def _mend(key: str, role: str) -> str:
    return f"Set {key}.columns.{role} to a header name or to a position from 1."


def _place(
    head: Head, names: list[str], layout: Layout, required: Sequence[str], key: str
) -> Columns:
    declared = layout.declared
    positions = {
        role: column - 1
        if isinstance(column, int)
        else _by_name(head, names, column, key, _mend(key, role))
        for role, column in declared.items()
    }
    for role in required:
        if role not in positions:
            if isinstance(layout.columns, tuple):
                raise TableError(f"{key}.columns lists no {role}. Put it in its column's place.")
            positions[role] = _by_usual_name(head, names, role, set(positions.values()), key)

    by_position = all(isinstance(declared.get(role), int) for role in positions)
    # A title, or names with spaces in a space-delimited file, say nothing of the width.
    if by_position and (head.delimiter == " " or len(names) <= max(positions.values())):
        width = _usual_width(head)
    else:
        width = len(names)
    columns = Columns(width, positions, names if len(names) == width else ())
    _check_positions(head, columns, layout, key)
    return columns


def _by_name(head: Head, names: list[str], name: str, key: str, mend: str) -> int:
    matches = [at for at, header in enumerate(names) if header == name.strip()] or [
        at for at, header in enumerate(names) if header.casefold() == name.strip().casefold()
    ]
    if len(matches) == 1:
        return matches[0]
    problem = f"{len(matches)} columns" if matches else "no column"
    raise TableError(
        f"{head.path} has {problem} named {name!r}. ", _listing(names, key), f" {mend}"
    )


def _by_usual_name(head: Head, names: list[str], role: str, taken: set[int], key: str) -> int:
    free = [at for at in range(len(names)) if at not in taken]
    matches = [at for at in free if _suits(names[at], role, key)]
    matches = matches or [at for at in free if _suits(bare(names[at]), role, key)]
    matches = [at for at in matches if bare(names[at]) != "timestamp"] or matches
    if role == "date" and isinstance(head.path, GivenData):  # as xarray's `to_dataframe` names it
        matches = matches or [at for at in free if plain(names[at]) == "time"]
    if len(matches) == 1:
        return matches[0]
    doubt = Quoted(
        ": it could be " + " or ".join(repr(names[at]) for at in matches),
        ": it could be column " + " or ".join(str(at + 1) for at in matches),
    )
    apart = " If coordinates are in another file, name it in stations.sites."
    raise TableError(
        f"Cannot tell which column of {head.path} holds the {role}",
        doubt if matches else "",
        ". ",
        _listing(names, key),
        f" {_mend(key, role)}",
        apart * (role == "latitude" and key == "stations" and not matches),
    )


def _suits(name: str, role: str, key: str) -> bool:
    if role != "value":
        return re.fullmatch(NAMES.get(role, role), plain(name)) is not None
    # Every word must be known, or an index, a flag or an error bar could pass for the value.
    measures = _MEASURES + ("|cmaq|model" if key == "grid" else "|observed|obs")
    whole = re.fullmatch(f"({measures}|{_QUALIFIERS})+", plain(name))
    return bool(whole and re.search(measures, plain(name)))


def _listing(names: list[str], key: str) -> str | Quoted:
    if not names:
        return f"No header was found (see {key}.header_lines)."
    shown = ", ".join(name[:60] for name in names[:40]) + (", ..." if len(names) > 40 else "")
    hint = f" (check {key}.delimiter and {key}.header_lines)" if len(names) == 1 else ""
    withheld = (
        f"The line taken for its header has {len(names)} field(s){hint}. If it has no header, "
        f"set {key}.header_lines to 0."
    )
    return Quoted(f"Its header has: {shown}{hint}.", withheld)


def _check_positions(head: Head, columns: Columns, layout: Layout, key: str) -> None:
    if isinstance(layout.columns, tuple) and len(layout.columns) != columns.width:
        raise TableError(
            f"{key}.columns lists {len(layout.columns)} columns, but {head.path} has "
            f"{columns.width}. List every column, with {SKIP} for those to skip, "
            f"and check {key}.delimiter."
        )
    seen: dict[int, str] = {}
    for role, at in columns.positions.items():
        if at >= columns.width:
            raise TableError(
                f"{key}.columns.{role} is {at + 1}, but {head.path} has {columns.width} "
                f"columns. Count from 1, and check {key}.delimiter."
            )
        if role not in (*LABEL_ROLES, "start", "end") and seen.setdefault(at, role) != role:
            raise TableError(
                f"{key}.columns gives column {at + 1} of {head.path} to both {seen[at]} and "
                f"{role}. Give each its own column."
            )


def _check_header_is_not_data(head: Head, columns: Columns, key: str) -> None:
    """Too high a `header_lines` would otherwise lose rows in silence."""
    if isinstance(head.path, GivenData):  # whose columns may be named by numbers
        return
    roles = ("latitude", "longitude") if "latitude" in columns.positions else ("date",)
    coordinates = [columns.positions[role] for role in roles]
    for line, fields in head.header.items():
        if len(fields) == columns.width and all(looks_like_data(fields[at]) for at in coordinates):
            raise TableError(
                f"{head.path}, line {line}: this is a row of data, not a header. "
                f"Set {key}.header_lines to {line - 1}."
            )
