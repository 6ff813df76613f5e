"""All that the page's script is told of a run."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.colors import to_hex

from downscaler.evaluation.gases import one_ppb
from downscaler.evaluation.standards import STANDARDS
from downscaler.outputs.views import digest
from downscaler.reporting.explorer.budget import Cut, cuts_of
from downscaler.reporting.explorer.packing import pack, pack_names
from downscaler.reporting.explorer.plots import plots
from downscaler.reporting.mapping.atlas import Atlas
from downscaler.reporting.mapping.chart import MapChart
from downscaler.reporting.mapping.periods import IN_AREAS_ABOVE
from downscaler.reporting.mapping.scales import AQI_CLASSES, AQI_STARTS, title_of
from downscaler.reporting.mapping.sheets import Sheet
from downscaler.reporting.run_folder import RunFolder

_MOST_SUSPECTS = 5000
_COLOURS = 64
_DAILY_STANDARDS = {"ozone": "ozone_2015", "pm25": "pm25_daily_2006"}
_POLLUTANTS = {"ozone": "8-hour ozone", "pm25": "24-hour PM2.5"}
# The unit of each pollutant's standard and AQI classes, in the results' units.
_UNITS: dict[tuple[str, str], float | None] = {
    ("ozone", "ppb"): one_ppb("ppb", "ozone"),
    ("ozone", "ppm"): one_ppb("ppm", "ozone"),
    ("ozone", "µg/m³"): one_ppb("ug/m3", "ozone"),
    ("pm25", "µg/m³"): 1.0,
}


def contents_of(atlas: Atlas, suspects: pd.DataFrame | None) -> dict[str, Any]:
    run, chart, every = atlas.run, atlas.chart, atlas.days.values()
    monitors = [days.monitors for days in every if days.monitors.columns]
    weights = [0.25 if any(sheet is days.grid for days in every) else 1.0 for sheet in atlas.sheets]
    cuts = cuts_of([*atlas.sheets, *monitors], weights + [1.0] * len(monitors))
    shapes = {_key(cut): cut for cut in cuts}
    listed = [_sheet(run, cut) | {"shapes": list(shapes).index(_key(cut))} for cut in cuts]
    statuses = run.days.set_index("date")["status"].str.replace("_", " ")
    colours = {scale.colours for cut in cuts for scale in cut.sheet.scales.values()}
    return {
        "plots": plots(),
        "outlines": _on_plane(chart, chart.outlines),
        "countyLines": _on_plane(chart, chart.county_lines),
        "shapes": list(map(_shapes, shapes.values())),
        "sheets": listed[: len(atlas.sheets)],
        "monitors": listed[len(atlas.sheets) :],
        "statuses": statuses[statuses != "ok"].to_dict(),
        "suspects": [] if suspects is None else _suspects(chart, suspects),
        "palettes": {name: _palette(name) for name in sorted(colours)},
        "atMonitors": run.at_monitors,
    }


def _key(cut: Cut) -> tuple[int, int]:
    """Sheets that have the same places share their shapes."""
    places = cut.sheet.places
    if places.are_cells:
        return 0, cut.stride
    return hash((digest(places.positions), *(places.names or ()))), 0


def _palette(name: str) -> list[str]:
    return list(map(to_hex, colormaps[name]((np.arange(_COLOURS) + 0.5) / _COLOURS)))


def _on_plane(chart: MapChart, points: np.ndarray) -> dict[str, Any]:
    return pack(list(points.T), [5 - math.floor(math.log10(chart.span_km))] * 2)


def _shapes(cut: Cut) -> dict[str, Any]:
    places, lattice = cut.sheet.places, cut.sheet.places.chart.lattice
    latitude, longitude = places.positions.T
    shapes: dict[str, Any] = {
        "degrees": pack([cut.of(latitude), cut.of((longitude + 180) % 360 - 180)], [3, 3])
    }
    if lattice and places.are_cells:
        up, across = lattice.steps_km
        return shapes | {"cell": [across, up, cut.stride]}
    rings = places.rings
    return shapes | {
        "names": places.names and pack_names(places.names),
        "spacing": places.spacing_km,
        "points": _on_plane(places.chart, places.plane),
        "vertices": _on_plane(places.chart, rings.vertices),
        "rings": pack([rings.sizes, rings.owners], [0, 0]),
    }


def _sheet(run: RunFolder, cut: Cut) -> dict[str, Any]:
    sheet, frames = cut.sheet, cut.frames
    notes = []
    if cut.stride > 1:
        notes.append(f"each block of {cut.stride} by {cut.stride} cells shows its middle one")
    if len(frames) < len(sheet.frames):
        notes.append(f"it has {len(frames):,} of the {len(sheet.frames):,} dates")
    names = dict.fromkeys([*sheet.columns, *sheet.scales])
    return {
        "title": sheet.title,
        "species": sheet.species,
        "units": sheet.units,
        "daily": sheet.daily,
        "box": sheet.box,
        "note": f"To keep this file small, {', and '.join(notes)}." * bool(notes),
        "frames": frames,
        "featured": sheet.featured,
        "columns": [_column(run, sheet, name) for name in names],
        "values": cut.values(),
        "transform": _transform(run, sheet.species),
        **_standards(run, sheet),
    }


def _column(run: RunFolder, sheet: Sheet, name: str) -> dict[str, Any]:
    scale, title = sheet.scales.get(name), title_of(name)
    units = scale.units if scale else sheet.units
    if name.startswith("Weight") and run.areas:
        by_people = "pop" in (run.config["areas"]["weights"] or "population").lower()
        noun = ("People" if by_people else "Weight") if run.areas.weighted else "Points"
        title = name.replace(IN_AREAS_ABOVE, "Weight × chance of exceeding ")
        title, units = title.replace("_Above_", " above ").replace("Weight", noun), ""
    column = {"name": name, "title": title, "units": units, "decimals": sheet.decimals(name)}
    return column | ({"ticks": scale.ticks, "colours": scale.colours} if scale else {})


def _transform(run: RunFolder, species: str) -> dict[str, Any]:
    """What is needed to get an interval from a mean and sd."""
    offset = run.record.get("zeros", {}).get("log_offset")
    return {
        "name": run.config["model"].get("transform", {}).get("stations", "none"),
        "offset": (offset.get(species) if isinstance(offset, dict) else offset) or 0,
        "median": run.config["output"].get("point") == "median",
    }


def _standards(run: RunFolder, sheet: Sheet) -> dict[str, Any]:
    """The run's levels; and for a known pollutant, its daily standard's and its AQI classes."""
    levels = [float(name.split("_")[1]) for name in sheet.columns if name.startswith("Exceedance_")]
    pollutant, aqi = run.pollutant(sheet.species) or "", None
    if sheet.daily and (unit := _UNITS.get((pollutant, sheet.units))):
        if run.step == "day" or pollutant == "ozone":
            levels.append(float(f"{STANDARDS[_DAILY_STANDARDS[pollutant]].level * unit:.10g}"))
        if run.step == "day":
            aqi = {
                "of": _POLLUTANTS[pollutant],
                "starts": [float(f"{start * unit:.4g}") for start in AQI_STARTS[pollutant]],
                "classes": list(AQI_CLASSES.items()),
            }
    return {"levels": sorted(set(levels)), "aqi": aqi}


def _suspects(chart: MapChart, table: pd.DataFrame) -> list[dict[str, Any]]:
    rows = table.dropna(subset=["date", "latitude"])[:_MOST_SUSPECTS]
    plane = chart.plane(rows[["latitude", "longitude"]].to_numpy(float))
    files = rows["file"].map(lambda file: Path(file).name)
    rows = rows.assign(x=plane[:, 0], y=plane[:, 1], file=files)
    rows = rows.dropna(subset="x").drop(columns=["latitude", "longitude"]).astype(object)
    return rows.where(rows.notna(), None).to_dict("records")
