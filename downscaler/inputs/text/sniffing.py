"""What a file's first lines say of its delimiter and header."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from downscaler.given import GivenData
from downscaler.inputs.text.errors import Quoted, TableError
from downscaler.inputs.text.headers import header_end, usual_width
from downscaler.inputs.text.opening import open_text, read_line
from downscaler.inputs.text.sources import Layout

DELIMITERS = {"tab": "\t", "semicolon": ";", "comma": ",", "pipe": "|", "space": " "}
BLANK = ' \t,;"\n'
"""A line of nothing but these is a blank row, as a spreadsheet writes them."""

_SAMPLE_LINES = 100


@dataclass(frozen=True)
class Head:
    """The top of a file. `header` maps line numbers to fields; `rows` samples what follows."""

    path: Path
    delimiter: str
    header_lines: int
    header: dict[int, list[str]]
    rows: list[list[str]]
    encoding: str | None = None
    sheet: str | None = None

    @property
    def names(self) -> list[str]:
        """The fields of all the header's lines."""
        return [name for row in self.header.values() for name in row]


def sniff(path: Path, layout: Layout) -> Head:
    """Read the top of a file, and detect what `layout` leaves open."""
    if isinstance(path, GivenData):  # whose layout is ours, whatever the keys say of files
        layout = Layout(delimiter="comma", header_lines=1)
    lines = _first_lines(path, layout)
    if layout.delimiter:
        delimiter = DELIMITERS[layout.delimiter]
    else:
        # Titles may be punctuated in any way, so only the last header line has a say.
        body = [line for at, line in lines.items() if at >= (layout.header_lines or 0)]
        delimiter = _detect_delimiter(body or list(lines.values()))
    rows = {}
    for at, line in lines.items():
        try:
            rows[at] = split(line, delimiter)
        except csv.Error as error:
            reason = Quoted(str(error), f"line {at} can't be split into fields")
            raise TableError(f"{path} is not a text table: ", reason, ".") from None

    header_lines = layout.header_lines
    if header_lines is None:
        names = [column for column in layout.declared.values() if isinstance(column, str)]
        header_lines = header_end(rows, names)
    header = {at: row for at, row in rows.items() if at <= header_lines}
    body_rows = [row for at, row in rows.items() if at > header_lines]
    if header and body_rows:
        last = max(header)
        body = [line for at, line in lines.items() if at > header_lines]
        header[last] = _aligned(header[last], body_rows, body)
    return Head(path, delimiter, header_lines, header, body_rows, layout.encoding, layout.sheet)


def _aligned(names: list[str], rows: list[list[str]], lines: list[str]) -> list[str]:
    """The names, with a blank for a column that plainly has none."""
    width = usual_width(rows)
    if len(names) == width - 1:
        # R's write.table quotes its row numbers, and gives them no name.
        if all(re.match(r'"\d+"', line) for line in lines) and any(row[-1] for row in rows):
            return ["", *names]
        if not any(row[-1] for row in rows):
            return [*names, ""]
    return names[:width] if not any(names[width:]) else names


def split(line: str, delimiter: str, strict: bool = False) -> list[str]:
    """One line's fields, without quotes or outer blanks."""
    if delimiter == " ":
        line = re.sub(r"[ \t]+", " ", line).strip(" \n")
    fields = next(csv.reader([line], delimiter=delimiter, strict=strict, skipinitialspace=True))
    return [field.strip().strip('"') for field in fields]


def _first_lines(path: Path, layout: Layout) -> dict[int, str]:
    lines: dict[int, str] = {}
    with open_text(path, layout.encoding, layout.sheet) as text:
        at, header_lines = 0, layout.header_lines or 0
        while len(lines) < header_lines + _SAMPLE_LINES and (line := read_line(text, path)):
            at += 1
            if "\0" in line:
                raise TableError(
                    f"{path} is not a text table: line {at} has a NUL byte. Save it as CSV, "
                    "Parquet or .xlsx. Only the grid can be netCDF."
                )
            if line.strip(BLANK):
                lines[at] = line
    if not lines:
        raise TableError(f"{path} is empty. Give a text table with one row on each line.")
    return lines


def _detect_delimiter(lines: list[str]) -> str:
    """The mark that most lines hold equally often, outside quotes; failing that, blanks."""
    bare = [re.sub(r'"[^"]*"', "x", line) for line in lines]
    scores = {}
    # On a tie the comma comes last, and counts only where it cannot be a decimal mark.
    for mark in "\t;|,":
        counts = Counter(count for line in bare if (count := line.count(mark)))
        for count, agreeing in counts.most_common(1):
            # Titles may outnumber the rows of a short file.
            ends = [line.count(mark) for line in bare[-2:]] == [count] * 2
            if ends or 2 * counts.total() > len(bare):
                scores[mark] = (agreeing, re.sub(r"(?<=\d),(?=\d)", "", bare[-1]).count(mark))
    return max(scores, key=scores.__getitem__, default=" ")
