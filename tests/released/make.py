"""Capture a release: python tests/released/make.py RELEASED_DOWNSCALE tests/released/format_N"""

import argparse
import json
import os
import shutil
import signal
import subprocess
import sys
import tarfile
from contextlib import chdir
from pathlib import Path

import cases
import pandas as pd
import shapely
import surface
import yaml

from downscaler_cli.main import main

# run.json and run.log hold absolute paths, so the runs are made in a folder with a neutral name.
PROJECT = Path("/tmp/project")
DAYS = 4
KILLED_FIT = """
import os, signal, sys, downscaler
def progress(done, total):
    if done == int(sys.argv[1]):
        os.kill(os.getpid(), signal.SIGKILL)
downscaler.fit("config.yaml", progress=progress)
"""


def downscale(*arguments):
    code = main(list(map(str, arguments)), standalone_mode=False)
    if code:
        sys.exit(f"downscale {arguments} exited with {code}")


def clear():
    for path in PROJECT.iterdir():
        shutil.rmtree(path) if path.is_dir() else path.unlink()


def simulate():
    """Synthetic monitors and grid, for one day more than the runs use. Each day is also a year."""
    size = ["--rows=6", "--columns=7", "--monitors=40", "--missing=0", f"--days={DAYS + 1}"]
    downscale("simulate", "--output=.", *size)
    tables = {name: pd.read_csv(name) for name in ("stations.csv", "grid.csv")}
    clear()
    stations, grid = tables.values()
    sensors = stations[stations.index % 3 > 0]
    tables["sensors.csv"] = sensors.assign(
        Site=sensors["Site"] + "s",
        Latitude=(sensors["Latitude"] + 0.004).round(5),
        Value=(1.3 * sensors["Value"] + sensors.index % 7).round(2),
    )
    aod = (grid["Value"] / 100 + grid.index % 5 / 50).round(3)
    tables["aod.csv"] = grid.assign(Value=aod.where(grid.index % 4 > 0))
    return {
        name: rows.assign(Year=2000 + rows["Date"].str[-2:].astype(int))
        for name, rows in tables.items()
    }


def without_last_day(rows):
    return rows[rows["Date"] < rows["Date"].max()]


def write_places(grid):
    """Homes in three districts, people who move between them, and the grid's two halves."""
    dates = sorted(set(grid["Date"]))
    cells = grid[grid["Date"] == dates[0]][["Latitude", "Longitude"]]
    homes = (cells[::2] + 0.01).round(4).reset_index(drop=True)
    districts = [f"District {number // 7}" for number in homes.index]
    people = homes.assign(District=districts, Population=100 + 10 * homes.index)
    people.to_csv("homes.csv", index=False)
    stays = homes[:12].assign(
        id=[f"P{number // 2}" for number in range(12)],
        start_date=[dates[0], dates[2]] * 6,
        end_date=[dates[1], dates[-1]] * 6,
    )
    stays.to_csv("cohort.csv", index=False)
    (south, west), (north, east) = cells.min() - 1, cells.max() + 1
    middle = cells["Longitude"].median() + 0.001
    features = [
        {
            "type": "Feature",
            "properties": {"NAME": name},
            "geometry": shapely.box(left, south, right, north).__geo_interface__,
        }
        for name, left, right in (("West", west, middle), ("East", middle, east))
    ]
    Path("halves.geojson").write_text(
        json.dumps({"type": "FeatureCollection", "features": features})
    )


def pack(archive):
    def anonymous(member):
        member.uid = member.gid = member.mtime = 0
        member.uname = member.gname = ""
        return member

    Path("README.txt").write_text("These data are synthetic, from `downscale simulate`.\n")
    with tarfile.open(archive, "w:xz") as tar:
        for path in sorted(Path().iterdir()):
            tar.add(path, filter=anonymous)
    clear()


def start(case):
    Path("config.yaml").write_text(yaml.safe_dump(case["config"], sort_keys=False))
    if "killed_after" not in case:
        downscale(*case["command"], "config.yaml", "--quiet")
        return
    killed = subprocess.run([sys.executable, "-c", KILLED_FIT, str(case["killed_after"])])
    if killed.returncode != -signal.SIGKILL or Path("out/run.json").exists():
        sys.exit("the run was not interrupted")


def store_folder(case, tables, archive):
    Path("next").mkdir()
    write_places(tables["grid.csv"])
    for name, rows in tables.items():
        without_last_day(rows).to_csv(name, index=False)
        rows.to_csv(f"next/{name}", index=False)
    start(case)
    facts = {key: value for key, value in case.items() if key != "config"}
    Path("case.json").write_text(json.dumps(facts | {"days": DAYS}))
    pack(archive)


def write_inputs_of_every_kind(tables):
    stations, grid, sensors, aod = (
        without_last_day(rows).assign(Height=lambda rows: (rows["Latitude"] * 997 % 50).round(1))
        for rows in tables.values()
    )
    sensors.to_csv("sensors.csv", index=False)
    aod.to_csv("aod.csv", index=False)
    write_places(grid)
    grid.assign(EC=grid["Value"], OC=grid["Value"] / 4).to_csv("grid.csv", index=False)
    model = (stations["Value"] + stations["Height"] / 5).round(2)
    stations.assign(Model=model).to_csv("stations.csv", index=False)
    species = [stations.assign(Species="EC"), stations.assign(Species="OC", Value=model / 4)]
    pd.concat(species).to_csv("species.csv", index=False)
    north, east = grid.loc[17, ["Latitude", "Longitude"]]
    Path("places.csv").write_text(f"Site,Name,Latitude,Longitude\nA1,School,{north},{east}\n")
    Path("tracts.txt").write_text(f"GEOID\tINTPTLAT\tINTPTLONG\n13001020100\t{north}\t{east}\n")
    Path("block_groups.txt").write_text(
        "STATEFP,COUNTYFP,TRACTCE,BLKGRPCE,POPULATION,LATITUDE,LONGITUDE\n"
        f"13,001,020100,1,900,{north},{east}\n"
    )
    Path("counties.txt").write_text(
        f"USPS\tGEOID\tNAME\tINTPTLAT\tINTPTLONG\nGA\t13001\tSynthetic County\t{north}\t{east}\n"
    )


def write_json(path, described, depth):
    """An entry a line from `depth` down, so that the file is short and easy to search."""

    def spell(value, level):
        if level == depth or not value or not isinstance(value, dict):
            return json.dumps(value)
        indent = " " * (level + 1)
        lines = (f"{indent}{json.dumps(k)}: {spell(v, level + 1)}" for k, v in value.items())
        return "{\n" + ",\n".join(lines) + f"\n{indent[1:]}}}"

    path.write_text(spell(described, 0) + "\n")


def capture(target):
    write_json(target / "api.json", surface.api(), 2)
    write_json(target / "commands.json", surface.commands(), 3)
    write_json(target / "config.json", surface.config(surface.model_names()), 2)
    tables = simulate()
    for name, case in cases.STORED.items():
        print(name, flush=True)
        store_folder(case, tables, target / "folders" / f"{name}.tar.xz")
    write_inputs_of_every_kind(tables)
    runs = {}
    for name, case in cases.HEADERS.items():
        print(name, flush=True)
        start(case)
        runs[name] = case | {"files": surface.outputs(Path("out"))}
        shutil.rmtree("out")
    Path("config.yaml").unlink()
    pack(target / "inputs.tar.xz")
    write_json(target / "outputs.json", runs, 3)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("downscale", type=Path, help="the command, in the release's own venv")
    parser.add_argument("target", type=Path, help="the folder to write")
    given = parser.parse_args()
    python, target = given.downscale.resolve().with_name("python"), given.target.resolve()
    if Path(sys.executable).parent.resolve() != python.parent or "PYTHONPATH" in os.environ:
        # Start again under the release's interpreter, so that `downscaler` is the release.
        os.environ.pop("PYTHONPATH", None)
        os.execv(python, [python, "-B", __file__, given.downscale, target])
    (target / "folders").mkdir(parents=True, exist_ok=True)
    PROJECT.mkdir()  # refuses one that exists, which is somebody else's
    try:
        with chdir(PROJECT):
            capture(target)
    finally:
        shutil.rmtree(PROJECT)
