"""The `screening` section, and the table of what it finds."""

from typing import Any, Literal

import numpy as np
import pandas as pd
from pydantic import field_validator

from downscaler.settings import Section

COLUMNS = ["file", "line", "date", "latitude", "longitude", "value", "expected", "reason", "action"]
WARNED, DROPPED = "warned", "dropped"
KEPT_LOCAL, DOWN_WEIGHTED = "kept_local", "down_weighted"  # by a model, and not by screening
_NETWORKS = "networks."


class Screening(Section):
    action: Literal["warn", "drop", "refuse", "off"] = "warn"

    @field_validator("action", mode="before")
    @classmethod
    def _bare_off(cls, action: Any) -> Any:
        return "off" if action is False else action


def findings(rows: Any = ()) -> pd.DataFrame:
    """From a table or a list of dicts. What a row lacks is left empty."""
    table = pd.DataFrame(rows).reindex(columns=COLUMNS)
    table["date"] = pd.to_datetime(table["date"])
    return table.astype({"file": object, "line": "Int64", "reason": object, "action": object})


def joined(parts: list[pd.DataFrame]) -> pd.DataFrame:
    """A whole grid first, then by day."""
    if not (filled := [findings_table for findings_table in parts if len(findings_table)]):
        return findings()
    table = pd.concat(filled, ignore_index=True)
    return table.sort_values(
        ["date", "line"], na_position="first", kind="stable", ignore_index=True
    )


def merged(parts: list[pd.DataFrame]) -> pd.DataFrame:
    """As `joined`, with one row for what several parts found: a dropped one, if there is any."""
    table = joined(parts)
    subject = table[["file", "line", "date", "latitude", "longitude"]].astype(str)
    # A line may hold several species' readings. A day's median differs from part to part.
    subject["what"] = table["value"].astype(str).where(table["line"].notna(), _kind(table))
    order = (table["action"] != DROPPED).sort_values(kind="stable").index
    return table[~subject.loc[order].duplicated().sort_index()].reset_index(drop=True)


def _kind(table: pd.DataFrame) -> pd.Series:
    return table["reason"].astype(str).str.replace(r"[\d,]+ times", "", regex=True)


def of_network(name: str, reason: str) -> str:
    return f"{_NETWORKS}{name}: {reason}"


def ranked(table: pd.DataFrame) -> pd.DataFrame:
    """What matters most first: a further network's whole days; the reference and the grid; and then
    a network's single instruments and readings, the dropped before the down-weighted."""
    further = table["reason"].astype(str).str.startswith(_NETWORKS)
    rank = np.select([~further, table["latitude"].isna(), _is_routine(table)], [1, 0, 3], 2)
    return table.iloc[np.argsort(rank, kind="stable")].reset_index(drop=True)


def _is_routine(table: pd.DataFrame) -> pd.Series:
    """Any large network has some readings and instruments that a model gives less weight."""
    return (table["action"] == DOWN_WEIGHTED) & table["latitude"].notna()


def describe(row: Any) -> str:
    """One row, as a sentence without its full stop."""
    where = [str(row.file)]
    where += [f"line {row.line}"] * pd.notna(row.line)
    where += [str(row.date.date())] if pd.notna(row.date) else []
    if pd.isna(row.line) and pd.notna(row.latitude):
        where.append(f"at ({row.latitude:.6g}, {row.longitude:.6g})")
    sizes = f"{row.value:.6g}" * pd.notna(row.value)
    sizes += f", where about {row.expected:.3g} is expected" * pd.notna(row.expected)
    return f"{', '.join(where)}: {row.reason}" + f" ({sizes})" * bool(sizes)


def headline(table: pd.DataFrame) -> str:
    """A `ranked` table in one line, without its full stop."""
    routine = int(_is_routine(table).sum())
    weighed = f"gave less weight to {routine:,} single reading(s) or instrument(s), as is usual"
    if (table := table[~_is_routine(table)]).empty:
        return f"the model {weighed}"
    actions = table["action"].value_counts()
    fates = [f"{actions.get(DROPPED, 0):,} dropped"]
    for action, words in ((KEPT_LOCAL, "kept local"), (DOWN_WEIGHTED, "down-weighted")):
        fates += [f"{actions[action]:,} {words}"] if action in actions else []
    counts = f"{len(table):,} suspect{'s' * (len(table) > 1)} in the input ({', '.join(fates)})"
    first = describe(next(table.itertuples()))
    return f"{counts}, the first in {first}" + f". The model also {weighed}" * bool(routine)
