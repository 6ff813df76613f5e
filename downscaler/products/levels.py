"""Levels that lie so far from the data that they would always, or never, be exceeded."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from downscaler.dataset.dataset import Dataset
from downscaler.errors import InputError
from downscaler.evaluation.periods import PeriodSummary
from downscaler.run_log import RunLogger

log = RunLogger(__name__)

# A standard may be ten times a clean place's highest reading. A slip of units is a thousand.
_FAR, _SLIP = 30, 1000
_REFUSED = 100  # times the highest reading, for a threshold
_PERIOD_DAYS = {"month": 31, "quarter": 92, "year": 366}
# By the results' units: the unit of a level that is 1,000 times too low, and too high.
_MISTAKEN: dict[str | None, tuple[str | None, str | None]] = {
    "ppb": ("ppm", None),
    "ppm": (None, "ppb"),
    "ug/m3": ("mg/m3", "ng/m3"),
    None: ("ppm and the readings are in ppb", "ppb and the readings are in ppm"),
}


@dataclass(frozen=True)
class _Readings:
    """The extent of one species' values, or of the run's."""

    name: str
    lowest: float
    quartile: float
    highest: float
    units: str | None

    @classmethod
    def of(cls, name: str, values: np.ndarray, units: str | None) -> "_Readings":
        return cls(name, values.min(), float(np.quantile(values, 0.25)), values.max(), units)

    def __str__(self) -> str:
        units = self.units or "in units that are not stated"
        return f"{self.name} ({self.lowest:.4g} to {self.highest:.4g} {units})"

    def is_far_below(self, level: float) -> bool:
        """Not by the lowest reading, since most real records hold a few zeros."""
        return _FAR * level < self.quartile if level > 0 else level < self.lowest

    def is_far_above(self, level: float) -> bool:
        return level > _FAR * self.highest > 0

    def is_far(self, level: float) -> bool:
        return self.is_far_below(level) or self.is_far_above(level)


def check_levels(
    thresholds: Sequence[float], summaries: Mapping[str, PeriodSummary], dataset: Dataset, days: int
) -> None:
    """Warn of each such level, and refuse an absurd threshold. `days` is how many the run has."""
    extents, highest = _readings(dataset), dataset.monitors["value"].max()
    for level in thresholds:
        if level > _REFUSED * highest > 0:
            raise InputError(
                f"output.thresholds: {level:g} is over {_REFUSED} times the highest of "
                f"{_listed(extents)}, and must be in the results' units. {_mend(level, extents)}"
            )
        _check_concentration("output.thresholds", level, extents)
    for name, summary in summaries.items():
        if summary.above is not None:
            _check_concentration(f"summaries.{name}.above", summary.above, extents)
        for level in summary.levels:
            key = f"summaries.{name}.levels"
            if summary.statistic == "days_above":
                most = min(_PERIOD_DAYS.get(summary.period, days), days)
                _check_count(key, level, most, "years" if dataset.domain.annual else "days")
            else:
                _check_concentration(key, level, extents)


def _readings(dataset: Dataset) -> list[_Readings]:
    monitors, name = dataset.monitors, "annual values" if dataset.domain.annual else "readings"
    if "species" not in monitors:
        return [_Readings.of(f"the {name}", monitors["value"].to_numpy(), dataset.units)]
    return [
        _Readings.of(f"the {name} of {species}", values.to_numpy(), dataset.units)
        for species, values in monitors.groupby("species", observed=True)["value"]
    ]


def _check_concentration(key: str, level: float, extents: Sequence[_Readings]) -> None:
    for side, outcome, far in (
        ("below", "always", [extent for extent in extents if extent.is_far_below(level)]),
        ("above", "never", [extent for extent in extents if extent.is_far_above(level)]),
    ):
        if far:
            log.warning(
                f"{key}: {level:g} is far {side} {_listed(far)}, so it will almost {outcome} be "
                f"exceeded. {_mend(level, extents)}"
            )


def _check_count(key: str, level: float, most: int, steps: str) -> None:
    if not 0 <= level < most:
        log.warning(
            f"{key}: {level:g} will {'always' if level < 0 else 'never'} be exceeded, since it is "
            f"a count of {steps}, and a period of this run has 0 to {most} {steps}. "
            "Give a count here, and the concentration in above."
        )


def _listed(extents: Sequence[_Readings]) -> str:
    return " and ".join(map(str, extents))


def _mend(level: float, extents: Sequence[_Readings]) -> str:
    if not all(extent.is_far(level) for extent in extents):
        return "A level applies to every species: if it is meant for another, ignore it for these."
    units = extents[0].units
    for unit, meant in zip(_MISTAKEN[units], (level * _SLIP, level / _SLIP), strict=True):
        if unit and not all(extent.is_far(meant) for extent in extents):
            return f"If it is in {unit}, write {meant:g}."
    return f"Give it in {units}." if units else "Give it in the readings' units."
