"""Which summaries a run makes: the config's, and in an annual run the design values."""

import datetime
from collections.abc import Mapping, Sequence

import numpy as np

from downscaler.dataset.dataset import Dataset
from downscaler.dataset.sections import Annual
from downscaler.evaluation.calendar import Calendar
from downscaler.evaluation.gases import PARTICLES, one_ppb
from downscaler.evaluation.periods import PeriodSummary, Reporting
from downscaler.evaluation.standards import COMPLETE_PERCENT, STANDARDS
from downscaler.models.settings import ModelSettings
from downscaler.run_log import RunLogger

log = RunLogger(__name__)

DESIGN_VALUES = "DesignValues"
_OF_STANDARDS = {"ozone": "ozone in ppb or ppm", "pm25": "PM2.5 in ug/m3"}


def reporting_of(dataset: Dataset) -> Reporting:
    values = dataset.monitors["value"].to_numpy()
    # A gas may be reported in whole ug/m3, as in Europe.
    unit = 1.0 if dataset.units == "ug/m3" and _are_whole(values) else _one_ppb(dataset)
    return Reporting(unit, _are_whole(values / unit))


def _are_whole(values: np.ndarray) -> bool:
    return bool(np.mean(abs(values - np.round(values)) < 1e-3) > 0.9)


def _one_ppb(dataset: Dataset) -> float:
    """In the results' units, or 1 for particles. Unstated units go by the readings' size."""
    if dataset.units:
        return one_ppb(dataset.units, None if dataset.species else dataset.pollutant) or 1.0
    is_small = dataset.monitors["value"].median() < 0.3
    return 0.001 if is_small and dataset.pollutant not in PARTICLES else 1.0


def _is_ozone(dataset: Dataset) -> bool:
    """Where the files don't say, by whether the values are like a year's highest ozone."""
    if dataset.pollutant:
        return dataset.pollutant == "ozone"
    if dataset.units:
        return dataset.units in ("ppb", "ppm")
    return bool(45 < dataset.monitors["value"].median() / reporting_of(dataset).unit < 200)


def explain_design_values(annual: Annual, model: ModelSettings, dataset: Dataset) -> None:
    if not model.sampled:
        log.info("model %s has no draws, so gives no design values", model.name)
    elif annual.truncate is None and not (dataset.pollutant or dataset.units):
        outcome = "are not like ozone, so design values are not truncated"
        if _is_ozone(dataset):
            outcome = "are taken for ozone, so design values are truncated to whole ppb"
        log.warning("values with no units %s; set stations.units or annual.truncate", outcome)


def truncates(annual: Annual, dataset: Dataset) -> bool:
    return _is_ozone(dataset) if annual.truncate is None else annual.truncate


def design_values(annual: Annual, levels: tuple[float, ...], dataset: Dataset) -> PeriodSummary:
    ozone = _is_ozone(dataset)
    standard = (round(STANDARDS["ozone_2015"].level * _one_ppb(dataset), 9),) * ozone
    return PeriodSummary(
        statistic="mean",
        years=annual.years,
        truncate=truncates(annual, dataset),
        levels=levels or standard,
    )


def at_its_level(name: str, summary: PeriodSummary, dataset: Dataset) -> PeriodSummary:
    """With its standard's level in the results' units, unless it has levels of its own."""
    if not summary.standard:
        return summary
    standard = STANDARDS[summary.standard]
    likely = dataset.pollutant or (dataset.units and ("ozone" if _is_ozone(dataset) else "pm25"))
    if likely and likely != standard.pollutant:
        log.warning(
            f"summaries.{name}: {summary.standard} is a standard for "
            f"{_OF_STANDARDS[standard.pollutant]}, but the readings are "
            f"{' in '.join(filter(None, (dataset.pollutant or 'values', dataset.units)))}, so its "
            "level means nothing for them"
        )
    if summary.levels or summary.statistic == "days_above":
        return summary
    unit = _one_ppb(dataset) if standard.pollutant == "ozone" else 1.0
    return summary.model_copy(update={"levels": (round(standard.level * unit, 9),)})


def explain_periods(
    wanted: Mapping[str, PeriodSummary], dates: Sequence[datetime.date], annual: bool
) -> None:
    """Warn, before anything is fitted, of summaries whose periods the run's days don't fill."""
    run = Calendar(dates[0], dates[-1], annual)
    first, last = (str(date.year if annual else date) for date in (run.first, run.last))
    for stem, summary in wanted.items():
        key, windows = stem.replace("Summary_", "summaries.", 1), summary.windows(dates, run)
        if run.last.year - run.first.year + 1 < summary.years:
            years_key = "annual.years" if stem == DESIGN_VALUES else f"{key}.years"
            log.warning(
                f"{key} is a mean over {summary.years} consecutive years, and the run goes from "
                f"{first} to {last}, so nothing will be written for it until the output folder "
                f"holds {summary.years} years. Add the other years, or lower {years_key}"
            )
        elif not any(window.usable for window in windows):
            outcome = "it will have only NaN" if windows else "nothing will be written for it"
            log.warning(
                f"{key}: the run goes from {first} to {last}, and has too few days in every "
                f"period, so {outcome} until the output folder holds more"
            )
        by_default = not (annual or "period" in summary.model_fields_set or summary.years > 1)
        least = summary.min_complete_percent or COMPLETE_PERCENT
        if by_default and all(window.complete < least for window in windows):
            log.warning(
                f"{key} sets no period, so its period defaults to the year, and the run goes only "
                f"from {first} to {last}. To summarise just those days, set {key}.period to run, "
                "month or quarter"
            )


def year_limits(annual: Annual, levels: tuple[float, ...], dataset: Dataset) -> tuple[float, ...]:
    """What a year's value must reach to exceed each level once it is cut, as a design value cuts
    it. Nothing, if it isn't cut."""
    reporting = reporting_of(dataset)
    is_cut = design_values(annual, levels, dataset).truncate or reporting.whole
    return tuple(map(reporting.least_above, levels)) if is_cut else ()
