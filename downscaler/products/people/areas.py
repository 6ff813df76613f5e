"""`Areas.csv`, and the summaries of areas."""

import datetime
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyarrow as pa
from pyarrow import feather
from scipy import sparse
from threadpoolctl import threadpool_limits

from downscaler.corrections import Correction
from downscaler.dataset.areas import AreaSet
from downscaler.dataset.targets import Targets
from downscaler.fitting.plan import Plan
from downscaler.fitting.prediction import Wanted
from downscaler.geometry.sphere import to_degrees, to_xyz
from downscaler.outputs.area_shapes import AREA_SHAPES, AreaShapes
from downscaler.outputs.tables import SPECIES, dated, side_by_side
from downscaler.products.base import Delivery, Product
from downscaler.products.days import FittedDay, HeldDays, stored_name, stored_rows
from downscaler.products.people.area_means import MARGINALS, SD_RATIO, AreaMeans, shares_of
from downscaler.products.summaries.calendars import Calendars, UnitBlock
from downscaler.products.summaries.persistence import PERSISTENT_IN_SPACE
from downscaler.products.summaries.summariser import Columns, Summariser, Summarising
from downscaler.run_log import RunLogger
from downscaler.stats.distributions.copula import MARGINAL_WIDTH, MODEL_SHARE, spread
from downscaler.stats.distributions.temporal import Shares, TemporalCorrelation
from downscaler.stats.joint.groups import Groups
from downscaler.store.folder import STATE

log = RunLogger(__name__)

AREAS, _SHAPES = "RESULTS/Areas.csv", f"{STATE}/{AREA_SHAPES}"
_ROW_BYTES, _DRAWN_ELEMENTS = 160, 2**23
_BLOCK = 4096  # areas, whose covariances with the monitors are held together

Describe = Callable[[UnitBlock], dict[str, Columns]]


@dataclass(frozen=True, eq=False)
class Areas(Product):
    needs_fixed_rows = True

    plan: Plan
    targets: Targets
    areas: AreaSet
    summarising: Summarising | None

    @property
    def corrections(self) -> tuple[Correction, ...]:
        return (PERSISTENT_IN_SPACE,) * self.means.with_marginals

    @cached_property
    def means(self) -> AreaMeans:
        species, areas = len(self.plan.dataset.species) or 1, self.areas
        with_marginals = bool(self.summarising and self.plan.settings.has_joint)
        return AreaMeans(areas.members, areas.weights, self.targets.rows, species, with_marginals)

    @cached_property
    def labels(self) -> pa.Table:
        """Each row's area, and its species if there are several."""
        names, species = self.areas.names, self.plan.dataset.species
        columns = {"Area": pa.array(names.repeat(len(species) or 1), pa.string())}
        return pa.table(columns | ({SPECIES: list(species) * len(names)} if species else {}))

    @cached_property
    def _shares(self) -> sparse.csr_array:
        """Areas by locations, over those that get values."""
        weights = self.areas.members * (self.areas.weights * (self.targets.cells >= 0))
        weights = sparse.csr_array(weights)
        weights.eliminate_zeros()
        return shares_of(weights)

    @cached_property
    def centres(self) -> np.ndarray:
        """Latitudes and longitudes."""
        where = self.targets.locations
        xyz = self._shares @ to_xyz(where.latitude, where.longitude)
        return np.round(to_degrees(np.where(xyz.any(axis=1)[:, None], xyz, np.nan)), 6)

    def wants(self, wanted: Wanted) -> Wanted:
        return replace(wanted, derived=(*wanted.derived, self.means))

    def expected_bytes(self, days_to_fit: int, days_held: int) -> float:
        return len(self.labels) * (days_to_fit + days_held) * _ROW_BYTES

    def day_names(self, date: datetime.date) -> list[str]:
        return [_table_name(date), *[_marginals_name(date)] * self.means.with_marginals]

    def stage_day(self, day: FittedDay, into: Delivery) -> None:
        columns = dict(day.fits[0].derived[self.means.name])
        if self.means.with_marginals:
            into.array(_marginals_name(day.date), columns.pop(MARGINALS))
        feather.write_feather(pa.table(columns), into.path(_table_name(day.date)), "zstd")

    def table(self, held: HeldDays, date: datetime.date) -> pa.Table:
        return feather.read_table(held.root / _table_name(date), memory_map=False)

    def run_names(self, dates: list[datetime.date]) -> list[str]:
        summaries = map(summary_name, self.summarising.wanted if self.summarising else ())
        return [AREAS, _SHAPES, *summaries]

    def _shapes(self) -> AreaShapes:
        areas, grid, shares = self.areas, self.plan.dataset.grid, self._shares.tocoo()
        size = len(areas.names), len(grid.latitude) if grid else 1
        by_cell = sparse.csr_array(
            (shares.data, (shares.row, self.targets.cells[shares.col])), size
        )
        polygons, owners = np.empty(0, object), np.empty(0, int)
        if areas.polygons:
            polygons = areas.polygons.in_degrees()
            drawn = np.array([polygon is not None for polygon in polygons])
            owners = areas.names.searchsorted(areas.polygons.names[drawn])
            polygons = polygons[drawn]
        weighted = bool((areas.weights != 1).any())
        return AreaShapes(areas.names, self.centres.T, by_cell, weighted, polygons, owners)

    def stage_run(self, held: HeldDays, into: Delivery) -> None:
        days = ((self.plan.label(date), self.table(held, date)) for date in held.dates)
        into.csv(AREAS, (dated(_beside(self.labels, table), date) for date, table in days))
        self._shapes().write(into.path(_SHAPES))
        if self.summarising:
            self._stage_summaries(held, self.summarising.of(held), into)

    def calendars(self, held: HeldDays, summariser: Summariser) -> Calendars:
        present = [self.table(held, date)["Weight"].to_numpy() > 0 for date in held.dates]
        return Calendars(summariser, np.array(present))

    def _stage_summaries(self, held: HeldDays, summariser: Summariser, into: Delivery) -> None:
        calendars = self.calendars(held, summariser)
        keys = {name: calendars.keys(name) for name in calendars.windows}
        if not summariser.output.points:  # or else the points' summaries have said as much
            summariser.warn_of_gaps(calendars.windows)
        for name in summariser.wanted.keys() - keys.keys():
            log.warning("no %s: too few consecutive years, or days in a period", summary_name(name))
        results: dict[str, Columns] = {}
        for name, (_, units) in keys.items():
            columns = summariser.describe(name, np.full((1, 1), np.nan))
            results[name] = {column: np.full(len(units), np.nan, np.float32) for column in columns}
        describe = (self._drawn if self.means.with_marginals else self._of_means)(held, summariser)
        windows = max(summariser.periods(held.dates), 1)
        blocks = list(calendars.blocks(max(_DRAWN_ELEMENTS // (1024 * windows), 1)))
        with ThreadPoolExecutor(summariser.threads) as pool:
            for block, described in zip(blocks, pool.map(describe, blocks), strict=True):
                for name, columns in described.items():
                    for column, values in columns.items():
                        results[name][column][block.rows[name]] = values
        for name, (spans, units) in keys.items():
            into.csv(summary_name(name), [self.keyed(spans, units, pa.table(results[name]))])

    def keyed(self, spans: pa.Table, units: np.ndarray, values: pa.Table) -> pa.Table:
        """The dates, `Area`, `Days`, and then the values."""
        if "Days" in spans.column_names:
            values, spans = values.add_column(0, "Days", spans["Days"]), spans.drop(["Days"])
        return side_by_side(spans, _beside(self.labels.take(units), values))

    def _drawn(self, held: HeldDays, summariser: Summariser) -> Describe:
        shocks, (xyz, places) = summariser.shocks(0, 0), self.targets.places
        errors, by_location = shocks.errors, self._shares.tocoo()
        weights = sparse.csr_array(
            (by_location.data, (by_location.row, places[by_location.col])),
            (len(self.areas.names), len(xyz)),
        )
        shares = Shares(*(weights @ at_places for at_places in errors.shares(xyz)))
        coherence = self._coherence(summariser, weights)

        def describe(block: UnitBlock) -> dict[str, Columns]:
            paths = [held.root / _marginals_name(held.dates[day]) for day in block.days]
            marginals = stored_rows(paths, block.units)
            factors = _persistent_factors(marginals, coherence[block.units], errors)
            draws = summariser.draws(
                marginals[..., :MARGINAL_WIDTH],
                shares.take(block.units).scaled(factors),
                shocks.on(block.days),
                block.windows,
            )
            return {name: summariser.describe(name, values) for name, values in draws.items()}

        return describe

    def _coherence(self, summariser: Summariser, weights: sparse.csr_array) -> np.ndarray:
        """`PersistentError.coherence` for each area, from its `weights` on the places. It is NaN
        for an area that takes its points' share: one of a single place, or any if the monitors
        are too few."""
        result = np.full(weights.shape[0], np.nan)
        several = np.flatnonzero(np.diff(weights.indptr) > 1)
        if len(several) and (in_space := summariser.persistence.in_space(summariser.held)):
            for rows in np.array_split(several, len(several) // _BLOCK + 1):
                with threadpool_limits(1):
                    result[rows] = in_space.coherence(Groups(self.targets.places[0], weights[rows]))
        return result

    def _of_means(self, held: HeldDays, summariser: Summariser) -> Describe:
        """For a model without joint errors."""
        means = np.array([self.table(held, date)["Prediction"].to_numpy() for date in held.dates])

        def describe(block: UnitBlock) -> dict[str, Columns]:
            statistics = summariser.of_values(means[np.ix_(block.days, block.units)], block.windows)
            return {name: {"Prediction": values} for name, values in statistics.items()}

        return describe


def _persistent_factors(
    marginals: np.ndarray, coherence: np.ndarray, errors: TemporalCorrelation
) -> np.ndarray:
    """Each area's persistent share over its points', from `marginals` (days, areas, width).

    The area's persistent variance is the points' share, times the square of their mean sd, times
    the coherence. Shares are of what the model's own persistent term leaves.
    """
    days = np.maximum(spread(marginals), 1e-30)
    ratio, modelled = (np.average(marginals[..., k], 0, days) for k in (SD_RATIO, MODEL_SHARE))
    left = (1 - errors.trust * errors.model_share) / np.maximum(1 - errors.trust * modelled, 1e-3)
    return np.nan_to_num(coherence * ratio**2 * left, nan=1.0)


def summary_name(stem: str) -> str:
    return f"RESULTS/{stem}_Areas.csv"


def _beside(labels: pa.Table, values: pa.Table) -> pa.Table:
    """The species comes last, as in the points' files."""
    return side_by_side(labels.select([0]), values, labels.drop(["Area"]))


def _table_name(date: datetime.date) -> str:
    return stored_name(date, "areas.arrow")


def _marginals_name(date: datetime.date) -> str:
    return stored_name(date, "areas.npy")
