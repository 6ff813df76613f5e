"""Which rows of a long table to keep, and what its columns of parameters, units and flags say."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from downscaler.errors import InputError
from downscaler.inputs.monitors.durations import duration_hours
from downscaler.inputs.text.batch import MISSING, Batch
from downscaler.inputs.text.headers import bare, plain
from downscaler.inputs.text.roles import Columns, with_extra
from downscaler.inputs.text.sniffing import Head
from downscaler.inputs.units import UnitName, parse_pollutant, parse_units
from downscaler.run_log import RunLogger

log = RunLogger(__name__)

WHERE = "where "
_KINDS = {
    "parameter": "(air)?(param(eter)?|pollutant|species|component|variable|analyte)(name|code|id)?",
    "units": "(parameter)?units?(ofmeasure(ment)?)?|uom",
    "period": "agg(regation)?type|(averaging|avg)(time|period|interval)",
    "validity": "(is)?valid(ity)?(indicator|flag)?",
    "flag": "(qa|qc|qaqc|quality|data|status)?(flags?|status)|q[ac]|qaqc|quality",
}
_POLLUTANT = re.compile(r"o3|ozone|pm(1|25|10)|no[2xy]?|so2|co|bc")
_PLACES_TOO = {"co", "no", "bc"}
# The codes of AQS, and of the European Environment Agency.
_CODES = {"44201": "ozone", "88101": "pm25", "88502": "pm25", "6001": "pm25", "7": "ozone"}
_INVALID = re.compile(r"[-−(]\d.*|\d+-|0([.,]0*)?|no?|f(alse)?|invalid|not ?valid")
_LIKE_A_UNIT = re.compile(r"pp[mbt]|g.?m|mol|per")
_MOST_LISTED = 12

Where = Mapping[str, Sequence[str]]


def with_selection(head: Head, columns: Columns, where: Where, key: str, watch: bool) -> Columns:
    """With the columns that `where` names; and if `watch`, the others that tell rows apart."""
    positions, unplaced = dict(columns.positions), replace(columns, positions={})
    for name in where:
        try:
            positions[WHERE + name] = with_extra(head, unplaced, [name], key).positions[name]
        except InputError as error:
            raise InputError(f"{key}.where: {error}") from None
    value = plain(columns.name("value")) if "value" in positions else ""
    for at, name in enumerate(columns.names if watch else ()):
        sample = {row[at] for row in head.rows if len(row) == columns.width} - {""}
        kinds = (kind for kind, known in _KINDS.items() if re.fullmatch(known, bare(name)))
        kind = next(kinds, None)
        names = set(map(plain, sample))
        if names - _PLACES_TOO and all(map(_POLLUTANT.fullmatch, names)):
            kind = kind or "parameter"
        elif sample and all(map(parse_units, sample)):
            kind = "units"
        # A table with a column for each pollutant may have PM25_Unit beside OZONE_Unit.
        owner = re.sub("units?$", "", plain(name))
        other_names = set(map(plain, columns.names)) - {plain(name), "", value}
        if kind == "units" and owner in other_names:
            continue
        if kind and at not in columns.positions.values():
            positions[f"{kind} {at}"] = at
    return replace(columns, positions=positions)


def _alike(text: str) -> object:
    """1 is 1.0, and PM25 is pm25."""
    try:
        return "" if text.casefold() in MISSING else float(text.replace(",", "."))
    except ValueError:
        return parse_units(text) or text.casefold()


@dataclass
class Selection:
    """Follows one pass over a table. `seen` has the texts in each watched column's kept rows."""

    where: Where
    key: str
    dropped: Counter[str]
    seen: dict[tuple[str, str], dict[str, None]] = field(default_factory=dict)
    offered: dict[str, dict[str, None]] = field(default_factory=dict)

    def keep(self, batch: Batch) -> Batch:
        for name, allowed in self.where.items():
            texts, index = batch.distinct(WHERE + name)
            self.offered.setdefault(name, {}).update(dict.fromkeys(texts[:_MOST_LISTED]))
            wanted = set(map(_alike, allowed))
            unmatched = np.array([_alike(text) not in wanted for text in texts], bool)[index]
            batch = batch.without(unmatched, self.dropped, "not_where")
        for role in self._watched(batch, "validity", chosen=False):
            invalid = batch.mapped(role, lambda text: _INVALID.fullmatch(text.casefold()), bool)
            batch = batch.without(invalid, self.dropped, "flagged_invalid")
        return batch

    def note(self, batch: Batch) -> None:
        """Of the rows that have a value."""
        for kind in ("parameter", "units", "period", "flag"):
            for role in self._watched(batch, kind, chosen=kind != "flag"):
                texts = batch.distinct(role)[0][:100]
                known = self.seen.setdefault((kind, batch.columns.name(role)), {})
                known.update(
                    {t: None for t in texts if kind == "flag" or t.casefold() not in MISSING}
                )

    def units_of(self, batch: Batch) -> np.ndarray:
        """Each row's, or None."""
        for role in self._watched(batch, "units", chosen=True):
            return batch.mapped(role, parse_units, object)
        return np.full(len(batch), None)

    def settle(
        self, name: str, by_species: bool, hourly: bool
    ) -> tuple[str | None, set[UnitName | str]]:
        """The table's one parameter, and its units. `name` is the table's."""
        parameter, units = None, set[UnitName | str]()
        for (kind, header), texts in self.seen.items():
            meanings = {self._meaning(kind, text) for text in texts}
            listed = ", ".join(map(repr, list(texts)[:_MOST_LISTED]))
            example = f"{self.key}.where: {{{header}: {next(iter(texts), '') or 'null'}}}"
            if kind == "units" and not any(map(_LIKE_A_UNIT.search, meanings)):
                continue  # it may number the instruments
            if kind == "period" and hourly and not np.isnan(list(map(duration_hours, texts))).any():
                continue  # hours and days have been told apart
            if kind == "flag" and len(meanings) > 1:
                log.warning(
                    f"{name}: column {header} holds {listed}, and all those rows are used. If some "
                    f"are invalid, list the others, as in {example}"
                )
            elif len(meanings) > 1 and meanings != {"ppb", "ppm"} and not by_species:
                raise InputError(
                    f"{name}: column {header} holds {listed}, which can't be fitted together. "
                    f"Choose one, as in {example}."
                )
            elif kind == "parameter" and len(meanings) == 1:
                parameter = parameter if parse_pollutant(parameter or "") else meanings.pop()
            elif kind == "units" and not (by_species and len(meanings) > 1):
                units = meanings
        if count := self.dropped["flagged_invalid"]:
            log.warning(f"{name}: {count:,} row(s) are flagged as not valid, and are dropped")
        return parameter, units

    def check_some_match(self, name: str, rows_read: int) -> None:
        if self.where and self.dropped["not_where"] == rows_read:
            held = "; ".join(
                f"{header} holds {', '.join(map(repr, list(texts)[:_MOST_LISTED]))}"
                for header, texts in self.offered.items()
                if texts
            )
            raise InputError(
                f"{self.key}.where: no row of {name} matches. {held}. Choose from those."
            )

    @staticmethod
    def _meaning(kind: str, text: str) -> str:
        if kind == "units":
            return parse_units(text) or text.casefold()
        code = text.removesuffix(".0").rpartition("/")[2]
        whole = _POLLUTANT.fullmatch(plain(text)) and parse_pollutant(text)
        return (kind == "parameter" and (_CODES.get(code) or whole)) or text.casefold()

    def _watched(self, batch: Batch, kind: str, chosen: bool) -> list[str]:
        """Unless `chosen`, without the columns that `where` has settled."""
        positions = batch.columns.positions
        settled = {positions[WHERE + name] for name in self.where if not chosen}
        roles = (role for role in batch.fields if re.fullmatch(rf"{kind} \d+", role))
        return [role for role in roles if positions[role] not in settled]
