"""`Exposures.csv`: each person's mean over their own days and addresses."""

import datetime
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyarrow as pa
from threadpoolctl import threadpool_limits

from downscaler.corrections import Correction
from downscaler.dataset.targets import Targets
from downscaler.evaluation.scores import INTERVAL
from downscaler.fitting.plan import Plan
from downscaler.fitting.prediction import Wanted
from downscaler.geometry.sphere import to_xyz
from downscaler.inputs.places.cohort import Cohort
from downscaler.outputs.tables import SPECIES, side_by_side
from downscaler.products.base import Delivery, Product
from downscaler.products.days import FittedDay, HeldDays, stored_name
from downscaler.products.people.stay_days import StayDays
from downscaler.products.summaries.persistence import PERSISTENT_IN_SPACE, PersistenceTable
from downscaler.run_log import RunLogger
from downscaler.stats.distributions.temporal import SAME_SITE_KM
from downscaler.stats.joint.windows import COLUMNS, Moves, StaySums

log = RunLogger(__name__)

EXPOSURES = "RESULTS/Exposures.csv"
_VALUES = ("Prediction", "Uncertainty", "Lower", "Upper")
_ROW_BYTES = 120


@dataclass(frozen=True, eq=False)
class Exposures(Product):
    needs_fixed_rows = True

    plan: Plan
    targets: Targets
    cohort: Cohort
    persistence: PersistenceTable

    @property
    def corrections(self) -> tuple[Correction, ...]:
        moved = len(self.cohort.person) > len(self.cohort.people)
        return (PERSISTENT_IN_SPACE,) * (self.plan.settings.has_joint and moved)

    @cached_property
    def stays(self) -> StayDays:
        cohort, rows = self.cohort, self.targets.rows
        return StayDays(rows, cohort.start, cohort.end, cohort.location, cohort.stay, cohort.pairs)

    @cached_property
    def keys(self) -> pa.Table:
        cohort = self.cohort
        first = np.searchsorted(cohort.person, np.arange(len(cohort.people) + 1))
        spans = {"Start": cohort.start[first[:-1]], "End": cohort.end[first[1:] - 1]}
        return pa.table({"Site": pa.array(cohort.people, pa.string())} | spans)

    def wants(self, wanted: Wanted) -> Wanted:
        return replace(wanted, derived=(*wanted.derived, self.stays))

    def expected_bytes(self, days_to_fit: int, days_held: int) -> float:
        dates, cohort = np.array(self.plan.dates, "M8[D]"), self.cohort
        days = np.sum(dates.searchsorted(cohort.end, "right") - dates.searchsorted(cohort.start))
        return days * days_to_fit / len(dates) * 4 * len(COLUMNS) + len(cohort.people) * _ROW_BYTES

    def day_names(self, date: datetime.date) -> list[str]:
        return [stored_name(date, "stays.npz")]

    def stage_day(self, day: FittedDay, into: Delivery) -> None:
        into.arrays(self.day_names(day.date)[0], day.fits[0].derived[self.stays.name])

    def run_names(self, dates: list[datetime.date]) -> list[str]:
        return [EXPOSURES]

    def stage_run(self, held: HeldDays, into: Delivery) -> None:
        cohort, species = self.cohort, self.plan.dataset.species
        days, values = (self._joint if self.plan.settings.has_joint else self._means)(held)
        lengths = (cohort.end - cohort.start).astype(int) + 1
        missing = np.bincount(cohort.person, lengths).astype(int) - days
        if missing.any():
            log.warning(
                f"{np.count_nonzero(missing):,} of {len(days):,} people have days that the run "
                f"lacks, or an address outside the grid, and {np.count_nonzero(days == 0):,} have "
                "no other. Each mean stands on its Days: see Missing_Days"
            )
        counts = pa.table({"Days": days, "Missing_Days": missing})
        rows = side_by_side(self.keys, counts).take(np.arange(len(days)).repeat(len(species) or 1))
        columns = dict(zip(_VALUES, values.astype(np.float32), strict=True))
        columns |= {SPECIES: list(species) * len(days)} if species else {}
        into.csv(EXPOSURES, [side_by_side(rows, pa.table(columns))])

    def _stored(self, held: HeldDays, date: datetime.date) -> dict[str, np.ndarray]:
        with np.load(held.root / self.day_names(date)[0]) as arrays:
            return dict(arrays)

    def _joint(self, held: HeldDays) -> tuple[np.ndarray, np.ndarray]:
        cohort, where, (earlier, later) = self.cohort, self.targets.locations, self.stays.moves
        xyz = to_xyz(where.latitude[cohort.location], where.longitude[cohort.location])
        sums = StaySums(self.persistence.in_time(held)[0, 0], xyz)
        looks, totals = np.zeros(len(later)), np.zeros((2, len(later)))
        for date in held.dates:
            stored = self._stored(held, date)
            sums.add(date.toordinal(), self.stays.on(date)[0], stored["values"][..., 0])
            if "moves" in stored:
                looks[stored["moves"]] += 1
                totals[:, stored["moves"]] += stored["correlations"]
        # Two addresses that were never seen together are taken as one, which is the cautious way.
        same = (looks == 0) | (np.linalg.norm(xyz[earlier] - xyz[later], axis=1) <= SAME_SITE_KM)
        moves = Moves(earlier, later, same, *(totals / np.maximum(looks, 1)))
        if not same.all() and (in_space := self.persistence.in_space(held)):
            persistent = np.ones(len(same))
            with threadpool_limits(1):
                persistent[~same] = in_space.correlation(xyz[earlier[~same]], xyz[later[~same]])
            moves = replace(moves, persistent=persistent)
        return sums.by_person(cohort.person, moves, INTERVAL)

    def _means(self, held: HeldDays) -> tuple[np.ndarray, np.ndarray]:
        """For a model without joint errors."""
        days = np.zeros(len(self.cohort.people), int)
        totals = np.zeros((len(days), len(self.plan.dataset.species) or 1))
        for date in held.dates:
            people = self.cohort.person[self.stays.on(date)[0]]
            days[people] += 1
            totals[people] += self._stored(held, date)["values"][0]
        values = np.full((len(_VALUES), totals.size), np.nan)
        values[0] = (totals / np.where(days > 0, days, np.nan)[:, None]).ravel()
        return days, values
