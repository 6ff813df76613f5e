"""A map that is finer than the grid shows none of its cells."""

import numpy as np
import pandas as pd
import pytest
from fusing import FIRST, SOUTH, WEST, World
from projects import Project


@pytest.mark.parametrize("extra", ["nothing", "proxy"])
def test_steps_across_the_edges_of_cells_are_like_those_inside(tmp_path, extra):
    world = World(Project(tmp_path), days=3)
    world.monitors()
    north, east = np.meshgrid(SOUTH + np.arange(1, 7, 0.37), WEST + np.arange(1.005, 7, 0.01))
    world.save("lines.csv", pd.DataFrame({"lat": north.T.ravel(), "lon": east.T.ravel()}).round(4))
    keys = {"prediction": {"locations": "file", "path": "lines.csv"}}
    keys |= world.satellite(0.3) if extra == "proxy" else {}
    world.fit(**keys)
    rows = world.project.read(f"RESULTS/Predictions_{FIRST}.csv")
    for cells in (40, 56):  # of the grid, and of the proxy, over 8 degrees
        crossing = np.diff(np.floor((east[:, 0] - WEST) * cells / 8)) > 0
        for column in ("Prediction", "Uncertainty"):
            steps = abs(np.diff(rows[column].to_numpy().reshape(east.T.shape)))
            assert steps[:, crossing].mean() < 1.3 * steps[:, ~crossing].mean()
