"""From the files that a config names to one data set."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import pandas as pd

from downscaler.dataset.annual import annual_grid, annual_stations
from downscaler.dataset.categories import (
    check_grid_categories,
    in_one_spelling,
    marked,
    with_levels,
)
from downscaler.dataset.dataset import Dataset
from downscaler.dataset.further import NetworkRules, proxy_columns, with_networks, with_proxies
from downscaler.dataset.matching import diameter_km, grid_domain, on_grid, usable
from downscaler.dataset.screening.findings import Screening, joined
from downscaler.dataset.screening.places import screen_places
from downscaler.dataset.screening.screen import screen, screen_days, without_impossible
from downscaler.dataset.sections import Annual, Validation
from downscaler.dataset.sites import settled, warn_of_reused_names
from downscaler.dataset.species import read_grids, with_species
from downscaler.dataset.target_request import TargetRequest, station_places
from downscaler.dataset.units import common_units, stated_units, warn_of_mismatch
from downscaler.dataset.validation.holdout import assign_folds
from downscaler.dataset.validation.training import Rules, in_units, numbered, with_folds
from downscaler.errors import InputError
from downscaler.file_cache import FileCache
from downscaler.inputs.grids.source import GridSource, ProxySource
from downscaler.inputs.grids.store import GridStore
from downscaler.inputs.monitors.source import StationSource
from downscaler.inputs.monitors.stations import Stations, read_stations
from downscaler.inputs.units import UnitName
from downscaler.models.base import Domain, layer_name
from downscaler.models.settings import ModelSettings
from downscaler.run_log import RunLogger

log = RunLogger(__name__)


@dataclass(frozen=True)
class Sources:
    """The sections that name a run's observations and its grid. `validation` may name a file.

    `seed` draws a validation's split. `may_be_ozone` is false if the config names another gas.
    `stored_grids` stand in for the files of the sections that they are keyed by.
    `categories` are those of the model's covariates that are read as levels.
    """

    stations: StationSource
    grid: GridSource | None = None
    validation: Validation | None = None
    annual: Annual | None = None
    screening: Screening = field(default_factory=Screening)
    networks: Mapping[str, StationSource] = field(default_factory=dict)
    proxies: Mapping[str, ProxySource] = field(default_factory=dict)
    cache: FileCache = field(default_factory=FileCache)
    seed: int = 0
    may_be_ozone: bool = True
    stored_grids: Mapping[str, GridStore] = field(default_factory=dict)
    categories: tuple[str, ...] = ()
    pooled_before: bool = False  # the pooled fit may be an earlier run's, of other days


def read_dataset(
    sources: Sources, model: ModelSettings, scratch: Path, request: TargetRequest | None = None
) -> Dataset:
    """`scratch` is an empty folder for the grid's values."""
    paired_columns = () if sources.grid else tuple(map(str, model.species_sources.values()))
    files = _station_files(sources)
    as_read, misplaced = _read_monitors(sources, files, model, paired_columns)
    read, suspects = _observations(sources, files, as_read)
    # No value may change a validation's split, or the size of its region.
    unscreened = _unscreened(sources, files, as_read) if sources.validation else {}
    placed = unscreened.get("stations", read["stations"].table)
    places = station_places(placed, request.from_stations if request else ())
    check_grid_categories(placed, request.from_grid if request else ())

    grid_files = sources.grid.files("grid") if sources.grid and not sources.stored_grids else []
    if twice := set(grid_files) & set(read["stations"].files):
        raise InputError(
            f"{min(twice)} is given as both stations and grid. If it holds both, give "
            "stations.columns the model role and remove the grid section."
        )
    grid = read_run_grid(sources, model, scratch, request.from_grid if request else ())
    if sources.grid and grid:
        domain = grid_domain(sources.grid, grid)
    else:
        domain = Domain(diameter_km(places["latitude"], places["longitude"]))
    domain = replace(
        domain, annual=sources.annual is not None, paired="model" in read["stations"].table
    )

    units, scales = _units(sources, read, grid)
    tables, dropped = [], {}
    for key, stations in read.items():
        table, dropped[key] = usable(stations, key, grid, domain.lattice)
        tables.append(in_units(table, scales[key]).assign(second=key == "validation"))
        counts = "".join(f"; dropped {n:,} ({why})" for why, n in dropped[key].items())
        log.info("%s: %s observations%s", key, f"{len(table):,}", counts)
    paths = [file for source in (*read.values(), grid) if source for file in source.files]
    if grid and grid.dropped:
        dropped["grid"] = grid.dropped
    monitors, pollutant = pd.concat(tables, ignore_index=True), read["stations"].pollutant
    dataset = Dataset(
        monitors,
        places,
        grid,
        domain,
        dropped,
        paths,
        units,
        pollutant,
        scales.get("grid", 1.0),
        model.species_names,
        paired_columns,
        read["stations"].name,
        joined([misplaced, suspects]),
        clocks={key: stations.clock for key, stations in as_read.items() if stations.clock},
    )
    reduced = bool(sources.annual and not sources.stations.yearly)
    dataset = screen(dataset, sources.screening, sources.validation is not None, reduced)
    if sources.validation:
        dataset = _split(dataset, sources, model, as_read["stations"], unscreened, scales)
    monitors = dataset.monitors
    for name in model.species_names or ("",):
        if len(rows := monitors[monitors["species"] == name] if name else monitors):
            _compare_sizes(dataset, rows, name)
    columns = (*marked(model.covariate_names, sources.categories), *proxy_columns(sources.proxies))
    dates = as_read["stations"].table["date"]
    rules = NetworkRules(
        sources.screening, sources.annual, sources.may_be_ozone, dates, sources.pooled_before
    )
    dataset = with_networks(dataset, sources.networks, columns, rules)
    dataset = with_levels(dataset, sources.categories)
    return with_proxies(dataset, sources.proxies, scratch, sources.stored_grids)


def _split(
    dataset: Dataset,
    sources: Sources,
    model: ModelSettings,
    stations: Stations,
    unscreened: Mapping[str, pd.DataFrame],
    scales: Mapping[str, float],
) -> Dataset:
    tables = [
        in_units(on_grid(table, dataset.grid, dataset.domain.lattice), scales[key]).assign(
            second=key == "validation"
        )
        for key, table in unscreened.items()
    ]
    readings = pd.concat(tables, ignore_index=True)
    numbers = assign_folds(
        readings, sources.validation, sources.seed, model.by_quarter, bool(sources.annual)
    )
    rules = Rules(
        sources.screening,
        sources.stations.units or stations.units,
        scales["stations"],
        None if sources.stations.yearly else sources.annual,
        sources.may_be_ozone,
    )
    return with_folds(dataset, stations, readings, numbers, rules)


def _units(
    sources: Sources, read: dict[str, Stations], grid: GridStore | None
) -> tuple[UnitName | None, dict[str, float]]:
    given = sources.stations.units
    stated = {key: stated_units(key, given, stations.units) for key, stations in read.items()}
    inferred = {key for key, stations in read.items() if stations.units_in_rows and not given}
    if sources.grid and grid:
        stated["grid"] = stated_units("grid", sources.grid.units, grid.units)
        inferred |= {"grid"} if grid.units_converted and not sources.grid.units else set()
        # Ozone in µg/m³ may have a grid in ppb, for the models' slope to take up.
        if inferred and (stated["grid"] == "ug/m3") != (stated["stations"] == "ug/m3"):
            stated["grid"] = None if stated["stations"] else stated["grid"]
    return common_units(stated)


def _station_files(sources: Sources) -> dict[str, StationSource]:
    """By the section that names them."""
    files = {"stations": sources.stations}
    if sources.validation and sources.validation.path:
        given = dict(sources.stations) | sources.validation.layout_keys
        source = StationSource.model_validate(given | {"path": sources.validation.path})
        for role in ("model", "species"):
            if role in sources.stations.declared and role not in source.declared:
                raise InputError(f"validation.columns needs the {role} role, as stations has it.")
        if source.yearly and not sources.annual:
            raise InputError("validation.columns has the year role, and stations.columns has not.")
        files["validation"] = source
    return files


def _read_monitors(
    sources: Sources,
    files: Mapping[str, StationSource],
    model: ModelSettings,
    paired_columns: tuple[str, ...],
) -> tuple[dict[str, Stations], pd.DataFrame]:
    """Before any rule has judged their values; and the findings about their coordinates."""
    covariates = marked(model.covariate_names, sources.categories)
    columns = (*paired_columns, *covariates, *proxy_columns(sources.proxies))
    read = {
        key: with_species(read_stations(source, key, columns), key, model, paired_columns)
        for key, source in files.items()
    }
    read = in_one_spelling(read, sources.categories)
    warn_of_reused_names(pd.concat([file.table for file in read.values()], ignore_index=True))
    read, misplaced = screen_places(read, sources.screening)
    if sources.annual:
        tables = settled([stations.table for stations in read.values()])
        read = {key: replace(read[key], table=rows) for key, rows in zip(read, tables, strict=True)}
    if sources.validation:
        read = numbered(read, {key: bool(sources.annual) and not files[key].yearly for key in read})
    return read, misplaced


def _observations(
    sources: Sources, files: Mapping[str, StationSource], as_read: Mapping[str, Stations]
) -> tuple[dict[str, Stations], pd.DataFrame]:
    """The possible readings, or their annual values; and the suspects found on the way."""
    read, suspects = {}, []
    for key, stations in as_read.items():
        units = files[key].units or stations.units
        read[key], impossible = without_impossible(stations, key, units, sources.may_be_ozone)
        suspects.append(impossible)
        if sources.annual and not files[key].yearly:
            section = sources.screening if key == "stations" else Screening(action="off")
            if sources.validation and section.action == "drop":  # each fold drops its own
                section = Screening(action="warn")
            days, of_days = screen_days(read[key], units, section)
            read[key] = annual_stations(days, sources.annual)
            suspects.append(of_days)
    return read, joined(suspects)


def _unscreened(
    sources: Sources, files: Mapping[str, StationSource], as_read: Mapping[str, Stations]
) -> dict[str, pd.DataFrame]:
    """The rows that `_observations` would give if every value were possible."""
    return {
        key: annual_stations(stations, sources.annual).table
        if sources.annual and not files[key].yearly
        else stations.table
        for key, stations in as_read.items()
    }


def read_run_grid(
    sources: Sources, model: ModelSettings, scratch: Path, covariates: Sequence[str]
) -> GridStore | None:
    """With those `covariates` among its layers, and in an annual run reduced to years."""
    if not sources.grid:
        return None
    if stored := sources.stored_grids.get("grid"):
        if lacking := [name for name in covariates if name not in stored.covariates]:
            raise InputError(
                f"model.covariates: {lacking[0]} is needed at every cell, and the fit's grid lacks "
                "it. Set it under prediction.covariates, or predict at a file that has it."
            )
        wanted = {*covariates, *map(layer_name, model.species_names)}
        layers = {name: layer for name, layer in stored.covariates.items() if name in wanted}
        return replace(stored, covariates=layers)
    grid = read_grids(sources.grid, model.species_sources, scratch, covariates, sources.cache)
    sources.cache.forget_the_rest()
    if not sources.annual or sources.grid.yearly:
        return grid
    return annual_grid(grid, sources.annual, scratch)


def _compare_sizes(dataset: Dataset, monitors: pd.DataFrame, species: str) -> None:
    """On the day with the most monitors."""
    rows = monitors[monitors["date"] == monitors["date"].mode()[0]]
    if (values := dataset.field_of(rows["date"].iloc[0].date(), species)) is not None:
        warn_of_mismatch(rows["value"].mean(), float(values[rows["cell"]].mean()))
    elif (column := dataset.model_column(species)) in rows:
        warn_of_mismatch(rows["value"].mean(), rows[column].mean())
