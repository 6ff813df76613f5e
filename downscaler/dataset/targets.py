"""The `prediction` section, applied: where to predict."""

import datetime
import logging
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa

from downscaler.covariates.sites import Sites
from downscaler.dataset.areas import AreaSet, find_areas, warn_of_lost_points
from downscaler.dataset.categories import UNKNOWN, Levels, coded, codes, warn_of_unknown
from downscaler.dataset.dataset import Dataset
from downscaler.dataset.sections import CENSUS
from downscaler.dataset.sites import PLACE, xyz_of
from downscaler.dataset.target_request import TargetRequest
from downscaler.errors import InputError
from downscaler.geometry.lattice import Lattice
from downscaler.geometry.sphere import to_xyz
from downscaler.inputs.monitors.stations import covariates_in
from downscaler.inputs.places.census import Area
from downscaler.inputs.places.cohort import Cohort, read_cohort
from downscaler.inputs.places.locations import Locations, read_counties, read_locations, read_tracts
from downscaler.inputs.places.paired_locations import read_paired_locations
from downscaler.inputs.text.levels import level_of
from downscaler.outputs.tables import places_table
from downscaler.run_log import RunLogger

log = RunLogger(__name__)


@dataclass(frozen=True, eq=False)
class TargetRows:
    """Which locations are predicted on a day."""

    inside: np.ndarray
    dates: np.ndarray | None

    def on(self, date: datetime.date) -> np.ndarray:
        if self.dates is None:
            return self.inside
        return np.flatnonzero(self.dates == np.datetime64(date))


@dataclass(frozen=True, eq=False)
class Targets:
    """`cells` is -1 outside the grid. With paired input, each row has a date and model value."""

    locations: Locations
    cells: np.ndarray
    dates: np.ndarray | None = None
    model: np.ndarray | None = None
    fips: np.ndarray | None = None
    lattice: Lattice | None = None  # if the locations are its cells
    areas: AreaSet | None = None
    cohort: Cohort | None = None
    levels: Levels = field(default_factory=dict)  # by which `sites` codes the categories

    @cached_property
    def inside(self) -> np.ndarray:
        return np.flatnonzero(self.cells >= 0)

    @cached_property
    def table(self) -> pa.Table:
        where = self.locations
        return places_table(where.latitude, where.longitude, where.labels)

    @cached_property
    def rows(self) -> TargetRows:
        return TargetRows(self.inside, self.dates)

    @cached_property
    def places(self) -> tuple[np.ndarray, np.ndarray]:
        """The position of each place that is ever predicted, and each location's place.

        Paired rows at one point are one place from day to day, but not on the same day.
        """
        xyz, numbers = self.sites().xyz, np.cumsum(self.cells >= 0) - 1
        if self.dates is None:
            return xyz, numbers
        rows = pd.DataFrame(xyz)
        rows["turn"] = rows.groupby([0, 1, 2, self.dates]).cumcount()
        numbers = rows.groupby([0, 1, 2, "turn"]).ngroup().to_numpy()
        return xyz[np.unique(numbers, return_index=True)[1]], numbers

    def sites(self) -> Sites:
        where, inside = self.locations, self.inside
        xyz = to_xyz(where.latitude[inside], where.longitude[inside])
        covariates = {name: values[inside] for name, values in where.covariates.items()}
        return Sites(xyz, self.cells[inside], self.model, coded(covariates, self.levels))

    def on(self, date: datetime.date) -> "Targets":
        """A day's own rows of paired targets."""
        if self.dates is None:
            return self
        rows, where = np.flatnonzero(self.dates == np.datetime64(date)), self.locations
        labels = {name: values[rows] for name, values in where.labels.items()}
        covariates = {name: values[rows] for name, values in where.covariates.items()}
        locations = Locations(where.latitude[rows], where.longitude[rows], labels, [], covariates)
        model = None if self.model is None else self.model[rows]
        return Targets(locations, self.cells[rows], model=model, levels=self.levels)


def read_locations_file(request: TargetRequest) -> Targets | None:
    """The targets that don't come from the monitors or the grid, with their cells still to find."""
    prediction = request.section
    if prediction.is_cohort and not request.dated:
        cohort, where, _ = read_cohort(prediction.source, request.covariates_at("file"), None)
        return Targets(where, np.empty(0), cohort=cohort)
    if (locations := _locations(request)) is None:
        return None
    fips = locations.labels["FIPS"] if prediction.locations in CENSUS else None
    return _with_areas(request, Targets(locations, np.empty(0), fips=fips))


def _with_areas(request: TargetRequest, targets: Targets) -> Targets:
    if not request.areas or targets.areas:
        return targets
    areas = find_areas(request.areas, request.section, targets.locations, targets.fips)
    return replace(targets, areas=areas)


def _locations(request: TargetRequest) -> Locations | None:
    prediction = request.section
    if prediction.locations in ("grid", "stations") or request.dated:
        return None
    if prediction.locations == "file":
        return read_locations(prediction.source, prediction.labels, request.covariates_at("file"))
    files = prediction.source.files("prediction") if prediction.path else [None]
    if len(files) > 1:
        raise InputError("prediction.path: name one Census file.")
    if prediction.locations != "counties":
        area: Area = "tract" if prediction.locations == "tracts" else "block group"
        return read_tracts(files[0], 2010 if prediction.vintage == 2010 else 2020, area)
    return read_counties(files[0], prediction.vintage or 2022)


def find_targets(request: TargetRequest, dataset: Dataset, read: Targets | None) -> Targets:
    """`read` is from `read_locations_file`."""
    targets = _with_areas(request, _placed(request, dataset, read))
    if targets.areas:
        warn_of_lost_points(targets.areas, targets.cells >= 0)
    for name, known in dataset.domain.categories.items():
        if name in targets.locations.covariates:
            levels = targets.locations.covariates[name][targets.inside]
            unknown = levels[codes(levels, known) == UNKNOWN]
        else:
            unknown = _unknown_in_grid(dataset, name, targets.cells[targets.inside])
        warn_of_unknown(name, known, unknown, "location(s)", confidential=bool(targets.cohort))
    return replace(targets, levels=dataset.domain.categories)


def _unknown_in_grid(dataset: Dataset, name: str, cells: np.ndarray) -> np.ndarray:
    """For each of the cells that ever has a level that no monitor has, the last such level."""
    assert dataset.grid
    layer, unknown = dataset.grid.covariates[name], np.full(len(cells), np.nan, np.float32)
    for date in layer.dates:
        numbers = layer.field(date)[cells]
        lacking = codes(numbers, dataset.domain.categories[name]) == UNKNOWN
        unknown[lacking] = numbers[lacking]
    distinct, index = np.unique(unknown[~np.isnan(unknown)], return_inverse=True)
    return np.array([level_of(str(number)) for number in distinct], object)[index]


def _placed(request: TargetRequest, dataset: Dataset, read: Targets | None) -> Targets:
    prediction, grid, lattice = request.section, dataset.grid, dataset.domain.lattice
    levels = dataset.domain.categories
    if request.dated:
        return _paired(request, dataset)
    if prediction.locations == "grid" and grid:
        centroids = Locations(grid.latitude, grid.longitude, {}, [])
        cells = np.arange(len(grid.latitude))
        return Targets(request.with_constants(centroids, levels), cells, lattice=lattice)
    if read is None:
        latitude, longitude = dataset.places[["latitude", "longitude"]].to_numpy().T
        stations = Locations(latitude, longitude, {}, [], covariates_in(dataset.places))
        read = Targets(stations, np.empty(0))
    locations = read.locations
    if prediction.locations == "counties" and not request.county_fips:
        labels = {name: values for name, values in locations.labels.items() if name != "FIPS"}
        locations = replace(locations, labels=labels)
    cells = np.zeros(len(locations.latitude), dtype=int)
    if lattice:
        cells = lattice.locate(locations.latitude, locations.longitude)

    targets = replace(read, locations=request.with_constants(locations, levels), cells=cells)
    total, outside = len(targets.cells), int((targets.cells < 0).sum())
    if outside:
        level = logging.WARNING if outside == total else logging.INFO
        log.log(level, f"{outside:,} of {total:,} locations lie outside the grid, and get NaN")
    return targets


def warn_of_extrapolation(targets: Targets, dataset: Dataset) -> None:
    """The range and the slope are learnt within the network, and may not hold far beyond it."""
    xyz = xyz_of(dataset.monitors[PLACE].drop_duplicates())
    low, high, sites = xyz.min(axis=0), xyz.max(axis=0), targets.sites()
    width_km = np.linalg.norm(high - low)
    beyond_km = np.linalg.norm(sites.xyz - np.clip(sites.xyz, low, high), axis=1)
    if far := int((beyond_km > width_km).sum()):
        log.warning(
            f"the monitors span {width_km:,.0f} km, and {far:,} locations lie farther than that "
            "from all of them; their uncertainty may be understated"
        )


def _paired(request: TargetRequest, dataset: Dataset) -> Targets:
    prediction = request.section
    models = dataset.paired_columns if dataset.species else ("model",)
    names = [*dataset.paired_columns, *request.covariates_at("file", "stations")]
    cohort = None
    if prediction.is_cohort:
        cohort, locations, rows = read_cohort(prediction.source, names, models)
        dates = rows["date"].to_numpy("M8[D]")
        model = rows["model"].to_numpy() if "model" in rows else None
    elif prediction.locations == "file":
        if dataset.domain.annual and not prediction.yearly:
            raise InputError(
                "prediction.columns: an annual run on paired input needs the year role."
            )
        locations, dates, model = read_paired_locations(
            prediction.source, prediction.labels, names, models
        )
    else:
        columns = ["date", "latitude", "longitude", "model", *(f"covariate {n}" for n in names)]
        rows = dataset.monitors.filter(columns).drop_duplicates()
        latitude, longitude = (rows[name].to_numpy() for name in PLACE)
        locations = Locations(latitude, longitude, {}, [], covariates_in(rows))
        dates = rows["date"].to_numpy().astype("datetime64[D]")
        model = rows["model"].to_numpy() if "model" in rows else None
    cells = np.zeros(len(dates), dtype=int)
    locations = request.with_constants(locations, dataset.domain.categories)
    return Targets(locations, cells, dates, model, cohort=cohort)
