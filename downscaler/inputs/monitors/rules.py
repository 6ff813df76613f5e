"""From the rows of a published monitor file to one value for each site and day."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from downscaler.errors import InputError
from downscaler.inputs.monitors.formats import FormatTable, codes, site_ids
from downscaler.inputs.monitors.hours import OZONE_STANDARD_PPB
from downscaler.inputs.monitors.selection import Selection
from downscaler.inputs.monitors.source import StationSource
from downscaler.inputs.text.batch import Batch
from downscaler.inputs.text.headers import plain
from downscaler.inputs.units import Pollutant, UnitName, parse_pollutant, parse_units
from downscaler.run_log import RunLogger

if TYPE_CHECKING:
    import pandas as pd

log = RunLogger(__name__)

RULE_KEYS = ("parameters", "durations", "standard", "events", "poc", "min_complete_percent")

# Both tables list the preferred first.
_PARAMETERS: dict[Pollutant, tuple[str, ...]] = {
    "ozone": ("44201", "OZONE-8HR"),
    "pm25": ("88101", "88502", "PM2.5-24hr"),
}
_DURATIONS: dict[Pollutant, tuple[str, ...]] = {
    "ozone": ("8-HR RUN AVG BEGIN HOUR",),
    "pm25": ("24 HOUR", "24-HR BLK AVG"),
}
_HOURLY_DURATIONS = ("24 HOUR", "24-HR BLK AVG", "1 HOUR")
_SITE_DAY = ["date", "site", "latitude", "longitude"]
_DETAILS = ["parameter", "duration", "standard", "event", "source", "poc", "units", "name"]
_VALID_OZONE_PERCENT = 75  # 13 of the 17 windows
# The qualifiers by which an agency asks for an hour to be left out as an exceptional event.
_EVENT_QUALIFIER = re.compile(r"(^|[,;|] ?)(R[A-Z]|E)\b")


class MonitorRows:
    """The rules of one source. `dropped` counts the rows that they remove."""

    def __init__(self, table: FormatTable, source: StationSource) -> None:
        self.table, self.source = table, source
        self.dropped: Counter[str] = Counter()
        self._unmarked: dict[Path, None] = {}
        self.parameters = self._choose_parameters()
        self.pollutant = _pollutant(self.parameters[0]) if self.parameters else None
        usual = _DURATIONS[self.pollutant] if self.pollutant else ()
        self.hourly = table.format == "aqs_hourly"
        self.durations = source.durations or (() if self.hourly else usual)
        told = "value" in source.declared and self.durations
        if table.format == "aqs_daily" and not (self.pollutant or told):
            raise InputError(
                f"{table.name} holds parameter {', '.join(self.parameters)}, which has no "
                f"usual daily value. Set {table.key}.columns.value (to Arithmetic Mean or "
                "1st Max Value) and stations.durations."
            )

    def wanted(self, batch: Batch) -> Batch:
        """The rows that the rules allow, each judged on its own."""
        source = self.source
        unwanted_event = "included" if source.events == "exclude" else "excluded"
        batch = self._listed(batch, "parameter", self.parameters)
        batch = self._listed(batch, "duration", self.durations)
        batch = self._listed(batch, "standard", [source.standard] if source.standard else [])
        event = _each(codes(batch, "event"), lambda text: unwanted_event in text.lower())
        if source.events == "exclude" and not {"event", "qualifier"} & set(batch.fields):
            self._unmarked.setdefault(batch.path)
        batch = batch.without(event, self.dropped, f"events_{unwanted_event}")
        if source.min_complete_percent and "complete" in batch.fields:
            short = _percent_complete(batch) < source.min_complete_percent
            batch = batch.without(short, self.dropped, "incomplete_day")
        nowhere = np.isnan(batch.numbers("latitude")) | np.isnan(batch.numbers("longitude"))
        batch = batch.without(nowhere, self.dropped, "missing_coordinates")
        by_maximum = self.pollutant == "ozone" and "value" not in source.declared
        if by_maximum and "maximum" in batch.fields:
            columns = batch.columns.placing({"value": batch.columns.positions["maximum"]})
            fields = batch.fields | {"value": batch.fields["maximum"]}
            batch = replace(batch, columns=columns, fields=fields)
        return self._valid_ozone(batch)

    def events(self, batch: Batch) -> np.ndarray:
        """The samples to leave out for an exceptional event."""
        if self.source.events != "exclude":
            return np.zeros(len(batch), bool)
        qualifiers = codes(batch, "qualifier")
        return _each(qualifiers, lambda text: bool(_EVENT_QUALIFIER.search(text))).astype(bool)

    def warn_of_unmarked_events(self) -> None:
        if self._unmarked:
            log.warning(
                f"{self.table.key.replace('validation', 'stations')}.events is exclude, but "
                f"{next(iter(self._unmarked))} has no column that marks events, so none is left "
                "out. AirData's pre-generated files mark them: the daily ones, such as "
                "daily_88101_2023.zip (aqs_daily), and the hourly ones (aqs_hourly)"
            )

    def _valid_ozone(self, batch: Batch) -> Batch:
        """EPA counts a day that lacks windows only if it is above the standard all the same."""
        named = self.pollutant or parse_pollutant(batch.columns.name("value"))
        given = self.source.min_complete_percent is not None
        if given or named != "ozone" or "complete" not in batch.fields:
            return batch
        values = batch.numbers("value")
        low = np.where(values < 1, 1000 * values, values) < OZONE_STANDARD_PPB + 0.999
        short = _percent_complete(batch) < _VALID_OZONE_PERCENT
        return batch.without(short & low, self.dropped, "incomplete_day")

    def details(self, batch: Batch) -> dict[str, np.ndarray]:
        """The site, and the columns that settle which of its rows to keep."""
        return {role: codes(batch, role) for role in _DETAILS} | {
            "site": site_ids(batch, self.table.format),
            "name": np.full(len(batch), batch.columns.name("value"), dtype=object),
        }

    def check_some_left(self, frame: "pd.DataFrame") -> None:
        if frame.empty:
            counts = ", ".join(f"{count:,} {why}" for why, count in (+self.dropped).items())
            raise InputError(
                f"{self.table.name}: every row is dropped ({counts}). Compare the file with "
                "stations.parameters, durations, standard, events and min_complete_percent."
            )

    def quantity(self, frame: "pd.DataFrame") -> tuple[UnitName | None, Pollutant | None]:
        """The unit and the pollutant, which all rows must share."""
        units = {parse_units(text) or text for text in frame["units"].unique()} - {"", "."}
        named = {parse_pollutant(name) for name in frame["name"].unique()} - {None}
        if len(units) > 1 or len(named) > 1:
            mixed = " and ".join(sorted(map(str, units if len(units) > 1 else named)))
            raise InputError(
                f"{self.table.name} mixes {mixed}. Give {self.table.key}.path files of one "
                "pollutant, in one unit."
            )
        return parse_units(next(iter(units), "")), self.pollutant or next(iter(named), None)

    def one_each(self, frame: "pd.DataFrame") -> "pd.DataFrame":
        """Settle the rows that repeat a site and day. File order is kept."""
        instrument = [*_SITE_DAY, "parameter", "poc"]
        preferences: list[tuple[str, list[str], Callable[[str], float]]] = [
            ("parameter", _SITE_DAY, lambda text: _rank(text, self.parameters)),
            ("duration", instrument, lambda text: _rank(text, self.durations or _HOURLY_DURATIONS)),
            ("standard", instrument, lambda text: -_last_number(text, 0)),
            # Of the two kinds of exclusion, that of every event and not just those EPA agreed to.
            ("event", instrument, lambda text: "concur" in text.lower()),
            ("source", instrument, lambda text: text.lower() != "aqs"),
        ]
        if self.source.poc == "lowest":
            preferences.append(("poc", _SITE_DAY, lambda text: _last_number(text, np.inf)))
        for role, group, rank in preferences:
            ranked = frame.assign(rank=_each(frame[role].to_numpy(), rank).astype(float))
            best = ranked["rank"] == ranked.groupby(group)["rank"].transform("min")
            self.dropped[f"other_{role}"] += int((~best).sum())
            frame = frame[best]
        copies = frame.duplicated([*instrument, "value"])
        self.dropped["repeated_value"] += int(copies.sum())
        frame = frame[~copies]
        if self.source.poc != "all":
            frame = frame.assign(value=frame.groupby(_SITE_DAY)["value"].transform("mean"))
            merged = frame.duplicated(_SITE_DAY)
            self.dropped["averaged_poc"] += int(merged.sum())
            frame = frame[~merged]
        return frame.drop(columns=_DETAILS).reset_index(drop=True)

    def _choose_parameters(self) -> Sequence[str]:
        in_file: set[str] = set()
        selection = Selection(self.source.where or {}, self.table.key, Counter())
        for batch in self.table.batches():
            in_file.update(codes(selection.keep(batch), "parameter"))
        in_file -= {"", "."}
        chosen = self.source.parameters
        if chosen and not in_file:
            raise InputError(f"{self.table.name} names no parameters. Remove stations.parameters.")
        if not chosen:
            usual = [code for known in _PARAMETERS.values() for code in known]
            present = set(map(plain, in_file))
            chosen = tuple(code for code in usual if plain(code) in present) or tuple(in_file)
        pollutants = {_pollutant(code) or code for code in chosen}
        if len(pollutants) > 1 or (chosen and all(_rank(c, chosen) == np.inf for c in in_file)):
            raise InputError(
                f"{self.table.name} holds the parameters {', '.join(sorted(in_file))}. Set "
                "stations.parameters to one of them, or to several that measure one pollutant."
            )
        return chosen

    def _listed(self, batch: Batch, role: str, allowed: Sequence[str]) -> Batch:
        if not allowed or role not in batch.fields:
            return batch
        unlisted = _each(codes(batch, role), lambda text: _rank(text, allowed) == np.inf)
        return batch.without(unlisted, self.dropped, f"other_{role}")


def _percent_complete(batch: Batch) -> np.ndarray:
    """EPA rounds to a whole percent before it compares, so 74.5 reaches 75."""
    percent = batch.numbers("complete")
    return np.maximum(percent, np.floor(percent + 0.5))


def _each(texts: np.ndarray, judge: Callable[[str], Any]) -> np.ndarray:
    listed = texts.tolist()
    verdicts = {text: judge(text) for text in set(listed)}
    if len(verdicts) == 1:
        return np.full(len(listed), *verdicts.values())
    return np.array([verdicts[text] for text in listed])


def _rank(text: str, preferred: Sequence[str]) -> float:
    return next((at for at, choice in enumerate(preferred) if plain(choice) == plain(text)), np.inf)


def _last_number(text: str, otherwise: float) -> float:
    match = re.search(r"\d+$", text)
    return float(match[0]) if match else otherwise


def _pollutant(parameter: str) -> Pollutant | None:
    """None for another metric, such as the 1-hour maximum of ozone."""
    matches = (name for name, known in _PARAMETERS.items() if _rank(parameter, known) < np.inf)
    return next(matches, None)
