"""Places to predict at when there is no grid: each row brings its date and model value."""

from collections.abc import Sequence

import numpy as np

from downscaler.inputs.builder import FILL_VALUE
from downscaler.inputs.census import KEY
from downscaler.inputs.locations import Locations, read_labels
from downscaler.inputs.sources import TableSource
from downscaler.inputs.table import Table


def read_paired_locations(
    source: TableSource, labels: Sequence[str] = ()
) -> tuple[Locations, np.ndarray, np.ndarray]:
    """The locations, and each one's date and model value."""
    roles = ("date", "latitude", "longitude", "model")
    table = Table(source.files(KEY), source, roles, KEY, labels)
    pattern, parts = table.date_pattern(), []
    batches = list(table.batches())
    for batch in batches:
        model = batch.numbers("model")
        usable = (model >= 0) & (model < FILL_VALUE)
        batch.refuse(~usable, "model", "is not a usable model value. Give one of zero or more.")
        parts.append((*batch.coordinates(), batch.dates(pattern), model))
    latitude, longitude, dates, model = map(np.concatenate, zip(*parts, strict=True))
    locations = Locations(latitude, longitude, read_labels(table, batches), table.files)
    return locations, dates.astype("datetime64[D]"), model
