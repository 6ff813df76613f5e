"""Places to predict at when there is no grid: each row brings its date and model value."""

from collections.abc import Sequence

import numpy as np

from downscaler.inputs.places.census import KEY
from downscaler.inputs.places.locations import Locations, locations_in
from downscaler.inputs.text.batch import Batch
from downscaler.inputs.text.sources import TableSource
from downscaler.inputs.text.table import Table
from downscaler.inputs.units import FILL_VALUE


def read_paired_locations(
    source: TableSource,
    labels: Sequence[str] = (),
    covariates: Sequence[str] = (),
    models: Sequence[str] = ("model",),
) -> tuple[Locations, np.ndarray, np.ndarray | None]:
    """The locations, and each one's date and model value.

    `models` is the model role alone; or else it names the covariates that are model values.
    """
    roles = ("date", "latitude", "longitude", *(name for name in models if name == "model"))
    table = Table(source.files(KEY), source, roles, KEY, (*labels, *covariates))
    pattern, batches = table.date_pattern(), list(table.batches())
    by_batch = [paired_values(batch, models) for batch in batches]
    dates = np.concatenate([batch.dates(pattern) for batch in batches])
    values = np.concatenate([read["model"] for read in by_batch]) if "model" in roles else None
    return locations_in(table, batches, labels, covariates), dates, values


def paired_values(batch: Batch, models: Sequence[str]) -> dict[str, np.ndarray]:
    values = {name: batch.numbers(name) for name in models}
    for name, model in values.items():
        usable = (model >= 0) & (model < FILL_VALUE)
        batch.refuse(~usable, name, "is not a usable model value. Give one of zero or more.")
    return values
