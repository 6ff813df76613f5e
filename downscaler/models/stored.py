"""A posterior as plain arrays under stated names, which a file can hold without running any code.

Each model lists its names in a `Schema`. They are part of the output folder's format, so they stay
as they are when a class or a field is renamed. docs/predict.md lists them.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Generic, Literal, Protocol, TypeVar, runtime_checkable
from urllib.parse import quote

import numpy as np

from downscaler.models.base import SampledModel, Summary

Arrays = dict[str, np.ndarray]
Kind = TypeVar("Kind")


class MissingArrayError(LookupError):
    """A stored posterior lacks the array of this name."""


@dataclass(frozen=True)
class StoredArrays:
    """Those of some named `arrays` whose names start with `prefix`."""

    arrays: Mapping[str, np.ndarray]
    prefix: str = ""

    def __getitem__(self, name: str) -> Any:
        """An array, or a plain Python value if it has no axes."""
        if self.prefix + name not in self.arrays:
            raise MissingArrayError(self.prefix + name)
        array = self.arrays[self.prefix + name]
        return array if array.ndim else array.item()

    def under(self, group: str) -> "StoredArrays":
        """The arrays named `group/...`."""
        return StoredArrays(self.arrays, f"{self.prefix}{group}/")

    def columns(self, group: str) -> dict[str, Any]:
        """The inverse of `column_arrays`."""
        inner = self.under(group)
        return {name: inner[quote(name, safe="")] for name in map(str, inner["names"])}


def grouped(group: str, arrays: Mapping[str, Any]) -> Arrays:
    """The arrays, each renamed `group/name`."""
    return {f"{group}/{name}": np.asarray(array) for name, array in arrays.items()}


def column_arrays(group: str, columns: Mapping[str, Any]) -> Arrays:
    """Columns under `group/NAME`, with `group/names` to list them. A user's names are quoted."""
    arrays = {"names": np.array(list(columns), str)}
    for name, column in columns.items():
        array = np.asarray(column)
        arrays[quote(name, safe="")] = array.astype(str) if array.dtype == object else array
    return grouped(group, arrays)


@dataclass(frozen=True)
class Group:
    """A field that holds `one` dataclass, an `optional` one, or a list of `many`."""

    name: str
    schema: "Schema[Any]"
    holds: Literal["one", "optional", "many"] = "one"

    def arrays(self, value: Any) -> Arrays:
        """Under `name/...`; or under `name/0/...` and so on, with a `name/count`."""
        if self.holds == "one":
            return grouped(self.name, self.schema.arrays(value))
        items = value if self.holds == "many" else [] if value is None else [value]
        arrays = grouped(self.name, {"count": len(items)})
        for number, item in enumerate(items):
            arrays |= grouped(f"{self.name}/{number}", self.schema.arrays(item))
        return arrays

    def restore(self, stored: StoredArrays) -> Any:
        """The inverse of `arrays`."""
        inner = stored.under(self.name)
        if self.holds == "one":
            return self.schema.restore(inner)
        items = [self.schema.restore(inner.under(str(k))) for k in range(inner["count"])]
        return items if self.holds == "many" else next(iter(items), None)


class Schema(Generic[Kind]):
    """The stored name of each field of a dataclass. Fields that it omits are not stored."""

    def __init__(self, kind: type[Kind], /, **names: str | Group) -> None:
        self.kind, self.names = kind, names

    def arrays(self, value: object) -> Arrays:
        """The named fields of `value`."""
        arrays: Arrays = {}
        for field, name in self.names.items():
            held = getattr(value, field)
            arrays |= name.arrays(held) if isinstance(name, Group) else {name: np.asarray(held)}
        return arrays

    def fields(self, stored: StoredArrays) -> dict[str, Any]:
        """The inverse of `arrays`. Raises `MissingArrayError`."""
        return {
            field: name.restore(stored) if isinstance(name, Group) else stored[name]
            for field, name in self.names.items()
        }

    def restore(self, stored: StoredArrays, **unstored: Any) -> Kind:
        """The dataclass, given those of its fields that are not stored."""
        return self.kind(**self.fields(stored), **unstored)


@runtime_checkable
class Storable(Protocol):
    """A model with draws: those of a pooled fit, or of one day."""

    def stored(self, sampled: Any) -> Arrays:
        """All that prediction needs of them, beside their `Summary` and the day's inputs."""

    def restored(self, stored: StoredArrays, summary: Summary) -> SampledModel:
        """The inverse of `stored`."""


def summary_arrays(summary: Summary) -> Arrays:
    """A fit's draws and tables, under the names of their columns in `MCMC/` and `TABLES/`."""
    arrays = column_arrays("draws", summary.draws) | column_arrays("fixed", summary.fixed)
    for name, table in summary.tables.items():
        arrays |= column_arrays(f"tables/{name}", table)
    lists = {"tables": summary.tables, "discrete": summary.discrete, "unlisted": summary.unlisted}
    arrays |= {f"{group}/names": np.array(list(names), str) for group, names in lists.items()}
    return arrays | {"borrowed": np.asarray(summary.borrowed)}


def stored_summary(stored: StoredArrays) -> Summary:
    """The inverse of `summary_arrays`."""
    names, discrete, unlisted = (
        tuple(stored[f"{group}/names"].tolist()) for group in ("tables", "discrete", "unlisted")
    )
    tables = {name: stored.columns(f"tables/{name}") for name in names}
    draws, fixed = stored.columns("draws"), stored.columns("fixed")
    return Summary(draws, fixed, stored["borrowed"], tables, discrete, unlisted)
