"""What a file's first lines say of its delimiter and header."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from downscaler.errors import InputError
from downscaler.inputs.sources import Layout
from downscaler.inputs.text import open_text, read_line

DELIMITERS = {"tab": "\t", "semicolon": ";", "comma": ",", "space": " "}
BLANK = ' \t,;"\n'
"""A line of nothing but these is a blank row, as a spreadsheet writes them."""

_SAMPLE_LINES = 50
_NUMBER_OR_DATE = re.compile(r"[-+]?\.?\d[-+\d.,/eE]*")


@dataclass(frozen=True)
class Head:
    """The top of a file. `header` maps line numbers to fields; `rows` samples what follows."""

    path: Path
    delimiter: str
    header_lines: int
    header: dict[int, list[str]]
    rows: list[list[str]]


def sniff(path: Path, layout: Layout) -> Head:
    """Read the top of a file, and detect what `layout` leaves open."""
    lines = _first_lines(path, layout.header_lines or 0)
    if layout.delimiter:
        delimiter = DELIMITERS[layout.delimiter]
    else:
        # Titles may be punctuated in any way, so only the last header line has a say.
        body = [line for at, line in lines.items() if at >= (layout.header_lines or 0)]
        delimiter = _detect_delimiter(body or list(lines.values()))
    try:
        rows = {at: split(line, delimiter) for at, line in lines.items()}
    except csv.Error as error:
        raise InputError(f"{path} is not a text table: {error}.") from None

    header_lines = layout.header_lines
    if header_lines is None:
        at, first = next(iter(rows.items()))
        named = any(isinstance(column, str) for column in layout.declared.values())
        header_lines = at if named or not any(map(looks_like_data, first)) else 0
    header = {at: row for at, row in rows.items() if at <= header_lines}
    body_rows = [row for at, row in rows.items() if at > header_lines]
    return Head(path, delimiter, header_lines, header, body_rows)


def split(line: str, delimiter: str, strict: bool = False) -> list[str]:
    """One line's fields, without quotes or outer blanks."""
    if delimiter == " ":
        line = re.sub(r"[ \t]+", " ", line).strip(" \n")
    fields = next(csv.reader([line], delimiter=delimiter, strict=strict))
    return [field.strip().strip('"') for field in fields]


def looks_like_data(field: str) -> bool:
    """Whether a field is a number or a date, and so not a column's name."""
    return _NUMBER_OR_DATE.fullmatch(field) is not None


def _first_lines(path: Path, header_lines: int) -> dict[int, str]:
    lines: dict[int, str] = {}
    with open_text(path) as text:
        at = 0
        while len(lines) < header_lines + _SAMPLE_LINES and (line := read_line(text, path)):
            at += 1
            if "\0" in line:
                raise InputError(f"{path} is not a text table. Save it as CSV, in UTF-8.")
            if line.strip(BLANK):
                lines[at] = line
    if not lines:
        raise InputError(f"{path} is empty. Give a text table with one row on each line.")
    return lines


def _detect_delimiter(lines: list[str]) -> str:
    """The mark that most lines hold equally often, outside quotes; failing that, blanks."""
    bare = [re.sub(r'"[^"]*"', "x", line) for line in lines]
    scores = {}
    for mark in "\t;,":
        count, agreeing = Counter(line.count(mark) for line in bare).most_common(1)[0]
        if count:
            scores[mark] = (agreeing, count)
    return max(scores, key=scores.__getitem__, default=" ")
