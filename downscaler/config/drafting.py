"""A first config, drafted from a look at the input files."""

import json
import textwrap
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from downscaler.errors import InputError
from downscaler.inputs.grids.netcdf.file import is_netcdf
from downscaler.inputs.grids.netcdf.reading import draft_keys
from downscaler.inputs.monitors.formats import FormatTable
from downscaler.inputs.monitors.layouts import station_table
from downscaler.inputs.monitors.source import StationSource
from downscaler.inputs.monitors.stations import read_stations
from downscaler.inputs.text.dates import SPELLINGS
from downscaler.inputs.text.sniffing import sniff
from downscaler.inputs.text.sources import REQUIRED_ROLES, TableSource
from downscaler.inputs.text.table import Table
from downscaler.models.registry import DEFAULT_MODEL, FOR_PAIRED_INPUT, MODELS

_OPEN = "TO SETTLE"
_FOR_MONITORS_ALONE = next(name for name, model in MODELS.items() if model.needs == "nothing")
_WITH_GRID = f"""\
model:
  name: {DEFAULT_MODEL}  # the smoothed downscaler; {FOR_PAIRED_INPUT} takes \
the containing cell alone
  # transform: sqrt  # none (the default), sqrt or log
prediction:  # to score the model instead, replace this section by validation: {{folds: 5}}
  locations: grid  # or stations, counties, tracts, file"""
_WITHOUT_GRID = f"""\
# There is no grid. If a column of the monitor file holds a model's values, name it as
# stations.columns.model, and set model.name to {FOR_PAIRED_INPUT}.
model:
  name: {_FOR_MONITORS_ALONE}  # from the monitors alone
  # transform: sqrt  # none (the default), sqrt or log
prediction:  # to score the model instead, replace this section by validation: {{folds: 5}}
  locations: stations  # or counties, tracts, file"""
_OUTPUT = """\
output:
  directory: out  # starts at the folder of this file
"""


@dataclass
class Draft:
    """A config's lines, and what the files leave for the user to settle."""

    lines: list[str] = field(default_factory=list)
    questions: list[str] = field(default_factory=list)

    @property
    def text(self) -> str:
        return "\n".join([*self.lines, _OUTPUT])

    def key(self, name: str, value: Any, note: str = "") -> None:
        # JSON is YAML, and quotes whatever a path or a header may hold.
        written = json.dumps(value, ensure_ascii=False, default=str)
        self.lines.append(f"  {name}: {written}" + (f"  # {note}" if note else ""))

    def note(self, text: str) -> None:
        lines = textwrap.wrap(text, 92, break_long_words=False, break_on_hyphens=False)
        self.lines += [f"  # {line}" for line in lines]

    def ask(self, error: InputError) -> None:
        self.questions.append(str(error))
        self.note(f"{_OPEN}: {error}")


def draft_config(stations: Path, grid: Path | None = None) -> Draft:
    """Either path may be a glob. A file that cannot be opened raises `InputError`."""
    draft = Draft(["# Save this as config.yaml, then run: downscale fit config.yaml"])
    _draft_stations(draft, StationSource.model_validate({"path": stations}))
    if grid:
        _draft_grid(draft, TableSource.model_validate({"path": grid}))
    draft.lines.append(_WITH_GRID if grid else _WITHOUT_GRID)
    return draft


def _draft_stations(draft: Draft, source: StationSource) -> None:
    table = station_table(source)
    draft.lines.append("stations:")
    draft.key("path", source.path[0])
    try:
        if isinstance(table, FormatTable):
            draft.key("format", table.format)
            draft.note("poc: mean  # of a site's instruments; or lowest, or all")
        else:
            _draft_columns(draft, table)
        _draft_dates(draft, table)
        read = read_stations(source)
    except InputError as error:
        draft.ask(error)
        return
    if not read.units:
        draft.note("The file names no unit. Set units to ppb, ppm or ug/m3 to have it checked.")
    first, last = (day.date() for day in read.table["date"].agg(["min", "max"]))
    units = f" in {read.units}" if read.units else ""
    dropped = "".join(f"; dropped {count:,} ({why})" for why, count in read.dropped.items())
    draft.note(f"Holds {len(read.table):,} observations{units}, {first} to {last}{dropped}.")


def _draft_grid(draft: Draft, source: TableSource) -> None:
    files = source.files("grid")
    draft.lines.append("grid:")
    draft.key("path", source.path[0])
    netcdf = is_netcdf(files[0])
    if not netcdf:
        sniff(files[0], source)  # No key would mend a file that is not a table.
    try:
        if netcdf:
            for name, value in draft_keys(files[0], len(files) == 1).items():
                if name != "path":
                    draft.key(name, value)
        else:
            table = Table(files, source, REQUIRED_ROLES, "grid")
            _draft_columns(draft, table)
            _draft_dates(draft, table)
    except InputError as error:
        draft.ask(error)


def _draft_columns(draft: Draft, table: Table) -> None:
    by_file = [table.columns(sniff(path, table.layout)) for path in table.files]
    names = [
        {role: columns.name(role) for role in REQUIRED_ROLES if role in columns.positions}
        for columns in by_file
    ]
    if all(headers == names[0] for headers in names):
        draft.key("columns", names[0])
    else:
        draft.note("The files' headers differ, so each file's columns are found by name.")


def _draft_dates(draft: Draft, table: Table) -> None:
    pattern = table.date_pattern()
    example = next((text for text, known in SPELLINGS.items() if known == pattern), None)
    note = "31 December 2010, as the file would write it" if example else ""
    draft.key("date_format", example or pattern, note)
