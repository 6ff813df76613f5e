"""Tables as CSV text: UTF-8, Unix line ends, NaN spelled `NaN`, quotes only where needed."""

from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

_FORMULA = r"^(\s*[-+=@]|[\t\r])"
_NUMBER = r"^[-+]?[0-9.]+(e[-+]?[0-9]+)?$"


class CsvWriter:
    """Turns tables into bytes, reusing the text of any column that is as in the last table."""

    def __init__(self) -> None:
        self._last: dict[str, tuple[pa.ChunkedArray, pa.ChunkedArray]] = {}

    def chunks(self, tables: Iterable[pa.Table]) -> Iterable[bytes | memoryview]:
        """A header, then the rows of every table."""
        for number, table in enumerate(tables):
            if number == 0:
                yield (",".join(_text(pa.array(table.column_names)).to_pylist()) + "\n").encode()
            if len(table):
                yield self._rows(table)

    def _rows(self, table: pa.Table) -> memoryview:
        for name in table.column_names:
            if name not in self._last or not self._last[name][0].equals(table[name]):
                self._last[name] = table[name], _text(table[name])
        *columns, last = (self._last[name][1] for name in table.column_names)
        ended = pc.binary_join_element_wise(last, "", "\n")
        lines = pc.binary_join_element_wise(*columns, ended, ",").combine_chunks()
        _, offsets, data = lines.buffers()
        bounds = np.frombuffer(offsets, np.int32)[[lines.offset, lines.offset + len(lines)]]
        return memoryview(data)[bounds[0] : bounds[1]]


def as_given(text: pa.ChunkedArray) -> pa.ChunkedArray:
    """Text that was read from one of these files, without the apostrophe that guards a formula."""
    return pc.replace_substring_regex(text, "^'" + _FORMULA[1:], r"\1")


def _text(column: pa.Array | pa.ChunkedArray) -> pa.Array | pa.ChunkedArray:
    text = pc.cast(column, pa.string())
    if pa.types.is_floating(column.type):
        missing = pc.is_nan(column)
        if pc.any(missing).as_py():
            text = pc.if_else(missing, "NaN", text)
    elif pa.types.is_string(column.type) or pa.types.is_large_string(column.type):
        # An apostrophe stops a spreadsheet from running text as a formula.
        is_number = pc.match_substring_regex(text, _NUMBER)
        formula = pc.and_not(pc.match_substring_regex(text, _FORMULA), is_number)
        text = pc.if_else(formula, pc.binary_join_element_wise("'", text, ""), text)
        quoted = pc.binary_join_element_wise('"', pc.replace_substring(text, '"', '""'), '"', "")
        text = pc.if_else(pc.match_substring_regex(text, '[",\r\n]'), quoted, text)
    return text.fill_null("")
