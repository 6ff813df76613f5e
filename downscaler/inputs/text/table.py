"""A text table in one file or many: what every reader starts from."""

import datetime
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from downscaler.inputs.text.batch import Batch
from downscaler.inputs.text.dates import (
    CANDIDATES,
    YEAR,
    date_pattern,
    parse_date,
    serial_hint,
    spelling,
)
from downscaler.inputs.text.errors import Quoted, TableError
from downscaler.inputs.text.parsing import read_batches
from downscaler.inputs.text.roles import Columns, find_columns, with_extra
from downscaler.inputs.text.sniffing import Head, sniff
from downscaler.inputs.text.sources import Layout


@dataclass(frozen=True)
class Table:
    """`key` is the config section that messages name; `required` lists the roles to find.

    `extra` names more columns by header; a batch gives them as `numbers(name)` or `texts(name)`.
    """

    files: list[Path]
    layout: Layout
    required: Sequence[str]
    key: str
    extra: Sequence[str] = ()

    def columns(self, head: Head) -> Columns:
        """Where one file has each role."""
        return find_columns(head, self.layout, self.required, self.key)

    def batches(self) -> Iterator[Batch]:
        """All rows, in file order. Each file's delimiter and columns are found on their own."""
        empty = True
        for batch in self.batches_of(self.files):
            empty = False
            yield batch
        if empty:
            raise self.without_rows()

    def batches_of(self, files: list[Path]) -> Iterator[Batch]:
        for path in files:
            head = sniff(path, self.layout)
            columns = with_extra(head, self.columns(head), self.extra, self.key)
            yield from read_batches(head, columns, self.key)

    def without_rows(self) -> TableError:
        return TableError(
            f"{self.name} has no rows below its header. "
            f"Check {self.key}.path and {self.key}.header_lines."
        )

    @property
    def name(self) -> str:
        """The files, as a message names them."""
        more = len(self.files) - 1
        return f"{self.files[0]} (with {more} more)" if more else str(self.files[0])

    def date_pattern(self, roles: Sequence[str] = ("date",)) -> str:
        """The declared pattern, or else the only one that fits. Reads just as far as that takes."""
        if self.layout.yearly:
            return YEAR
        if self.layout.date_format is not None:
            return date_pattern(self.layout.date_format)
        patterns: Sequence[str] = CANDIDATES
        seen: dict[str, tuple[str, Quoted]] = {}
        for batch, role in ((batch, role) for batch in self.batches() for role in roles):
            texts, index = batch.distinct(role)
            first_rows = np.unique(index, return_index=True)[1]
            for at, text in enumerate(texts):
                patterns = [pattern for pattern in patterns if parse_date(text, pattern)]
                if len(patterns) == 1:
                    return patterns[0]
                if not patterns:
                    batch.refuse(
                        index == at,
                        role,
                        f"is not a date {'like those above' if seen else 'in a known format'}. "
                        f"Correct it, or check {self.key}.date_format, {self.key}.columns.{role} "
                        f"and {self.key}.header_lines.{serial_hint(text)}",
                    )
                if text not in seen:
                    seen[text] = batch.place(int(first_rows[at]), role)
        for text, place in seen.items():
            readings = {parse_date(text, pattern): pattern for pattern in reversed(patterns)}
            if len(readings) > 1:
                raise self._ambiguous(text, place, readings)
        return patterns[0]

    def _ambiguous(
        self, text: str, place: tuple[str, Quoted], readings: dict[datetime.date | None, str]
    ) -> TableError:
        choices = " or to ".join(
            f"{spelling(pattern)} if it is {date:%d %B %Y}"
            for date, pattern in reversed(readings.items())
        )
        spellings = " or to ".join(map(spelling, reversed(readings.values())))
        line, column = place
        return TableError(
            Quoted(
                f"{self.name}: the dates, such as {text!r},", f"{line}{column.instead}: the dates"
            ),
            f" can be read in more than one order. Set {self.key}.date_format to ",
            Quoted(choices, f"{spellings}, as the file would write 31 December 2010"),
            ".",
        )
