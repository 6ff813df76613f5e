"""The config keys of the monitors."""

import re
from typing import Any, Literal

from pydantic import Field, field_validator

from downscaler.inputs.monitors.conventions import Stamp, parse_clock
from downscaler.inputs.text.sources import TableSource
from downscaler.inputs.units import Daily, Units
from downscaler.settings import as_list

MonitorFormat = Literal["aqs_daily", "aqs_hourly", "airdata", "epa_downscaler", "airnow"]


class StationSource(TableSource):
    """The monitors' observations. The keys from `parameters` on are rules for a `format`."""

    format: MonitorFormat | None = None
    units: Units | None = None
    keep_negative: bool = False
    where: dict[str, tuple[str, ...]] | None = None
    sites: TableSource | None = None
    daily: Daily | None = None
    clock: Literal["local", "utc"] | str | None = None
    stamp: Stamp | None = None
    parameters: tuple[str, ...] | None = None
    durations: tuple[str, ...] | None = None
    standard: str | None = None
    events: Literal["include", "exclude"] | None = None
    poc: Literal["mean", "lowest", "all"] | None = None
    min_complete_percent: float | None = Field(default=None, ge=0, le=100)

    @field_validator("clock", mode="before")
    @classmethod
    def _as_zone(cls, given: Any) -> Any:
        if given is None or given == "local":
            return given
        if type(given) in (int, float) and abs(given) < 24:
            hours, minutes = divmod(round(60 * abs(given)), 60)
            given = f"utc{'-' if given < 0 else '+'}{hours}:{minutes:02}"
        if not (clock := parse_clock(re.sub("^(?=[-+])", "utc", str(given)))):
            raise ValueError("give local, utc, or a fixed zone such as UTC+1 or UTC-03:30")
        return clock

    @field_validator("parameters", "durations", mode="before")
    @classmethod
    def _as_texts(cls, given: Any) -> Any:
        if given is None:
            return None
        many = given if isinstance(given, list | tuple) else [given]
        if not many or not all(type(entry) in (str, int) for entry in many):
            raise ValueError("give a code or a name, or a list of them with the preferred first")
        return [str(entry) for entry in many]

    @field_validator("where", mode="before")
    @classmethod
    def _as_lists_of_text(cls, given: Any) -> Any:
        if given is None:
            return None
        lists: dict[str, Any] = (
            {str(k): as_list(v) or [v] for k, v in given.items()} if isinstance(given, dict) else {}
        )
        if not lists or any(
            isinstance(entry, dict | list) for many in lists.values() for entry in many
        ):
            raise ValueError("map each header to a value or a list, as in {parameter: pm25}")
        return {
            k: ["" if entry is None else str(entry) for entry in many] for k, many in lists.items()
        }
