"""The further networks and proxies of a model that fuses them."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from downscaler.dataset.dataset import Dataset
from downscaler.dataset.matching import lattice_of, usable
from downscaler.dataset.screening.findings import joined
from downscaler.dataset.screening.screen import without_impossible
from downscaler.errors import InputError
from downscaler.geometry.lattice import Lattice
from downscaler.inputs.grids.grid import read_grid
from downscaler.inputs.grids.source import ProxySource
from downscaler.inputs.grids.store import GridStore
from downscaler.inputs.monitors.source import StationSource
from downscaler.inputs.monitors.stations import read_stations
from downscaler.inputs.text.batch import MayBeBlank
from downscaler.run_log import RunLogger

log = RunLogger(__name__)


def proxy_columns(proxies: Mapping[str, ProxySource]) -> tuple[str, ...]:
    return tuple(MayBeBlank(proxy.column) for proxy in proxies.values() if proxy.column)


def with_networks(
    dataset: Dataset,
    sources: Mapping[str, StationSource],
    covariates: Sequence[str],
    may_be_ozone: bool,
) -> Dataset:
    """Their values stay in their own units, which each one's slope takes up."""
    tables, dropped, files, suspects = {}, dict(dataset.dropped), list(dataset.files), []
    for name, source in sources.items():
        key = f"networks.{name}"
        stations = read_stations(source, key, covariates)
        twice = set(source.files(key)) & set(map(Path, dataset.monitors["file"].unique()))
        if twice and not source.where:
            raise InputError(
                f"{min(twice)} is given as both stations and {key}. If it holds both, pick each "
                "one's rows with where."
            )
        units = source.units or stations.units
        stations, impossible = without_impossible(stations, key, units, may_be_ozone)
        table, dropped[key] = usable(stations, key, dataset.grid, dataset.domain.lattice)
        elsewhen = ~table["date"].isin(pd.to_datetime(dataset.dates))
        dropped[key] += Counter(day_not_in_run=int(elsewhen.sum()))
        tables[name] = table[~elsewhen].reset_index(drop=True)
        files += stations.files
        if stations.clock:
            dataset = replace(dataset, clocks=dataset.clocks | {key: stations.clock})
        suspects.append(impossible)
        counts = "".join(f"; dropped {n:,} ({why})" for why, n in dropped[key].items())
        log.info("%s: %s observations%s", key, f"{len(tables[name]):,}", counts)
    domain = replace(dataset.domain, networks=tuple(tables))
    findings = joined([dataset.suspects, *suspects])
    return replace(
        dataset, networks=tables, domain=domain, dropped=dropped, files=files, suspects=findings
    )


def with_proxies(
    dataset: Dataset,
    sources: Mapping[str, ProxySource],
    scratch: Path,
    stored: Mapping[str, GridStore],
) -> Dataset:
    """`stored` grids, by the key of their section, stand in for those sections' files."""
    stores: dict[str, GridStore] = {}
    kinds: dict[str, Lattice | str] = {}
    dropped, files = dict(dataset.dropped), list(dataset.files)
    for number, (name, source) in enumerate(sources.items()):
        key = f"proxies.{name}"
        if source.column:
            kinds[name] = source.column
            _report(key, dataset.monitors[f"covariate {source.column}"].notna().to_numpy())
            continue
        (folder := scratch / f"proxy{number}").mkdir()
        try:
            store = stores[name] = stored.get(key) or read_grid(source, folder)
            lattice = kinds[name] = lattice_of(store)
        except InputError as error:
            keys = "|".join(ProxySource.model_fields)
            message = re.sub(rf"(?<![\w/\\])grid(?=\.({keys})\b)", key, str(error))
            raise InputError(message if message.startswith(key) else f"{key}: {message}") from None
        files += store.files
        dropped |= {key: store.dropped} if store.dropped else {}
        _report(key, _has_values(dataset.monitors, store, lattice))
    domain = replace(dataset.domain, proxies=kinds)
    return replace(dataset, proxies=stores, domain=domain, dropped=dropped, files=files)


def _has_values(monitors: pd.DataFrame, store: GridStore, lattice: Lattice) -> np.ndarray:
    cells = lattice.locate(monitors["latitude"], monitors["longitude"])
    present = np.zeros(len(monitors), bool)
    for date, rows in monitors.groupby("date").indices.items():
        if date.date() in store.dates:
            present[rows] = (cells[rows] >= 0) & ~np.isnan(store.field(date.date())[cells[rows]])
    return present


def _report(key: str, present: np.ndarray) -> None:
    if not present.any():
        log.warning(
            f"{key} has no value at any monitor on any of its days, so nothing can be learnt "
            "of it. Check its dates and coordinates"
        )
    log.info("%s: has a value at %.0f%% of the observations", key, 100 * present.mean())
