"""Cutting a file into batches of rows, while keeping each row's physical line."""

import csv
import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from downscaler.given import GivenData
from downscaler.inputs.text.batch import Batch
from downscaler.inputs.text.errors import Quoted, TableError
from downscaler.inputs.text.opening import read_blocks
from downscaler.inputs.text.roles import Columns
from downscaler.inputs.text.sniffing import BLANK, Head, split

BLOCK_CHARACTERS = 1 << 21

_NEWLINE, _SPACE = b"\n "
_IS_BLANK = np.isin(np.arange(256), list(BLANK.encode()))


def read_batches(head: Head, columns: Columns, key: str) -> Iterator[Batch]:
    """Every row below the header. Only blank rows are passed over."""
    # A DataFrame's rows are numbered as by `iloc`.
    first_line = 0 if isinstance(head.path, GivenData) else head.header_lines + 1
    decimal_comma = _has_decimal_commas(head, columns)
    blocks = read_blocks(head.path, head.header_lines, BLOCK_CHARACTERS, head.encoding, head.sheet)
    for block in blocks:
        if open_ended := not block.endswith(b"\n"):
            block += b"\n"
        data = _squeeze(block) if head.delimiter == " " else np.frombuffer(block, np.uint8)
        rows = _as_lines(data)
        lines = np.arange(first_line, first_line + len(rows))
        first_line += len(rows)
        if (blank := _blank_lines(rows, data)).any():
            rows, lines = rows.filter(~blank), lines[~blank]
        if len(rows):
            fields = _parse(rows, head.delimiter, columns)
            if fields is None:
                fields = _parse(_close_up_quotes(rows, head.delimiter), head.delimiter, columns)
            if fields is None:
                raise _misshapen(rows, lines, head, columns, key)
            yield Batch(
                head.path, key, columns, fields, lines, decimal_comma, open_ended and not blank[-1]
            )


def _has_decimal_commas(head: Head, columns: Columns) -> bool:
    """Told by the coordinates, where a comma cannot mark thousands."""
    places = [at for role, at in columns.positions.items() if role in ("latitude", "longitude")]
    fields = [row[at] for row in head.rows if len(row) == columns.width for at in places]
    commas = sum(re.fullmatch(r"\D?\d+,\d+", field) is not None for field in fields)
    return commas > sum("." in field for field in fields if field != ".")


def _close_up_quotes(rows: pa.Array, delimiter: str) -> pa.Array:
    """Arrow sees a quote only straight after the delimiter."""
    return pc.replace_substring_regex(rows, f'[{delimiter}] +"', f'{delimiter}"')


def _squeeze(block: bytes) -> np.ndarray:
    """Turn each run of blanks into one space, and drop those at the ends of a line."""
    data = np.frombuffer(block.replace(b"\t", b" "), np.uint8)
    space = data == _SPACE
    spare = space.copy()
    spare[:-1] &= space[1:] | (data[1:] == _NEWLINE)
    if spare.any():
        data = data[~spare]
    leading = data == _SPACE
    leading[1:] &= data[:-1] == _NEWLINE
    return data[~leading] if leading.any() else data


def _as_lines(data: np.ndarray) -> pa.Array:
    """The lines, newlines included, as a view of `data`."""
    offsets = np.r_[0, np.flatnonzero(data == _NEWLINE) + 1].astype(np.int32)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(data)]
    return pa.Array.from_buffers(pa.string(), len(offsets) - 1, buffers)


def _offsets(rows: pa.Array) -> np.ndarray:
    return np.frombuffer(rows.buffers()[1], np.int32, len(rows) + 1)


def _blank_lines(rows: pa.Array, data: np.ndarray) -> np.ndarray:
    # The first byte rules out nearly every line, and saves trimming them all.
    blank = _IS_BLANK[data[_offsets(rows)[:-1]]]
    if blank.any():
        return pc.binary_length(pc.ascii_ltrim(rows, BLANK)).to_numpy() == 0
    return blank


def _parse(rows: pa.Array, delimiter: str, columns: Columns) -> dict[str, pa.Array] | None:
    """Each role's text, or None unless every line is one row of the right width."""
    size = int(_offsets(rows)[-1])
    # Arrow's threads may release the buffer last, and must not need Python's lock to do so.
    text = pa.allocate_buffer(size)
    memoryview(text).cast("B")[:] = memoryview(rows.buffers()[2]).cast("B")[:size]
    wanted = {str(at): pa.string() for at in columns.positions.values()}
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(text),
            pyarrow.csv.ReadOptions(
                column_names=[str(at) for at in range(columns.width)],
                use_threads=False,
                block_size=size + 1,
            ),
            pyarrow.csv.ParseOptions(delimiter=delimiter),
            pyarrow.csv.ConvertOptions(
                column_types=wanted, include_columns=list(wanted), check_utf8=False
            ),
        )
    except pa.ArrowInvalid:
        return None
    # A quote left open swallows the lines after it.
    if table.num_rows != len(rows):
        return None
    return {role: _whole(table[str(at)]) for role, at in columns.positions.items()}


def _whole(column: pa.ChunkedArray) -> pa.Array:
    # combine_chunks would copy even a single chunk.
    return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()


def _misshapen(
    rows: pa.Array, lines: np.ndarray, head: Head, columns: Columns, key: str
) -> TableError:
    for line, row in zip(lines, rows.to_pylist(), strict=True):
        try:
            width = len(split(row, head.delimiter, strict=row.count('"') % 2 == 1))
        except csv.Error:
            return TableError(
                f"{head.path}, line {line}: a quote is left open. "
                "Close it, and keep each row on one line."
            )
        if width != columns.width:
            return TableError(
                f"{head.path}, line {line}: the row has {width} fields where {columns.width} are "
                "expected",
                Quoted(f", and begins {row.strip()[:30]!r}"),
                f". Correct or remove the row, or check {key}.delimiter and {key}.header_lines.",
            )
    return TableError(
        f"{head.path}, lines {lines[0]} to {lines[-1]}: the rows cannot be told apart. "
        "Check their quotes, and keep each row on one line."
    )
