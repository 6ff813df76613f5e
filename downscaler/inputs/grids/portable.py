"""A grid that has been read, as files of plain arrays from which it can be opened again."""

import datetime
import hashlib
import io
import json
import zipfile
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from downscaler.errors import InputError
from downscaler.geometry.graticule import GraticuleChart
from downscaler.geometry.lattice import Chart, Lattice
from downscaler.geometry.projection import ProjectedChart
from downscaler.inputs.grids.store import GridStore, day_file

_INDEX = "grid.npz"


def grid_files(grid: GridStore) -> dict[str, Callable[[], bytes]]:
    """By name, what makes each file: an index and a file a day, and a folder for each layer."""
    files: dict[str, Callable[[], bytes]] = {_INDEX: partial(_index, grid)}
    files |= {day_file(Path(), date).name: partial(_values, grid, date) for date in grid.dates}
    for number, layer in enumerate(grid.covariates.values()):
        files |= {f"layer{number}/{name}": make for name, make in grid_files(layer).items()}
    return files


def _values(grid: GridStore, date: datetime.date) -> bytes:
    return grid.field(date).tobytes()


def _index(grid: GridStore) -> bytes:
    facts = {
        "days": {str(date): hashlib.sha256(_values(grid, date)).hexdigest() for date in grid.dates},
        "files": list(map(str, grid.files)),
        "day_files": {str(date): str(path) for date, path in grid.day_files.items()},
        "layers": list(grid.covariates),
        "dropped": grid.dropped,
        "units": grid.units,
        "units_converted": grid.units_converted,
        "name": grid.name,
        "clock": grid.clock,
    }
    arrays: dict[str, Any] = {"latitude": grid.latitude, "longitude": grid.longitude}
    arrays |= {} if grid.numbers is None else {"numbers": grid.numbers}
    if lattice := grid.lattice:
        arrays |= {"rows": lattice.rows, "columns": lattice.columns}
        if isinstance(chart := lattice.chart, ProjectedChart):
            facts["projection"] = list(asdict(chart).values())
        else:
            assert isinstance(chart, GraticuleChart)
            arrays |= {"row_edges": chart.latitude_edges, "column_edges": chart.longitude_edges}
    np.savez(content := io.BytesIO(), facts=json.dumps(facts), **arrays)
    return content.getvalue()


def open_grid(folder: Path) -> GridStore:
    """The inverse of `grid_files`. Raises `InputError` if any of its files is lost or changed."""
    path = folder / _INDEX
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            arrays = dict(archive)
        facts = json.loads(arrays["facts"].item())
        grid = _described(folder, facts, arrays)
        for date in grid.dates:
            path = day_file(folder, date)
            if hashlib.sha256(path.read_bytes()).hexdigest() != facts["days"][str(date)]:
                raise ValueError(path)
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
        raise InputError(f"{path} is missing or damaged. Copy the fitted folder again.") from None
    return grid


def _described(folder: Path, facts: dict[str, Any], arrays: Mapping[str, np.ndarray]) -> GridStore:
    centroids, lattice = (arrays["latitude"], arrays["longitude"]), None
    if "rows" in arrays:
        chart: Chart = (
            ProjectedChart(*facts["projection"])
            if "projection" in facts
            else GraticuleChart(arrays["row_edges"], arrays["column_edges"])
        )
        lattice = Lattice(*centroids, arrays["rows"], arrays["columns"], chart)
    to_date, layers = datetime.date.fromisoformat, enumerate(facts["layers"])
    return GridStore(
        folder,
        *centroids,
        dates=tuple(map(to_date, facts["days"])),
        files=list(map(Path, facts["files"])),
        units=facts["units"],
        lattice=lattice,
        dropped=Counter(facts["dropped"]),
        covariates={name: open_grid(folder / f"layer{number}") for number, name in layers},
        name=facts["name"],
        units_converted=facts["units_converted"],
        numbers=arrays.get("numbers"),
        day_files={to_date(date): Path(path) for date, path in facts["day_files"].items()},
        clock=facts["clock"],
    )
