"""Places to predict at when there is no grid: each row brings its date and model value."""

from collections.abc import Sequence

import numpy as np

from downscaler.inputs.builder import FILL_VALUE
from downscaler.inputs.census import KEY
from downscaler.inputs.locations import Locations, locations_in
from downscaler.inputs.sources import TableSource
from downscaler.inputs.table import Table


def read_paired_locations(
    source: TableSource, labels: Sequence[str] = (), covariates: Sequence[str] = ()
) -> tuple[Locations, np.ndarray, np.ndarray]:
    """The locations, and each one's date and model value."""
    roles = ("date", "latitude", "longitude", "model")
    table = Table(source.files(KEY), source, roles, KEY, (*labels, *covariates))
    pattern, parts = table.date_pattern(), []
    batches = list(table.batches())
    for batch in batches:
        model = batch.numbers("model")
        usable = (model >= 0) & (model < FILL_VALUE)
        batch.refuse(~usable, "model", "is not a usable model value. Give one of zero or more.")
        parts.append((batch.dates(pattern), model))
    dates, model = map(np.concatenate, zip(*parts, strict=True))
    locations = locations_in(table, batches, labels, covariates)
    return locations, dates.astype("datetime64[D]"), model
