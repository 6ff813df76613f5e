"""`check` and the log say how hours became days."""

import pandas as pd
from projects import downscale


def test_each_hourly_table_has_its_clock_stated(project):
    days = pd.read_csv(project.folder / "stations.csv", parse_dates=["Date"])
    hours = days.merge(pd.DataFrame({"hour": range(24)}), "cross")
    group = hours.groupby(["Latitude", "Longitude"]).ngroup() % 4
    for name, rows in {"stations": group > 1, "held": group == 0, "cheap": group == 1}.items():
        hours[rows].to_csv(project.folder / f"{name}.csv", index=False)
    keys = {"daily": "mean_24_hour", "clock": "local"}
    sections = {
        "model": {"name": "fusion"},
        "stations": {"path": "stations.csv"} | keys,
        "validation": {"path": "held.csv"},
        "networks": {"cheap": {"path": "cheap.csv", "stamp": "end"} | keys},
    }
    checked = downscale("check", project.config(**sections)).stdout
    project.fit(**sections)
    for said in (checked, (project.out / "run.log").read_text()):
        for key, stamp in {
            "stations": "start",
            "validation": "start",
            "networks.cheap": "end",
        }.items():
            [line] = [line for line in said.splitlines() if f"{key}:" in line and "stamps" in line]
            assert "stamps are in local standard time" in line
            assert f"mark the {stamp} of their period" in line
