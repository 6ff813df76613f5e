"""The further networks and proxies of a model that fuses them."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from downscaler.dataset.annual import annual_proxy, annual_stations, has_complete_year
from downscaler.dataset.dataset import Dataset
from downscaler.dataset.matching import lattice_of, usable
from downscaler.dataset.screening.findings import DROPPED, Screening, joined, of_network, ranked
from downscaler.dataset.screening.networks import screen_network
from downscaler.dataset.screening.screen import refuse_if_asked, without_impossible
from downscaler.dataset.sections import Annual
from downscaler.dataset.sites import PLACE, settled
from downscaler.errors import InputError
from downscaler.geometry.lattice import Lattice
from downscaler.inputs.grids.grid import read_grid
from downscaler.inputs.grids.source import ProxySource
from downscaler.inputs.grids.store import GridStore
from downscaler.inputs.monitors.source import StationSource
from downscaler.inputs.monitors.stations import Stations, read_stations
from downscaler.inputs.text.batch import MayBeBlank
from downscaler.run_log import RunLogger

log = RunLogger(__name__)


def proxy_columns(proxies: Mapping[str, ProxySource]) -> tuple[str, ...]:
    return tuple(MayBeBlank(proxy.column) for proxy in proxies.values() if proxy.column)


@dataclass(frozen=True)
class NetworkRules:
    """What decides which of a further network's readings are fitted.

    `station_dates` are those of the station file, before any screening. `pooled_before` says that
    the networks may have been calibrated by an earlier run, on days that this one lacks.
    """

    screening: Screening
    annual: Annual | None
    may_be_ozone: bool
    station_dates: pd.Series
    pooled_before: bool


def with_networks(
    dataset: Dataset,
    sources: Mapping[str, StationSource],
    covariates: Sequence[str],
    rules: NetworkRules,
) -> Dataset:
    """Their values stay in their own units, which each one's slope takes up.

    A network that screening leaves nothing of keeps its name, with an empty table.
    """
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
        table, dropped[key], faults = _network(dataset, key, source, stations, rules)
        tables[name] = table.reset_index(drop=True)
        files += stations.files
        if stations.clock:
            dataset = replace(dataset, clocks=dataset.clocks | {key: stations.clock})
        suspects.append(faults.assign(reason=[of_network(name, why) for why in faults["reason"]]))
        counts = "".join(f"; dropped {n:,} ({why})" for why, n in dropped[key].items())
        log.info("%s: %s observations%s", key, f"{len(table):,}", counts)
    domain = replace(dataset.domain, networks=tuple(tables))
    listed = ranked(joined([dataset.suspects, *suspects]))
    refuse_if_asked(listed, rules.screening)
    return replace(
        dataset, networks=tables, domain=domain, dropped=dropped, files=files, suspects=listed
    )


def _network(
    dataset: Dataset, key: str, source: StationSource, stations: Stations, rules: NetworkRules
) -> tuple[pd.DataFrame, Counter[str], pd.DataFrame]:
    """The rows to fit, a count of the others, and the findings. Whatever would stop the run is
    judged before screening."""
    units, annual = source.units or stations.units, None if source.yearly else rules.annual
    stations, impossible = without_impossible(stations, key, units, rules.may_be_ozone)
    if rules.annual:
        stations = replace(stations, table=settled([stations.table])[0])
    unscreened = annual_stations(stations, annual) if annual else stations
    table, dropped = usable(unscreened, key, dataset.grid, dataset.domain.lattice)
    elsewhen = ~table["date"].isin(pd.to_datetime(dataset.dates))
    table, dropped = table[~elsewhen], dropped + Counter(day_not_in_run=int(elsewhen.sum()))
    shared_a_day = _shares_a_day(table, rules.station_dates, dataset)
    if not (shared_a_day or rules.pooled_before):
        raise InputError(
            f"{key} has no day in common with the fitted stations, so it can't be calibrated "
            f"against them. Check {stations.files[0]} and {key}.date_format, or remove {key}."
        )
    if rules.screening.action == "off" or table.empty:
        return table, dropped, impossible

    pollutant = stations.pollutant or dataset.pollutant
    suspects = screen_network(stations.table if annual else table, pollutant, units)
    dropped += Counter(suspect=int(suspects.rows.sum()))
    if not annual:
        table = table[~suspects.rows]
    elif suspects.rows.any():
        days = replace(stations, table=stations.table[~suspects.rows], dropped=Counter())
        table, dropped["incomplete_year"] = _years_again(days, annual, table)
    faults = joined([impossible, suspects.findings.assign(action=DROPPED)])

    fitted = dataset.readings[~dataset.readings["second"]]
    if shared_a_day and not _shares_a_day(table, fitted["date"], dataset):
        table, dropped = table[:0], dropped + Counter(no_day_in_common=len(table))
        log.warning(f"{key} is left out: after screening, it has no day in common with stations")
        if len(faults):
            chief = faults["latitude"].isna().idxmax()  # the first whole day, if there is one
            faults.loc[chief, "reason"] += "; the run goes on without this network"
    return table, +dropped, faults


def _shares_a_day(table: pd.DataFrame, dates: pd.Series, dataset: Dataset) -> bool:
    """Or in an annual run, a year."""
    if dataset.domain.annual:
        return bool(table["date"].dt.year.isin(dates.dt.year).any())
    return bool(table["date"].isin(dates).any())


def _years_again(days: Stations, rule: Annual, years: pd.DataFrame) -> tuple[pd.DataFrame, int]:
    """Those of the usable `years` that are still complete with only these `days`, worked out from
    them; and how many of the days are in no complete year."""
    if not has_complete_year(days.table, rule):
        return years[:0], len(days.table)
    reduced = annual_stations(days, rule)
    table = reduced.table.merge(years.filter(["date", *PLACE, "cell"]))
    return table, reduced.dropped["incomplete_year"]


def with_proxies(
    dataset: Dataset,
    sources: Mapping[str, ProxySource],
    scratch: Path,
    stored: Mapping[str, GridStore],
) -> Dataset:
    """`stored` grids, by the key of their section, stand in for those sections' files. In an
    annual run, they are of years already."""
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
            store = stored.get(key) or read_grid(source, folder)
            if dataset.domain.annual and not (source.yearly or key in stored):
                store = annual_proxy(store, folder)
            stores[name] = store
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
