"""Predictions as Parquet: a row group a day, and labels as text."""

import itertools
from collections.abc import Iterable
from pathlib import Path

import pyarrow as pa


def write_parquet(path: Path, tables: Iterable[pa.Table], units: str | None) -> None:
    from pyarrow import parquet

    rest = iter(tables)
    first = next(rest)
    schema = first.schema.with_metadata({"units": units} if units else {})
    with parquet.ParquetWriter(path, schema, compression="zstd") as writer:
        for table in itertools.chain([first], rest):
            writer.write_table(table)
