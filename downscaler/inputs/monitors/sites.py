"""Coordinates that are kept in a file of their own."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pyarrow as pa

from downscaler.errors import InputError
from downscaler.inputs.text.batch import Batch
from downscaler.inputs.text.headers import NAMES, bare, plain
from downscaler.inputs.text.levels import Category
from downscaler.inputs.text.roles import Columns, find_columns, with_extra
from downscaler.inputs.text.sniffing import Head, sniff
from downscaler.inputs.text.sources import TableSource
from downscaler.inputs.text.table import Table
from downscaler.run_log import RunLogger

log = RunLogger(__name__)

_SITE_NAMES = (
    "(aqs|naps)?(site|station|location|sensor|monitor|samplingpoint)?(id|code|index|name|number)?"
)


def site_key(label: str) -> str:
    """What stays of a label when R or a spreadsheet saves it again."""
    return re.sub(r"^x?0*(\d+)(?:[.,]0)?$", r"\1", re.sub(r"[\s-]", ".", label.strip().casefold()))


def site_column(names: Sequence[str], among: Sequence[str] = ()) -> str | None:
    """The likeliest header of the sites' labels, by choice one that is `among` another file's."""
    taken = "|".join(NAMES.values())
    free = [name for name in names if plain(name) and not re.fullmatch(taken, bare(name))]
    shared = [name for name in free if name.casefold() in map(str.casefold, among)]
    likely = [name for name in shared or free if re.fullmatch(_SITE_NAMES, bare(name))]
    return min(likely or shared, key=lambda name: "name" in plain(name), default=None)


def with_site(head: Head, columns: Columns, name: str, key: str) -> Columns:
    """With the role `site` at the column that has this header."""
    return columns.placing({"site": with_extra(head, columns, [name], key).positions[name]})


def _folded(row: Sequence[float | str]) -> list[float | str]:
    return [value.casefold() if isinstance(value, str) else value for value in row]


@dataclass(frozen=True)
class _SiteTable(Table):
    """`header` is that of the readings' site column, and `beside` all of theirs."""

    header: str | None = None
    beside: Sequence[str] = ()

    def columns(self, head: Head) -> Columns:
        columns = find_columns(head, self.layout, self.required, self.key)
        present = {name.casefold() for name in columns.names}
        if "site" not in columns.positions:
            name = self.header if (self.header or "").casefold() in present else None
            if not (name := name or site_column(columns.names, self.beside)):
                raise InputError(
                    f"Cannot tell which column of {head.path} names the sites. "
                    f"Set {self.key}.columns.site to its header."
                )
            return with_site(head, columns, name, self.key)
        return columns


@dataclass(frozen=True, eq=False)
class SiteList:
    """`numbers` has each site's row of `values`, by its key."""

    files: list[Path]
    header: str
    numbers: dict[str, int]
    labels: list[str]
    values: dict[str, np.ndarray]

    @classmethod
    def read(
        cls, source: TableSource, key: str, readings: Head, site: object, covariates: Sequence[str]
    ) -> "SiteList":
        """`site` is the readings' role, if declared. Covariates that they lack come from here."""
        files, beside = source.files(key), readings.names
        listed = set(map(str.casefold, sniff(files[0], source).names))
        listed -= set(map(str.casefold, beside))
        extra = [name for name in covariates if name.casefold() in listed]
        header = site if isinstance(site, str) else None
        table = _SiteTable(files, source, ("latitude", "longitude"), key, extra, header, beside)
        numbers: dict[str, int] = {}
        labels, rows = [], list[tuple[float | str, ...]]()
        for batch in table.batches():
            batch.warn_if_cut()
            placed = batch.select(~np.isnan(batch.numbers("latitude") + batch.numbers("longitude")))
            columns = zip(*placed.coordinates(), *map(placed.covariate, extra), strict=True)
            for at, (label, row) in enumerate(zip(placed.labels("site"), columns, strict=True)):
                number = numbers.setdefault(site_key(label), len(rows))
                if number == len(rows):
                    labels.append(label)
                    rows.append(row)
                elif _folded(rows[number]) != _folded(row):
                    raise placed.error(at, "site", "is listed above with other values. Keep one.")
            header = batch.columns.name("site")
        named = {
            name: np.array(
                [row[at] for row in rows], object if isinstance(name, Category) else float
            )
            for at, name in enumerate(("latitude", "longitude", *extra))
        }
        return cls(files, header or "", numbers, labels, named)

    def join(self, batch: Batch, unknown: Counter[str]) -> Batch:
        """The rows of known sites, with their coordinates. `unknown` counts the others by site."""
        texts, index = batch.distinct("site" if "site" in batch.fields else "id")
        rows = np.array([self.numbers.get(site_key(text), -1) for text in texts], int)[index]
        unknown.update(texts[at] for at in index[rows < 0])
        kept, mark = batch.select(rows >= 0), "," if batch.decimal_comma else "."
        sites, which = np.unique(rows[rows >= 0], return_inverse=True)
        by_site = {
            name: [
                value if isinstance(value, str) else str(value).replace(".", mark)
                for value in values[sites]
            ]
            for name, values in self.values.items()
        }
        if "site" in batch.fields:
            by_site["site"] = [self.labels[at] for at in sites]
        fields = {name: pa.array(text, pa.string()).take(which) for name, text in by_site.items()}
        return replace(kept, fields=kept.fields | fields)

    def report(self, unknown: Counter[str], table: Table, any_known: bool) -> None:
        listed = ", ".join(map(repr, list(unknown)[:5]))
        account = f"{self.files[0]} has no coordinates for {len(unknown):,} site(s) of {table.name}"
        if unknown and not any_known:
            raise InputError(
                f"{account}, which is all of them, such as {listed}. Check "
                f"{table.key}.columns.site and stations.sites.columns.site."
            )
        if unknown:
            log.warning("%s, such as %s; their readings are dropped", account, listed)
