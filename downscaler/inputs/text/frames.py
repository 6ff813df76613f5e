"""A DataFrame as a Parquet file's bytes, which read as the CSV that pandas would write."""

import io
import re

import numpy as np
import pandas as pd
import pyarrow as pa

from downscaler.inputs.text.headers import NAMES, bare

_EXACT_INTEGERS = 2**53


def flattened(frame: pd.DataFrame) -> pd.DataFrame:
    """With each named level of its index as a leading column, unless a column has that name.

    An index of dates needs no name. Raises `ValueError` if the columns have several levels.
    """
    if frame.columns.nlevels > 1:
        raise ValueError("its columns have several levels. Give each column one name")
    names, leading = list(map(str, [*frame.columns, *frame.index.names])), []
    has_dates = any(re.fullmatch(NAMES["date"], bare(name)) for name in names)
    for number, name in enumerate(frame.index.names):
        level = frame.index.get_level_values(number)
        if name is None and not has_dates and level.inferred_type.startswith(("date", "period")):
            name, has_dates = "date", True
        if name is not None and name not in frame.columns:
            leading.append(pd.Series(level, name=name))
    return pd.concat([*leading, frame.reset_index(drop=True)], axis=1)


def parquet_bytes(frame: pd.DataFrame) -> bytes:
    from pyarrow import parquet

    frame = flattened(frame)
    if frame.empty:
        raise ValueError("the DataFrame is empty. Give one with rows")
    names = [" ".join(str(name).splitlines()) for name in frame.columns]
    table = pa.table([_column(column) for _, column in frame.items()], names)
    parquet.write_table(table, content := io.BytesIO(), compression="zstd")
    return content.getvalue()


def _column(column: pd.Series) -> pa.Array:
    """Numbers keep their bits, and all else becomes text."""
    if column.dtype.kind in "iuf":
        kind = getattr(column.dtype, "numpy_dtype", getattr(column.dtype, "subtype", column.dtype))
        if column.dtype.kind != "f":
            return pa.array(column.to_numpy(kind, na_value=0), mask=column.isna().to_numpy())
        values = column.to_numpy(np.promote_types(kind, np.float32), na_value=np.nan)
        numbers, known = pa.array(values, from_pandas=True), values[~np.isnan(values)]
        # One gap turns a column of codes into floats, which would be written with exponents.
        whole = (abs(known) < _EXACT_INTEGERS).all() and (known % 1 == 0).all()
        return numbers.cast(pa.int64()) if whole else numbers
    if column.dtype.name == "geometry":
        return pa.nulls(len(column), pa.string())
    try:
        codes, distinct = pd.factorize(column)
    except TypeError:  # such as lists
        codes, distinct = pd.factorize(column.map(str))
    texts = pa.array(list(distinct.astype(str)), pa.string())
    return texts.take(pa.array(codes, mask=codes < 0))
