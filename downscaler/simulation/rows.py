"""Synthetic tables, written a piece at a time."""

from pathlib import Path
from typing import BinaryIO

import pyarrow as pa
import pyarrow.csv


def append_rows(file: BinaryIO, *columns: object) -> None:
    table = pa.table({str(at): column for at, column in enumerate(columns)})
    options = pyarrow.csv.WriteOptions(include_header=False, quoting_style="none", batch_size=16384)
    pyarrow.csv.write_csv(table, file, options)


def write_truth(folder: Path, truth: dict[str, float]) -> None:
    lines = (f"{name},{value:.6g}\n" for name, value in truth.items())
    (folder / "truth.csv").write_text("parameter,value\n" + "".join(lines), encoding="utf-8")
