"""A network that fails does no harm, and is named."""

import numpy as np
import pytest
from fusing import World
from projects import Project

import downscaler

FAULTS = {
    "zeros": lambda rows, last: rows["value"].mask(last, 0.0),
    "tenfold": lambda rows, last: rows["value"].mask(last, 10 * rows["value"]),
    "stuck": lambda rows, last: rows.groupby("site")["value"].transform("first"),
}
HOMES = {"locations": "file", "path": "homes.csv"}


def last_days_rmse(world, overwrite=True, hold=False, **sections):
    world.fit(overwrite, prediction=HOMES, run={"workers": 1, "hold_pooled": hold}, **sections)
    predicted = world.project.read(f"RESULTS/Predictions_{world.dates[-1].date()}.csv")
    return np.sqrt(np.mean((predicted["Prediction"] - world.truth) ** 2))


@pytest.mark.slow_except("tenfold-True-warn", "stuck-False-warn", "zeros-False-off")
@pytest.mark.parametrize("screening", ["warn", "off"])
@pytest.mark.parametrize("hold", [False, True])
@pytest.mark.parametrize("fault", FAULTS)
def test_the_map_is_no_worse_than_with_no_sensors(tmp_path, fault, hold, screening):
    world = World(Project(tmp_path))
    world.monitors()
    held = world.readings(300).query("date == date.max()")
    world.save("homes.csv", held[["lat", "lon"]])
    world.truth = held["value"].to_numpy()
    alone = last_days_rmse(world)
    keys = world.sensors(600) | {"screening": {"action": screening}, "hold": hold}
    assert last_days_rmse(world, **keys) < 0.8 * alone

    def spoilt(rows):
        return rows.assign(value=FAULTS[fault](rows, rows["date"] == rows["date"].max()))

    world.project.edit("sensors.csv", spoilt)
    assert last_days_rmse(world, overwrite=False, **keys) < 1.03 * alone
    named = world.project.read("suspects.csv").query("line.isna()")
    assert named["file"].str.endswith("sensors.csv").any()
    assert fault == "stuck" or str(world.dates[-1].date()) in set(named["date"])


def test_a_sensor_that_its_neighbours_contradict_is_listed(tmp_path):
    world = World(Project(tmp_path))
    world.monitors()
    world.scores(**world.sensors(300, broken=0.02))
    lines = world.project.read("suspects.csv").query("action == 'down_weighted'")["line"]
    broken = set((lines - 2) % 300) & set(range(6))
    assert len(broken) == 6 and len(lines) < 60


def test_a_comparison_lists_what_was_discounted(tmp_path):
    world = World(Project(tmp_path))
    world.monitors()
    keys = {"mcmc": {"draws": 20, "burn": 10}, "validation": {"path": "held.csv"}}
    config = world.project.config(model="fusion", **keys, **world.sensors(100))
    downscaler.compare(config, ["vna", "fusion"])
    assert "down_weighted" in set(world.project.read("suspects.csv")["action"])
