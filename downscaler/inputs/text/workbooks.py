"""Parquet files and Excel workbooks, as the CSV that they would be saved as."""

import csv
import datetime
import io
import warnings
import zipfile
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from downscaler.errors import InputError
from downscaler.inputs.archives import check_expansion
from downscaler.inputs.text.errors import Quoted, TableError
from downscaler.settings import nearest

_PARQUET_ROWS = 2**15
_MOST_CELLS = 20_000_000


class _Chunks(io.RawIOBase):
    def __init__(self, chunks: Iterator[bytes]) -> None:
        self._chunks, self._left = chunks, memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        self._left = self._left or memoryview(next(self._chunks, b""))
        count = min(len(buffer), len(self._left))
        buffer[:count], self._left = self._left[:count], self._left[count:]
        return count


def parquet_text(file: Any, path: Path) -> io.BufferedReader:
    """Line 1 is the header, so row n is line n + 1."""
    return io.BufferedReader(_Chunks(_parquet_chunks(file, path)), 2**16)


def _parquet_chunks(file: Any, path: Path) -> Iterator[bytes]:
    from pyarrow import parquet

    try:
        table = parquet.ParquetFile(file)
        # A constant column packs to nothing, so a row counts as one byte.
        check_expansion(path, file.seek(0, io.SEEK_END) // 10, table.metadata.num_rows)
        names = table.schema_arrow.names
        yield _csv([names])
        for batch in table.iter_batches(_PARQUET_ROWS):
            rows, sink = pa.table([*map(_printable, batch.columns)], names), io.BytesIO()
            pyarrow.csv.write_csv(rows, sink, pyarrow.csv.WriteOptions(include_header=False))
            if len(batch):
                yield sink.getvalue()
    except (pa.ArrowException, OSError) as error:
        raise TableError(
            f"{path} is a damaged or cut-short Parquet file",
            Quoted(f" ({error})"),
            ". Copy it again.",
        ) from None


def _printable(column: pa.Array) -> pa.Array:
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if column.type in (pa.string(), pa.large_string(), pa.string_view()):
        return pc.replace_substring_regex(column.cast(pa.string()), r"[\r\n\x00]", " ")
    kinds = (pa.types.is_primitive, pa.types.is_decimal)
    return column if any(is_kind(column.type) for is_kind in kinds) else pa.nulls(len(column))


def workbook_text(archive: zipfile.ZipFile, path: Path, sheet: str | None) -> io.BufferedReader:
    """Lines are the sheet's rows."""
    status = path.stat()
    check_expansion(path, status.st_size, sum(member.file_size for member in archive.infolist()))
    text = _sheet(path, sheet, status.st_mtime_ns, status.st_size)
    return io.BufferedReader(_Chunks(iter([text])))


@lru_cache(maxsize=2)  # a table is opened several times
def _sheet(path: Path, wanted: str | None, *version: int) -> bytes:
    import openpyxl

    try:
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            sheets = {sheet.title: sheet for sheet in book.worksheets}
            for sheet in sheets.values():
                sheet.reset_dimensions()  # which some writers get wrong
            return _csv(_rows(sheets[_choose(path, sheets, wanted)], path))
    except InputError:
        raise
    except Exception as error:  # the library has no error class of its own
        raise TableError(
            f"{path} can't be read as an Excel workbook",
            Quoted(f" ({error})"),
            ". Save it as .xlsx or CSV.",
        ) from None


def _choose(path: Path, sheets: dict[str, Any], wanted: str | None) -> str:
    if wanted is not None:
        if alike := [name for name in sheets if name.casefold() == wanted.casefold()]:
            return alike[0]
        raise TableError(
            f"{path} has no sheet named {wanted!r}. ",
            Quoted(nearest(wanted, sheets), "Correct the sheet key."),
        )
    filled = [
        name
        for name, sheet in sheets.items()
        if any(cell is not None for row in sheet.iter_rows(values_only=True) for cell in row)
    ]
    if len(filled) > 1:
        raise TableError(
            f"{path} has several sheets. Set the sheet key, beside its path, to one of",
            Quoted(f": {', '.join(filled)}.", " their names."),
        )
    return (filled or list(sheets))[0]


def _rows(sheet: Any, path: Path) -> list[list[str]]:
    rows, width = [], 0
    for row in sheet.iter_rows(values_only=True):
        cells = list(map(_text, row))
        while cells and not cells[-1]:
            cells.pop()
        rows.append(cells)
        width = max(width, len(cells))
        if width * len(rows) > _MOST_CELLS:
            raise TableError(f"{path} spans over {_MOST_CELLS:,} cells. Save it as CSV or Parquet.")
    return [row + [""] * (width - len(row)) for row in rows]


def _text(cell: object) -> str:
    if isinstance(cell, datetime.datetime):  # stored as a fraction of a day, so just off the second
        return str((cell + datetime.timedelta(seconds=0.5)).replace(microsecond=0))
    return "" if cell is None else " ".join(str(cell).splitlines())


def _csv(rows: list[list[str]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue().encode()
