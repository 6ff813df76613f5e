"""`check` says how a grid's hours became days."""

import numpy as np
import pandas as pd
import xarray as xr
from projects import DATES, downscale


def test_check_states_the_clock_of_the_grid_and_of_a_proxy(project):
    stations = pd.read_csv(project.folder / "stations.csv")
    axes = {"time": pd.date_range(DATES[0], periods=150, freq="h")}
    for axis, column in (("lat", "Latitude"), ("lon", "Longitude")):
        axes[axis] = np.arange(stations[column].min() - 1, stations[column].max() + 1, 0.25)
    values = np.random.default_rng(0).uniform(40, 60, [len(axis) for axis in axes.values()])
    xr.DataArray(values, axes, name="O3").to_netcdf(project.folder / "hours.nc")
    proxies = {"other": {"path": "hours.nc", "stamp": "end"}}
    config = project.config(model="fusion", grid={"path": "hours.nc"}, proxies=proxies)
    facts = dict(
        line.partition(":")[::2] for line in downscale("check", config).stdout.splitlines()
    )
    assert "assumed to start its hour" in facts["clock of grid"]
    assert "a stamp ends its hour" in facts["clock of proxy other"]
    assert "taken as UTC" in facts["clock of grid"]
