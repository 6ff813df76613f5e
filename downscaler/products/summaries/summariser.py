"""Design values and other summaries of a period, from joint draws of the days."""

import datetime
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from downscaler.dataset.dataset import Dataset
from downscaler.dataset.sites import settled_results
from downscaler.dataset.targets import Targets
from downscaler.evaluation.calendar import Calendar
from downscaler.evaluation.periods import PeriodSummary, Window, exceeds
from downscaler.evaluation.scores import INTERVAL
from downscaler.evaluation.standards import COMPLETE_PERCENT
from downscaler.geometry.sphere import to_xyz
from downscaler.outputs import tables
from downscaler.products.days import HeldDays, marginals_name, stored_rows
from downscaler.products.section import Output
from downscaler.products.summaries.definitions import DESIGN_VALUES
from downscaler.products.summaries.folds import SummaryRules, transform_of_days
from downscaler.products.summaries.persistence import PersistenceTable
from downscaler.run_log import RunLogger
from downscaler.stats.distributions import copula
from downscaler.stats.distributions.scoring import crps
from downscaler.stats.distributions.temporal import Shares
from downscaler.stats.distributions.transforms import Transform
from downscaler.streams import Purpose, stream

log = RunLogger(__name__)

_READ_BYTES, _DRAW_ELEMENTS, _DESCRIBED_ELEMENTS = 2**27, 2**18, 2**19

Columns = dict[str, np.ndarray]
Windows = Mapping[str, list[Window]]
Series = tuple[pd.DataFrame, Windows, dict[str, object], dict[str, object]]
"""One place's rows among all the days', its windows, its labels and its species."""


@dataclass(frozen=True, eq=False)
class Summarising:
    """`rules` are the whole run's. A held-out site goes by those of its fold."""

    rules: SummaryRules
    by_fold: Mapping[int, SummaryRules]
    dataset: Dataset
    output: Output
    seed: int
    threads: int
    persistence: PersistenceTable

    @property
    def wanted(self) -> Mapping[str, PeriodSummary]:
        return self.rules.wanted

    def of(self, held: HeldDays) -> "Summariser":
        return Summariser(*vars(self).values(), held=held)

    def periods(self, dates: list[datetime.date]) -> int:
        """How many windows all the summaries have, in a run of these days."""
        calendar = Calendar(min(dates), max(dates), self.dataset.domain.annual)
        return sum(len(summary.windows(dates, calendar)) for summary in self.wanted.values())


@dataclass(frozen=True, eq=False)
class Summariser(Summarising):
    """The summaries of the days that a folder has `held`."""

    held: HeldDays = field(kw_only=True)

    @cached_property
    def shocks(self) -> Callable[[int, int], copula.Shocks]:
        """For a fold and a species."""
        steps = np.array(list(map(self.dataset.domain.step, self.held.dates)))
        learnt, seed = self.persistence.in_time(self.held), self.seed
        return cache(lambda *k: copula.draw_shocks(steps, learnt[k], stream(seed, Purpose.SUMMARY)))

    @property
    def _paths(self) -> list[Path]:
        return [self.held.root / marginals_name(date) for date in self.held.dates]

    @cached_property
    def _calendar(self) -> Calendar:
        return Calendar(min(self.held.dates), max(self.held.dates), self.dataset.domain.annual)

    def windows(self, dates: list[datetime.date]) -> dict[str, list[Window]]:
        """Of the summaries that have any."""
        every = ((name, self.wanted[name].windows(dates, self._calendar)) for name in self.wanted)
        return {name: windows for name, windows in every if windows}

    def draws(
        self,
        marginals: np.ndarray,
        shares: Shares,
        shocks: copula.Shocks,
        windows: Windows,
        species: int = 0,
        transform: Transform | None = None,
    ) -> dict[str, np.ndarray]:
        """For each summary: windows by targets by draws. A few targets' days are held at once."""
        transform = transform or self.rules.transforms.of_stations(self._species_name(species))
        few = max(_DRAW_ELEMENTS // shocks.white.size, 1)
        shape = marginals.shape[1], len(shocks.u)
        draws = {name: np.empty((len(windows[name]), *shape), np.float32) for name in windows}
        for first in range(0, shape[0], few):
            rows = slice(first, first + few)
            values = copula.joint_draws(marginals[:, rows], shares.take(rows), shocks, transform)
            for name, statistics in self.of_values(values, windows).items():
                draws[name][:, rows] = statistics
        return draws

    def _species_name(self, species: int) -> str:
        return (self.dataset.species or ("",))[species]

    def of_values(self, values: np.ndarray, windows: Windows) -> dict[str, np.ndarray]:
        """For each summary, with its windows in place of the days along the first axis."""
        wanted, reporting = self.wanted, self.rules.reporting
        return {
            name: np.array([wanted[name].of(values, window, reporting) for window in periods])
            for name, periods in windows.items()
        }

    def describe(self, name: str, draws: np.ndarray) -> Columns:
        """The draws run along the last axis."""
        output, ordered = self.output, np.sort(draws, axis=-1)

        def quantile(level: float) -> np.ndarray:
            return ordered[..., int(level * ordered.shape[-1])]

        point = quantile(0.5) if output.point == "median" else draws.mean(axis=-1)
        columns = {"Prediction": point, "Uncertainty": draws.std(axis=-1), "Median": quantile(0.5)}
        columns |= {"Lower": quantile(INTERVAL[0]), "Upper": quantile(INTERVAL[1])}
        columns |= {f"Quantile_{level:.10g}": quantile(level) for level in output.quantiles}
        for level in self.wanted[name].levels:
            chance = exceeds(draws, level).mean(axis=-1).round(4)
            columns[f"Exceedance_{level:.10g}"] = np.where(np.isnan(point), np.nan, chance)
        # Rounded in double precision, so that 76 ppb is written 0.076 ppm.
        return {key: v.astype(float).round(7).astype(np.float32) for key, v in columns.items()}

    def span(self, name: str, window: Window) -> dict[str, object]:
        first, last = map(self.dataset.domain.label, (window.first, window.last))
        if name == DESIGN_VALUES:
            return {"Date": last}
        return {"Start": first, "End": last, "Days": window.days}

    def at_targets(self, targets: Targets) -> dict[str, Iterator[pa.Table]]:
        """A table for each window. Only a block of targets is ever in memory for all the days."""
        windows, species = self.windows(self.held.dates), self.dataset.species
        if not windows:
            return {}
        self.warn_of_gaps(windows)
        xyz, each = targets.sites().xyz, len(species) or 1
        shocks = [self.shocks(0, number) for number in range(each)]
        many = max(_READ_BYTES // (4 * copula.MARGINAL_WIDTH * len(self.held.dates) * each), 1)
        few = max(_DESCRIBED_ELEMENTS // (len(shocks[0].u) * sum(map(len, windows.values()))), 1)

        def describe(marginals: np.ndarray, places: np.ndarray) -> dict[str, Columns]:
            """From days by places by species."""
            draws = [
                self.draws(marginals[:, :, k], z.errors.shares(places), z, windows, k)
                for k, z in enumerate(shocks)
            ]
            stacks = {name: np.stack([d[name] for d in draws], axis=2) for name in windows}
            return {
                name: self.describe(name, stack.reshape(len(stack), -1, stack.shape[-1]))
                for name, stack in stacks.items()
            }

        blocks: list[dict[str, Columns]] = []
        with ThreadPoolExecutor(self.threads) as pool:
            for first in range(0, max(len(xyz), 1), many):
                places = xyz[first : first + many]
                marginals = stored_rows(self._paths, slice(first * each, (first + many) * each))
                marginals = marginals.reshape(len(marginals), -1, each, copula.MARGINAL_WIDTH)
                cuts = list(range(few, len(places), few))
                blocks += pool.map(describe, np.split(marginals, cuts, 1), np.split(places, cuts))

        def by_window(name: str) -> Iterator[pa.Table]:
            columns = {k: np.hstack([b[name][k] for b in blocks]) for k in blocks[0][name]}
            for number, window in enumerate(windows[name]):
                of_window = {key: values[number] for key, values in columns.items()}
                table = tables.predictions_table(targets.table, targets.inside, of_window, species)
                yield tables.led_by(table, self.span(name, window))

        return {name: by_window(name) for name in windows}

    def series(self) -> Iterator[Series]:
        """For places that differ from day to day. A place's first row of a day stands for it."""
        dates, table = self.held.dates, self.held.table
        rows = pd.concat(table(date).to_pandas().assign(_day=t) for t, date in enumerate(dates))
        rows = settled_results(rows.reset_index(drop=True), self.dataset.monitors, "_day")
        names = list(rows.columns[: rows.columns.get_loc("Longitude") + 1])
        kinds = [tables.SPECIES] * (tables.SPECIES in rows)
        rows = rows.drop_duplicates([*names, *kinds, "_day"])
        for key, days in rows.groupby(names + kinds, sort=False):
            place = dict(zip(names, key, strict=False))
            kind = dict(zip(kinds, key[len(names) :], strict=True))
            yield days, self.windows([dates[t] for t in days["_day"]]), place, kind

    def by_series(self) -> dict[str, pd.DataFrame]:
        """Each place over its own days. Held-out readings add `Observed` and `CRPS`."""
        marginals = np.concatenate([np.load(path) for path in self._paths])
        records: dict[str, list[dict[str, object]]] = {}
        every: dict[str, list[Window]] = {}
        for days, windows, place, kind in self.series():
            for name, columns in self._of_series(days, marginals[days.index], windows).items():
                every.setdefault(name, []).extend(windows[name])
                records.setdefault(name, []).extend(
                    self.span(name, window)
                    | place
                    | {column: values[number] for column, values in columns.items()}
                    | kind
                    for number, window in enumerate(windows[name])
                )
        self.warn_of_gaps(every)
        return {name: pd.DataFrame(listed) for name, listed in records.items()}

    def _of_series(
        self, rows: pd.DataFrame, marginals: np.ndarray, windows: Windows
    ) -> dict[str, Columns]:
        first, held_out = rows.iloc[0], "observed" in rows
        species = self.dataset.species.index(first[tables.SPECIES]) if self.dataset.species else 0
        shocks = self.shocks(int(first["fold"]) if held_out else 0, species)
        xyz = to_xyz(rows["Latitude"].to_numpy()[:1], rows["Longitude"].to_numpy()[:1])
        shares, days = shocks.errors.shares(xyz, held_out), rows["_day"].to_numpy()
        columns, summariser, transform = {}, self, None
        if held_out:
            rules = [self.by_fold[fold] for fold in rows["fold"]]
            summariser = replace(self, rules=rules[0])
            by_day = [of_fold.transforms for of_fold in rules]
            transform = transform_of_days(by_day, self._species_name(species))
        for name, draws in summariser.draws(
            marginals[:, None], shares, shocks.on(days), windows, species, transform
        ).items():
            columns[name] = self.describe(name, draws[:, 0])
            if held_out:
                readings = rows["observed"].to_numpy()
                observed = summariser.of_values(readings, {name: windows[name]})[name]
                columns[name]["Observed"] = observed.round(9)
                columns[name]["CRPS"] = crps(draws[:, 0], observed).astype(np.float32)
        return columns

    def warn_of_gaps(self, windows: Windows) -> None:
        for name, periods in windows.items():
            key = name.replace("Summary_", "summaries.", 1)
            least = self.wanted[name].min_complete_percent
            by_default = COMPLETE_PERCENT if least is None else -np.inf
            if not (short := [w for w in periods if not w.usable or w.complete < by_default]):
                continue
            worst = min(short, key=lambda window: window.complete)
            outcome = "They have NaN: lower min_complete_percent to get a value"
            if least is None:
                outcome = (
                    "Each stands on the days that it has: see Days, or set min_complete_percent"
                )
            log.warning(
                f"{key}: {len(short):,} of {len(periods):,} period(s) are under "
                f"{COMPLETE_PERCENT if least is None else least:g}% complete, the worst at "
                f"{int(worst.complete)}% from {worst.first}. {outcome}"
            )


def as_held_out(table: pd.DataFrame) -> Columns:
    """A summary's rows at held-out sites, under the names that the scores go by."""
    names = {"Prediction": "predicted"} | {
        n: n.lower() for n in ("Observed", "Lower", "Upper", "CRPS")
    }
    columns = {names.get(name, name): table[name].to_numpy() for name in table}
    # A truncated value may lie right on the end of its interval, which is in single precision.
    return columns | {"observed": columns["observed"].astype(np.float32)}
