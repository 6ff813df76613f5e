import numpy as np
import pandas as pd
import pytest
import xarray as xr
from projects import SYNTHETIC

import downscaler


@pytest.fixture
def monitors():
    return pd.read_csv(SYNTHETIC / "stations.csv")


@pytest.fixture
def cmaq():
    """Synthetic values on a graticule that covers the sample monitors."""
    coordinates = {
        "time": pd.date_range("2020-07-01", periods=5),
        "lat": np.arange(29.0, 39, 0.5),
        "lon": np.arange(-92.0, -79, 0.5),
    }
    values = np.random.default_rng(4).uniform(35, 60, [len(axis) for axis in coordinates.values()])
    return xr.DataArray(values, coordinates, name="O3", attrs={"units": "ppb"})


@pytest.fixture
def keys(tmp_path, monitors, cmaq):
    def keys(folder="out", output=(), **sections):
        return {
            "stations": {"data": monitors},
            "grid": {"data": cmaq},
            "model": {"name": "linear"},
            "mcmc": {"draws": 60, "burn": 20},
            "run": {"workers": 1},
            "output": {"directory": tmp_path / folder, **dict(output)},
        } | sections

    return keys


@pytest.fixture
def fit(keys):
    return lambda *folder, **sections: downscaler.fit(keys(*folder, **sections))
