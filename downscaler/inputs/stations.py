"""Monitors' observations from text tables."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from downscaler.errors import InputError
from downscaler.inputs.batch import Batch
from downscaler.inputs.builder import FILL_VALUE
from downscaler.inputs.sources import LABEL_ROLES, REQUIRED_ROLES, StationSource
from downscaler.inputs.table import Table
from downscaler.inputs.units import Pollutant, UnitName

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Stations:
    """The usable observations in file order, and a count of the rest by reason.

    `table` has date, latitude, longitude, value, file and line, and also site, fold and model
    where those roles are declared. Its rows and the dropped ones add up to `rows_read`.
    """

    table: "pd.DataFrame"
    dropped: Counter[str]
    files: list[Path]
    rows_read: int
    units: UnitName | None = None  # as the file states them
    pollutant: Pollutant | None = None


def read_stations(source: StationSource, key: str = "stations") -> Stations:
    """Read every observation. `key` is the config section that messages name."""
    import pandas as pd

    table = Table(source.files(key), source, REQUIRED_ROLES, key)
    pattern = table.date_pattern()
    codes = {path: code for code, path in enumerate(table.files)}
    dropped: Counter[str] = Counter()
    parts, rows_read = [], 0
    for batch in table.batches():
        part, lost = _observations(batch, pattern, codes[batch.path])
        parts.append(part)
        dropped += lost
        rows_read += len(batch)
    if dropped.total() == rows_read:
        raise InputError(
            f"{table.name}: every value is missing or negative. Check {key}.columns.value."
        )
    frame = pd.DataFrame(
        {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    )
    frame["file"] = pd.Categorical.from_codes(frame["file"], [str(path) for path in table.files])
    return Stations(frame, dropped, table.files, rows_read)


def _observations(
    batch: Batch, pattern: str, file: int
) -> tuple[dict[str, np.ndarray], Counter[str]]:
    date = batch.dates(pattern).astype("datetime64[s]")
    latitude, longitude = batch.coordinates()
    value = batch.numbers("value")
    batch.refuse(
        value >= FILL_VALUE, "value", "is too large to be real. Leave it blank if missing."
    )
    lost = Counter(missing_value=int(np.isnan(value).sum()), negative_value=int((value < 0).sum()))

    keep = value >= 0
    kept = batch.select(keep)
    part = {
        "date": date[keep],
        "latitude": latitude[keep],
        "longitude": longitude[keep],
        "value": value[keep],
        "file": np.full(len(kept), file),
        "line": kept.lines,
    }
    part |= {role: kept.labels(role) for role in LABEL_ROLES if role in kept.fields}
    if "model" in kept.fields:
        model = part["model"] = kept.numbers("model")
        kept.refuse(
            ~((model >= 0) & (model < FILL_VALUE)),
            "model",
            "is not a usable model value. Give each observation one of zero or more, "
            "or remove the row.",
        )
    return part, lost
