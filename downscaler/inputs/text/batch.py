"""Some rows of a text table, and their conversion to numbers, coordinates, dates and labels."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from downscaler.inputs.text.dates import YEAR, parse_date, serial_hint, spelling, time_of_day
from downscaler.inputs.text.errors import Quoted, TableError
from downscaler.inputs.text.levels import Category, level_of
from downscaler.inputs.text.roles import Columns
from downscaler.inputs.text.sources import ROLES
from downscaler.inputs.units import FILL_VALUE, LOWEST_PROXY
from downscaler.run_log import RunLogger

log = RunLogger(__name__)

MISSING = ("", ".", "-", "na", "n/a", "#n/a", "#na", "<na>", "n.a.", "nan", "null", "none")
NO_NUMBER = (*MISSING, "no data", "nodata")
_NO_LEVEL = frozenset(NO_NUMBER) - {"none"}  # which may well name a class, as of industry nearby
_NO_VALUE = "is no value. A covariate needs one on every row."
_IF_A_CATEGORY = " If the column is a category, list it under model.categories."
_PADDING = ' \t"\xa0'
_THOUSANDS = r"^[-+]?[1-9]\d{0,2},\d{3}$"


class MayBeBlank(str):
    """The name of a covariate that some rows may lack."""


@dataclass(frozen=True, eq=False)
class Batch:
    """Rows as text, by role or extra column's name. `lines` has each row's line, from 1."""

    path: Path
    key: str
    columns: Columns
    fields: dict[str, pa.Array]
    lines: np.ndarray
    decimal_comma: bool = False
    open_ended: bool = False  # the file ends with its last row, and no line end

    def __len__(self) -> int:
        return len(self.lines)

    def warn_if_cut(self) -> bool:
        """A download that stops within the last number leaves a row that looks whole."""
        last = self.columns.width - 1
        roles = [r for r in self.fields if self.columns.positions.get(r) == last and r in ROLES]
        for role in roles[: self.open_ended]:
            lengths = pc.utf8_length(pc.utf8_trim(self.fields[role], _PADDING)).to_numpy()
            if lengths[-1] < np.median(lengths):
                log.warning(
                    f"{self.path}, line {self.lines[-1]}: the file ends in "
                    f"{self.fields[role][-1].as_py()!r} with no line end, and that is shorter than "
                    "the values above it. If the file was cut short, copy it again"
                )
                return True
        return False

    def select(self, keep: np.ndarray) -> "Batch":
        """The rows where `keep` is true."""
        if keep.all():
            return self
        fields = {role: text.filter(keep) for role, text in self.fields.items()}
        open_ended = self.open_ended and bool(keep[-1])
        return replace(self, fields=fields, lines=self.lines[keep], open_ended=open_ended)

    def without(self, unwanted: np.ndarray, dropped: Counter[str], reason: str) -> "Batch":
        """The other rows. The `unwanted` are counted in `dropped`, under `reason`."""
        dropped[reason] += int(unwanted.sum())
        return self.select(~unwanted.astype(bool))

    def error(self, row: int, role: str, problem: str) -> TableError:
        """An error that names a field's place and quotes it. `problem` ends the sentence, and
        holds nothing from the file."""
        text = self.fields[role][row].as_py().strip(_PADDING)
        shown = repr(text[:60]) if text else "an empty field"
        field = Quoted(shown, "the field" if text else shown)
        return TableError(*self.place(row, role), ": ", field, f" {problem}{self._aside(row)}")

    def place(self, row: int, role: str) -> tuple[str, Quoted]:
        """A field's file, line and column, as the parts of a `TableError`."""
        number = self.columns.positions[role] + 1
        column = Quoted(self.columns.describe(role), f"column {number} ({role})")
        return f"{self.path}, line {self.lines[row]}, ", column

    def _aside(self, row: int) -> str:
        """A sentence for a row that may be no observation at all."""
        fields = [text[row].as_py() for text in self.fields.values()]
        if not any(character.isdigit() for field in fields for character in field):
            return (
                " The row has no numbers: if it repeats the header, remove it; "
                "if it gives units just below the header, "
                f"set {self.key}.header_lines to {self.lines[row]}."
            )
        if "date" in self.fields and not self.fields["date"][row].as_py().strip():
            return " If the row holds totals, remove it."
        return ""

    def refuse(self, bad: np.ndarray, role: str, problem: str) -> None:
        """Raise for the first row where `bad` is true."""
        if bad.any():
            raise self.error(int(bad.argmax()), role, problem)

    def mend(self, role: str) -> str:
        """The usual advice for a field that cannot be read."""
        column = f"{self.key}.columns.{role} and " if role in ROLES else ""
        return f"Correct it, or check {column}{self.key}.header_lines."

    def numbers(self, role: str, advice: str = "") -> np.ndarray:
        """Finite float64 values, with NaN where the field is blank or spells NA. `advice` ends the
        message about a word."""
        text = self.fields[role]
        values = None if self.decimal_comma else _cast(text)
        if values is None:
            text = pc.utf8_trim(text, _PADDING)
            text = pc.if_else(pc.is_in(pc.utf8_lower(text), pa.array(NO_NUMBER)), "nan", text)
            values = None if self.decimal_comma else _cast(text)
        if values is None:
            text = self._with_decimal_points(text, role)
            values = _cast(text)
        if values is None:
            problem = f"is not a number. {self.mend(role)}{advice}"
            raise self.error(_first_unreadable(text), role, problem)
        self.refuse(np.isinf(values), role, f"is not a finite number. {self.mend(role)}")
        return values

    def _with_decimal_points(self, text: pa.Array, role: str) -> pa.Array:
        text = pc.replace_substring(text, "\N{MINUS SIGN}", "-")
        if self.decimal_comma:
            self.refuse(
                pc.match_substring(text, ".").to_numpy(zero_copy_only=False),
                role,
                "has a point, in a file with decimal commas. Use one decimal mark throughout, "
                "and none for thousands.",
            )
        elif role not in ("latitude", "longitude"):
            self.refuse(
                pc.match_substring_regex(text, _THOUSANDS).to_numpy(zero_copy_only=False),
                role,
                "has a comma that may mark decimals or thousands. Write it with a decimal point.",
            )
        return pc.replace_substring(text, ",", ".")

    def covariate(self, name: str) -> np.ndarray:
        """An extra column of numbers, none of them missing unless its name allows that. A
        `Category` gives an object array of its levels."""
        if isinstance(name, Category):
            return self._levels(name)
        if isinstance(name, MayBeBlank):
            values = self.numbers(name)
            return np.where((values > LOWEST_PROXY) & (values < FILL_VALUE), values, np.nan)
        return self.complete_numbers(name, _IF_A_CATEGORY)

    def complete_numbers(self, name: str, advice: str = "") -> np.ndarray:
        """A covariate's `numbers`, with none missing."""
        values = self.numbers(name, advice)
        self.refuse(~(abs(values) < 1e30), name, _NO_VALUE)
        return values

    def _levels(self, name: str) -> np.ndarray:
        texts, index = self.distinct(name)
        levels = [level_of(text, self.decimal_comma) for text in texts]
        missing = np.array([level.lower() in _NO_LEVEL for level in levels], bool)
        self.refuse(missing[index], name, _NO_VALUE)
        return np.array(levels, object)[index]

    def coordinates(self) -> tuple[np.ndarray, np.ndarray]:
        """Latitude and longitude in degrees, the longitude from -180 to 180."""
        latitude, longitude = self.numbers("latitude"), self.numbers("longitude")
        mend = f"Correct it, or check that {self.key}.columns has the coordinates in their order."
        for role, valid, limits in (
            ("latitude", np.abs(latitude) <= 90, "-90 to 90"),
            ("longitude", (longitude >= -180) & (longitude <= 360), "-180 to 360"),
        ):
            self.refuse(~valid, role, f"is not a {role} from {limits} degrees. {mend}")
        if (wrapped := longitude > 180).any():
            # Rounded, so that 273.309 gives the very float that -86.691 does.
            longitude = np.where(wrapped, np.round(longitude - 360, 10), longitude)
        return latitude, longitude

    def distinct(self, role: str) -> tuple[list[str], np.ndarray]:
        """The column's texts in order of first appearance, and each row's index into them."""
        column = self.fields[role]
        # Most batches of a grid hold one date, and comparing is faster than hashing.
        if len(column) and column[1:].equals(column[:-1]):
            values, index = column[:1], np.zeros(len(column), np.intp)
        else:
            encoded = column.dictionary_encode()
            values, index = encoded.dictionary, encoded.indices.to_numpy()
        return [text.strip(_PADDING) for text in values.to_pylist()], index

    def mapped(self, role: str, function: Callable[[str], object], dtype: Any = None) -> np.ndarray:
        """The function of each row's text, called once for each distinct text."""
        texts, index = self.distinct(role)
        return np.array([function(text) for text in texts], dtype)[index]

    def dates(self, pattern: str, several_times: bool = False, role: str = "date") -> np.ndarray:
        """A column of dates, as datetime64[D]."""
        texts, index = self.distinct(role)
        dates = [parse_date(text, pattern) for text in texts]
        if None in dates:
            first = dates.index(None)
            problem = (
                f"is not a date in the format {spelling(pattern)}. "
                f"Correct it, or set {self.key}.date_format.{serial_hint(texts[first])}"
            )
            if pattern == YEAR:
                problem = "is not a year of four digits. Correct it."
            self.refuse(index == first, role, problem)
        # Hourly values would otherwise pass for several instruments' daily ones.
        times: dict[object, str] = {}
        for at, (date, text) in enumerate(() if several_times else zip(dates, texts, strict=True)):
            if (time := time_of_day(text, pattern)) and times.setdefault(date, time) != time:
                problem = "is a second time on one day. Give daily values, with one time or none."
                self.refuse(index == at, role, problem)
        return np.array(dates, dtype="datetime64[D]")[index]

    def texts(self, role: str) -> np.ndarray:
        """An object array of str as written, but for outer blanks. They may be empty."""
        encoded = self.fields[role].dictionary_encode()
        texts = [_unquoted(text) for text in encoded.dictionary.to_pylist()]
        return np.array(texts, dtype=object)[encoded.indices.to_numpy()]

    def labels(self, role: str) -> np.ndarray:
        """An object array of str, leading zeros kept. None may be missing."""
        texts, index = self.distinct(role)
        missing = np.array([text.lower() in MISSING for text in texts], dtype=bool)
        self.refuse(missing[index], role, f"is not a {role} label. Give every row one.")
        return np.array(texts, dtype=object)[index]


def _unquoted(text: str) -> str:
    # Arrow leaves the quotes on a field that starts with a blank.
    bare = text.replace("\xa0", " ").strip()
    quoted = text[:1].isspace() and len(bare) > 1 and bare[0] == bare[-1] == '"'
    return bare[1:-1].replace('""', '"') if quoted else bare


def _cast(text: pa.Array) -> np.ndarray | None:
    try:
        return text.cast(pa.float64()).to_numpy()
    except pa.ArrowInvalid:
        return None


def _first_unreadable(text: pa.Array) -> int:
    """Found by bisection, as Arrow does not say which row failed."""
    low, high = 0, len(text)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if _cast(text[low:middle]) is None else (middle, high)
    return low
