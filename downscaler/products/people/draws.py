"""Files of draws. Every point's days are drawn, and each file reduces those same joint draws."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np
from threadpoolctl import threadpool_limits

from downscaler.dataset.targets import Targets
from downscaler.fitting.plan import Plan
from downscaler.fitting.prediction import PredictedDay, Wanted
from downscaler.models.stored import Arrays
from downscaler.products.base import Delivery, Product
from downscaler.products.days import FittedDay, HeldDays, stored_name
from downscaler.products.people.reductions import Drawn, Sheets
from downscaler.products.summaries.persistence import PERSISTENT_IN_SPACE, PersistenceTable
from downscaler.stats.distributions.copula import at_scores, marginal_quantiles
from downscaler.stats.joint.persistent_error import PersistentDraws
from downscaler.stats.joint.simulation import ConditionalSimulation
from downscaler.stats.joint.stored_errors import rank, stored_errors
from downscaler.streams import Purpose, stream

_HELD_ELEMENTS = 3_500_000  # places times the draws that are made together
_MOST_TOGETHER = 1024
_STORED_NUMBERS = 16  # for each place, beside its loadings


class DayErrors:
    """What a day stores so that it can be drawn later: its joint errors and its marginal
    quantiles."""

    name: ClassVar[str] = "errors"

    def of(self, day: PredictedDay, wanted: Wanted) -> Arrays:
        if not len(day.targets):
            return {}
        joint = day.whole.joint  # draws condition each target on the others
        assert joint
        marginals = marginal_quantiles(joint.predictive, joint.predictive.transform)
        return stored_errors(joint, day.targets.xyz) | {"sketch": marginals}


@dataclass(frozen=True, eq=False)
class Draws(Product):
    corrections = (PERSISTENT_IN_SPACE,)
    needs_fixed_rows = True

    plan: Plan
    targets: Targets
    drawn: Sequence[Drawn]
    count: int
    persistence: PersistenceTable
    seed: int
    threads: int

    @property
    def _together(self) -> int:
        places = max(len(self.targets.places[0]), 1)
        batches = -(-self.count // int(np.clip(_HELD_ELEMENTS // places, 1, _MOST_TOGETHER)))
        return -(-self.count // batches)

    def wants(self, wanted: Wanted) -> Wanted:
        return replace(wanted, derived=(*wanted.derived, DayErrors()))

    def expected_bytes(self, days_to_fit: int, days_held: int) -> float:
        places = len(self.targets.places[0])
        numbers = days_to_fit * places * (_STORED_NUMBERS + 2 * rank(places))
        sizes = [files.sizes(self.plan.dates, days_held) for files in self.drawn]
        return 4 * (
            numbers + sum(2 * rows * self.count + held * self._together for rows, held in sizes)
        )

    def day_names(self, date: datetime.date) -> list[str]:
        return [stored_name(date, "recipe.npz")]

    def stage_day(self, day: FittedDay, into: Delivery) -> None:
        into.arrays(self.day_names(day.date)[0], day.fits[0].derived[DayErrors.name])

    def run_names(self, dates: list[datetime.date]) -> list[str]:
        return [name for files in self.drawn for name in files.names]

    def stage_run(self, held: HeldDays, into: Delivery) -> None:
        (xyz, places), step = self.targets.places, self.plan.dataset.domain.step
        transform = self.plan.settings.transform.of_stations()
        sheets = Sheets(into, self.count, self._together, self.plan.dataset.units)
        reductions = [files.start(held, sheets) for files in self.drawn]
        errors, in_space = self.persistence.in_time(held)[0, 0], self.persistence.in_space(held)
        persistent = PersistentDraws(in_space, xyz) if in_space else None
        for first in range(0, self.count, self._together):
            draws = slice(first, min(first + self._together, self.count))
            numbers, streams = np.arange(draws.start, draws.stop), partial(self._stream, first)
            with threadpool_limits(1):
                simulation = ConditionalSimulation(
                    xyz, errors, numbers, streams, self.threads, persistent
                )
            for day, date in enumerate(held.dates):
                values = np.empty((0, len(numbers)), np.float32)
                if len(targets := places[self.targets.rows.on(date)]):
                    path = held.root / self.day_names(date)[0]
                    with np.load(path) as stored, threadpool_limits(1):
                        scores = simulation.on(step(date), targets, stored)
                        values = at_scores(stored["sketch"], scores, transform)
                for reduction in reductions:
                    reduction.add(day, draws, values)
            for reduction in reductions:
                reduction.finish(draws)
        sheets.write()

    def _stream(self, first: int, number: int) -> np.random.Generator:
        return stream(self.seed, Purpose.DRAWS, first << 32 | number)
