"""Some rows of a text table, and their conversion to numbers, coordinates, dates and labels."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from downscaler.errors import InputError
from downscaler.inputs.dates import parse_date, spelling
from downscaler.inputs.roles import Columns

MISSING = ("", ".", "na", "n/a", "#n/a", "nan", "null")
_PADDING = ' \t"'


@dataclass(frozen=True, eq=False)
class Batch:
    """Rows as text, by role. `lines` has each row's physical line, from 1."""

    path: Path
    key: str
    columns: Columns
    fields: dict[str, pa.Array]
    lines: np.ndarray

    def __len__(self) -> int:
        return len(self.lines)

    def select(self, keep: np.ndarray) -> "Batch":
        """The rows where `keep` is true."""
        if keep.all():
            return self
        fields = {role: text.filter(keep) for role, text in self.fields.items()}
        return replace(self, fields=fields, lines=self.lines[keep])

    def error(self, row: int, role: str, problem: str) -> InputError:
        """An error that names a field's place and quotes it; `problem` ends the sentence."""
        text = self.fields[role][row].as_py().strip(_PADDING)
        shown = repr(text[:60]) if text else "an empty field"
        place = f"{self.path}, line {self.lines[row]}, {self.columns.describe(role)}"
        return InputError(f"{place}: {shown} {problem}")

    def refuse(self, bad: np.ndarray, role: str, problem: str) -> None:
        """Raise for the first row where `bad` is true."""
        if bad.any():
            raise self.error(int(bad.argmax()), role, problem)

    def mend(self, role: str) -> str:
        """The usual advice for a field that cannot be read."""
        return f"Correct it, or check {self.key}.columns.{role} and {self.key}.header_lines."

    def numbers(self, role: str) -> np.ndarray:
        """Finite float64 values, with NaN where the field is blank or spells NA."""
        text = self.fields[role]
        values = _cast(text)
        if values is None:
            text = pc.utf8_trim(text, _PADDING)
            text = pc.if_else(pc.is_in(pc.utf8_lower(text), pa.array(MISSING)), "nan", text)
            values = _cast(text)
        if values is None:
            raise self.error(_first_unreadable(text), role, f"is not a number. {self.mend(role)}")
        self.refuse(np.isinf(values), role, f"is not a finite number. {self.mend(role)}")
        return values

    def coordinates(self) -> tuple[np.ndarray, np.ndarray]:
        """Latitude and longitude in degrees, the longitude from -180 to 180."""
        latitude, longitude = self.numbers("latitude"), self.numbers("longitude")
        mend = f"Correct it, or check that {self.key}.columns has the coordinates in their order."
        self.refuse(
            ~(np.abs(latitude) <= 90),
            "latitude",
            f"is not a latitude from -90 to 90 degrees. {mend}",
        )
        self.refuse(
            ~((longitude >= -180) & (longitude <= 360)),
            "longitude",
            f"is not a longitude from -180 to 360 degrees. {mend}",
        )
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

    def dates(self, pattern: str) -> np.ndarray:
        """The date column, as datetime64[D]."""
        texts, index = self.distinct("date")
        dates = [parse_date(text, pattern) for text in texts]
        if None in dates:
            self.refuse(
                index == dates.index(None),
                "date",
                f"is not a date in the format {spelling(pattern)}. "
                f"Correct it, or set {self.key}.date_format.",
            )
        return np.array(dates, dtype="datetime64[D]")[index]

    def labels(self, role: str) -> np.ndarray:
        """An object array of str, leading zeros kept. None may be missing."""
        texts, index = self.distinct(role)
        missing = np.array([text.lower() in MISSING for text in texts], dtype=bool)
        self.refuse(missing[index], role, f"is not a {role} label. Give every row one.")
        return np.array(texts, dtype=object)[index]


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
