"""The sheets of a run's summaries and design values."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import pandas as pd

from downscaler.reporting.mapping.chart import MapChart
from downscaler.reporting.mapping.places import MapPlaces
from downscaler.reporting.mapping.sheets import MapColumns, Sheet, columns_at, columns_of
from downscaler.reporting.run_folder import RunFolder

IN_AREAS_ABOVE = "Weight_Exceeding_"
"""An area's weight times its chance of exceeding a level."""

_PERIODS = {"month": "M", "quarter": "Q", "year": "Y"}


def period_sheets(run: RunFolder, chart: MapChart, areas: MapPlaces | None) -> Iterator[Sheet]:
    for name in run.summaries:
        stem, table = Path(name).stem, run.results(name)
        of_areas = areas if "Latitude" not in table else None
        key = (stem.removesuffix("_Areas") if of_areas else stem).removeprefix("Summary_")
        summary = run.config["summaries"].get(key, {}) if stem.startswith("Summary_") else {}
        title = (f"Summary: {key}" if summary else "Design values") + ", by area" * bool(of_areas)
        units = f"{run.step}s" if summary.get("statistic") == "days_above" else run.units
        groups = table.groupby("Species", sort=False) if "Species" in table else [("", table)]
        for species, rows in groups:
            frames = _frames(rows, summary.get("period"))
            if not frames:
                continue
            places = of_areas or MapPlaces.of(chart, frames.values())
            read = partial(_at_points, places, frames)
            if of_areas:
                read = partial(_of_areas, run, frames, species)
            valued = [frame for frame in frames if frames[frame]["Prediction"].notna().any()]
            species_stem, latest = run.stem(stem, species), (valued or list(frames))[-1]
            yield Sheet(
                species_stem, title, species, units, places, list(frames), read, latest, daily=False
            )


def _frames(rows: pd.DataFrame, period: str | None) -> dict[str, pd.DataFrame]:
    """By period. In paired input, each place has its own first and last day."""
    if "Date" in rows:
        return dict(list(rows.groupby("Date")))
    codes, ends = pd.factorize(rows["End"])
    numbers = 0 * codes
    if period in _PERIODS:
        numbers = pd.PeriodIndex(ends, freq=_PERIODS[period]).asi8[codes]
    frames = (frame for _, frame in rows.groupby(numbers))
    return {f"{frame['Start'].min()} to {frame['End'].max()}": frame for frame in frames}


def _at_points(places: MapPlaces, frames: dict[str, pd.DataFrame], frame: str) -> MapColumns:
    return columns_at(places, frames[frame])


def _of_areas(
    run: RunFolder, frames: dict[str, pd.DataFrame], species: str, frame: str
) -> MapColumns:
    assert run.areas
    rows = frames[frame].set_index("Area").reindex(run.areas.names)
    columns, weights = columns_of(rows), run.areas_on(run.dates[-1], species)["Weight"].to_numpy()
    return {**columns, "Weight": weights} | {
        name.replace("Exceedance_", IN_AREAS_ABOVE): weights * chances / 100
        for name, chances in columns.items()
        if name.startswith("Exceedance_")
    }
