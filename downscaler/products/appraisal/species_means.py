"""Each species' mean by region and season, and the "Other" part (Guan et al., Figure 4)."""

import datetime
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from downscaler.dataset.targets import Targets
from downscaler.fitting.plan import Plan
from downscaler.products.appraisal.regions import REGIONS, regions_of
from downscaler.products.appraisal.written import PLACE, WrittenDays, quarter_of
from downscaler.products.base import Delivery, Product, Rows
from downscaler.products.days import HeldDays
from downscaler.run_log import RunLogger

log = RunLogger(__name__)

SPECIES_MEANS = "TABLES/species_means.csv"
_SOURCES = ("prediction", "model_output", "monitors")
_TOTALS = {"pm25", "pm25tot", "pm25total"}
_PARTS = {"ec", "oc", "om", "no3", "nh4", "so4", "nitrate", "ammonium", "sulfate", "sulphate"}
_PARTS |= {"soil", "crustal", "seasalt"}
_SAME_DEGREES = 1e-4


def total_among(species: Sequence[str]) -> int | None:
    """Which is total PM2.5, if the names say that the rest are separate parts of it."""
    bare = [re.sub(r"[\W_]", "", name).lower() for name in species]
    totals = [number for number, name in enumerate(bare) if name in _TOTALS]
    parts = [name.removeprefix("pm25") for name in bare if name not in _TOTALS]
    if len(totals) != 1 or not parts or not _PARTS.issuperset(parts) or {"oc", "om"} <= set(parts):
        return None
    return totals[0]


@dataclass(frozen=True)
class SpeciesMeans(Product):
    plan: Plan
    written: WrittenDays

    def run_names(self, dates: list[datetime.date]) -> list[str]:
        return [SPECIES_MEANS]

    def stage_run(self, held: HeldDays, into: Delivery) -> None:
        plan, count = self.plan, len(self.plan.dataset.species)
        assert plan.targets
        located = plan.targets.rows
        # For each season, the sums and then the counts, by source, region and species.
        seasons: dict[str, np.ndarray] = defaultdict(
            lambda: np.zeros((2, len(_SOURCES), 1 + len(REGIONS), count))
        )
        for date, rows in self.written.read(held, (), ["Prediction"], SPECIES_MEANS):
            targets, places = plan.targets_on(date), rows[list(PLACE)].to_numpy()[::count]
            if not (targets and date in plan.possible_dates and _are_at(targets, places)):
                log.warning(f"{SPECIES_MEANS} leaves out {date}, whose inputs are gone or differ")
                continue
            predicted = rows["Prediction"].to_numpy().reshape(-1, count)[targets.inside]
            regions = self._target_regions[located.on(date)]
            monitors, tally = plan.monitors(date), seasons[quarter_of(date)]
            for k, name in enumerate(plan.dataset.species):
                kept = (monitors["species"] == name).to_numpy()
                observed = monitors["value"].to_numpy()[kept]
                tally[:, 0, :, k] += _tally(regions, predicted[:, k])
                tally[:, 1, :, k] += _tally(regions, self._modelled(date, name, targets))
                tally[:, 2, :, k] += _tally(self._monitor_regions[plan.rows(date)][kept], observed)
        if table := [row for season in seasons.items() for row in self._rows(*season)]:
            into.small_table(SPECIES_MEANS, table)

    @cached_property
    def _target_regions(self) -> np.ndarray:
        assert self.plan.targets
        where = self.plan.targets.locations
        return regions_of(where.latitude, where.longitude)

    @cached_property
    def _monitor_regions(self) -> np.ndarray:
        return regions_of(*self.plan.dataset.monitors[["latitude", "longitude"]].to_numpy().T)

    def _modelled(self, date: datetime.date, species: str, targets: Targets) -> np.ndarray:
        """At the targets, in the monitors' units. NaN if the run was given only covariates."""
        dataset = self.plan.dataset
        if (field := dataset.field_of(date, species)) is not None:
            return field[targets.cells[targets.inside]].astype(float) * dataset.grid_scale
        if dataset.paired_columns:
            column = dataset.paired_columns[dataset.species.index(species)]
            return targets.locations.covariates[column][targets.inside]
        return np.full(len(targets.inside), np.nan)

    def _rows(self, season: str, tally: np.ndarray) -> Rows:
        names, (sums, counts) = list(self.plan.dataset.species), tally
        means, readings = sums / np.where(counts > 0, counts, np.nan), counts[2]
        kinds: list[str | None] = [None] * len(names)
        if (total := total_among(names)) is not None:
            remainder = means[..., total] - np.delete(means, total, axis=2).sum(axis=2)
            means, names = np.dstack([means, remainder]), [*names, "Other"]
            kinds = ["total" if k == total else "part" for k in range(len(names))]
        return [
            {"season": season, "region": region, "species": name, "kind": kinds[k]}
            | dict(zip(_SOURCES, means[:, r, k].tolist(), strict=True))
            | {
                "predictions": int(counts[0, r, 0]),
                "readings": int(readings[r, k]) if k < readings.shape[1] else None,
            }
            for r, region in enumerate(("All", *REGIONS))
            if counts[0, r].any()
            for k, name in enumerate(names)
        ]


def _are_at(targets: Targets, places: np.ndarray) -> bool:
    now = np.column_stack([targets.locations.latitude, targets.locations.longitude])
    return now.shape == places.shape and np.allclose(now, places, rtol=0, atol=_SAME_DEGREES)


def _tally(regions: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The sum and the count: of all, and then of each region."""
    both = np.array([np.bincount(regions + 1, w, 1 + len(REGIONS)) for w in (values, None)])
    both[:, 0] = both.sum(axis=1)
    return both
