"""What a CF file with no time bounds says of the period that each of its fields stands for."""

import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from downscaler.inputs.grids.netcdf.file import Averaging, attribute

_DAY = np.timedelta64(1, "D")
_RUN = ("simulation_start_date_and_time", "simulation_end_date_and_time")  # GEOS-Chem's
_COVERAGE = (
    ("time_coverage_start", "time_coverage_end"),
    ("RangeBeginningDate", "RangeEndingDate"),
)
_LONG_MEAN = r"\b(week|month|year|season|annual)(ly|al)?[ _-](mean|averag)"
_LONG_FREQUENCY = r"mon(th)?(ly)?|yr|year(ly)?|annual|week(ly)?|p\d+[wmy]|p([2-9]|\d\d+)d"


def averaging_of(dataset: Any, field: Any, clock: Any, times: np.ndarray) -> Averaging:
    """`clock` is the variable of the `times`, which are datetime64[m]."""
    geos_chem = attribute(field, "averaging_method") == "time-averaged"
    is_mean = geos_chem or bool(
        re.search(r"time: *mean", attribute(field, "cell_methods"))
        or re.search(r"_av(e|g|erage)$", field.name.lower())
    )
    run = _Span.of(dataset, *_RUN) if geos_chem else None
    longer = _stated_length(dataset, field, clock) or _covered_length(dataset, run, times)
    if run and run.end - run.start <= _DAY:
        is_mean = False  # of a day at most, so there is nothing to doubt
    if geos_chem:
        return Averaging("start", "as GEOS-Chem writes its means", is_mean, longer)
    from_fv3 = {"grid_xt", "grid_yt", "pfull"} & set(field.dimensions) or re.search(
        "FV3|UFS", attribute(dataset, "source")
    )
    if from_fv3 and field.name.lower().endswith("_ave"):
        return Averaging("end", "as UFS writes its means", is_mean, longer)
    if attribute(field, "GRIB_stepType") == "avg" and "valid" in clock.name:
        return Averaging("end", "as GRIB dates its means", is_mean, longer)
    return Averaging(is_mean=is_mean, longer=longer)


@dataclass(frozen=True)
class _Span:
    start: np.datetime64
    end: np.datetime64

    @classmethod
    def of(cls, dataset: Any, *names: str) -> "_Span | None":
        """From two global attributes."""
        texts = [re.match(r"[\d-]{10}([ T]\d\d:\d\d)?", attribute(dataset, n)) for n in names]
        with suppress(ValueError, TypeError):
            return cls(*(np.datetime64(text[0], "m") for text in texts if text))
        return None


def _stated_length(dataset: Any, field: Any, clock: Any) -> str:
    """The attribute that says that a field stands for more than a day, if one does."""
    hhmmss = attribute(clock, "time_increment")
    if hhmmss.isdigit() and int(hhmmss) > 240_000:
        return f"its time_increment is {int(hhmmss) // 10_000} hours"
    for name in ("delta_t", "avg_period"):
        parts = re.match(r"(\d{4})-(\d\d)-(\d\d)", attribute(clock, name))
        if parts and tuple(map(int, parts.groups())) > (0, 0, 1):
            return f"its {name} is {parts[0]}"
    for name in ("frequency", "time_coverage_resolution", "temporal_resolution"):
        if re.fullmatch(_LONG_FREQUENCY, text := attribute(dataset, name).lower()):
            return f"its {name} is {text}"
    for holder, name in ((field, "long_name"), (dataset, "title"), (dataset, "Title")):
        if words := re.search(rf"{_LONG_MEAN}\w*", attribute(holder, name).lower()):
            return f"its {name} says {words[0]!r}"
    return ""


def _covered_length(dataset: Any, run: _Span | None, times: np.ndarray) -> str:
    """The same of a lone stamp that sits where a mean of the file's whole span would."""
    if len(times) != 1:
        return ""
    (stamp,) = times
    if run and run.end - stamp > _DAY and stamp in (run.start, stamp.astype("M8[M]")):
        return f"it is time-averaged, in a run of {(run.end - run.start) / _DAY:.0f} days"
    for span in filter(None, (_Span.of(dataset, *names) for names in _COVERAGE)):
        length = span.end - span.start
        marks = np.array([span.start, span.start + length // 2, span.end])
        if length >= 2 * _DAY and (abs(marks - stamp) <= _DAY).any():
            return f"it covers {span.start.astype('M8[D]')} to {span.end.astype('M8[D]')}"
    return ""
