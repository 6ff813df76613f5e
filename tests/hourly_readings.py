"""Three days of synthetic PM2.5 by the hour, in which a shift of one hour changes every mean."""

import numpy as np
import pandas as pd
import pytest

from downscaler.inputs.monitors.source import StationSource
from downscaler.inputs.monitors.stations import read_stations

SITES = pd.DataFrame(
    {
        "site": ["Alder", "Birch", "Cedar"],
        "number": [1, 2, 3],
        "lat": [39.74, 38.58, 44.43],
        "lon": [-104.99, -121.49, 26.10],
        "zone": [-7, -8, 2],
    }
)
HOURS = SITES.merge(
    pd.DataFrame({"start": pd.date_range("2022-03-01", periods=72, freq="h")}), "cross"
)
# Multiples of 2.4 have daily means in whole tenths.
HOURS["value"] = (2.4 * np.random.default_rng(3).integers(1, 40, len(HOURS))).round(1)
HOURS["day"] = HOURS["start"].dt.normalize()
DAYS = HOURS.groupby([*SITES, "day"], as_index=False)["value"].mean().round({"value": 1})
DAYS["start"] = DAYS["day"]


def at(rows, zone=None, later=0):
    """The rows' starts, some hours `later`, on a clock that is `zone` hours ahead of UTC."""
    shift = later if zone is None else later + zone - rows["zone"]
    return rows["start"] + pd.to_timedelta(shift, "h")


def read(path, key="stations", **keys):
    stations = read_stations(StationSource(path=path, **keys), key)
    assert len(stations.table) + stations.dropped.total() == stations.rows_read
    return stations


def assert_days(stations, days=DAYS):
    table, days = stations.table.sort_values(["latitude", "date"]), days.sort_values(["lat", "day"])
    assert list(table["date"]) == list(days["day"])
    assert list(table["latitude"]) == list(days["lat"])
    assert list(table["value"]) == pytest.approx(list(days["value"]))
