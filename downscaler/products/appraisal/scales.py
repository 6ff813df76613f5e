"""The exploratory analysis of Guan et al. (section 4.1), which needs only the inputs.

Each observed species is regressed on every modelled one, split into bands of frequency
(equation 11). The variograms are of that regression's residuals.
"""

import datetime
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from threadpoolctl import threadpool_limits

from downscaler.covariates.frequencies import Frequencies
from downscaler.fitting.plan import Plan
from downscaler.geometry.sphere import span_km
from downscaler.models.base import Day, layer_name
from downscaler.products.base import Delivery, Product, Rows
from downscaler.products.days import HeldDays
from downscaler.run_log import RunLogger
from downscaler.stats.covariances.variogram import empirical, exponential
from downscaler.stats.distributions.transforms import TRANSFORMS, TransformName
from downscaler.stats.regression.least_squares import LeastSquares, least_squares

log = RunLogger(__name__)

BANDS, VARIOGRAMS = "TABLES/species_bands.csv", "TABLES/species_variograms.csv"
_WIDTH = np.pi / 5  # in radians a cell: ten bands reach 2π, but no wave is beyond the eighth
_BINS = 15  # to half the monitors' span, and narrowest at short distances


@dataclass(frozen=True)
class SpeciesScales(Product):
    plan: Plan

    def run_names(self, dates: list[datetime.date]) -> list[str]:
        return [BANDS] * self._has_grids + [VARIOGRAMS]

    def stage_run(self, held: HeldDays, into: Delivery) -> None:
        if not (readings := list(self._readings())):
            return
        days, xyz, species, values, regressors = map(np.concatenate, zip(*readings, strict=True))
        usable = np.isfinite(values) & np.isfinite(regressors).all(axis=1)
        tables: dict[str, Rows] = {BANDS: [], VARIOGRAMS: []}
        for number, name in enumerate(self.plan.dataset.species):
            kept = usable & (species == number)
            with threadpool_limits(1):
                fit = least_squares(regressors[kept], values[kept])
            if fit is None:
                log.info(f"{name} has too few readings for its bands or variogram")
                continue
            tables[BANDS] += self._band_rows(name, fit) if self._has_grids else []
            tables[VARIOGRAMS] += _variogram_rows(name, days[kept], xyz[kept], fit.residuals)
        for name, rows in tables.items():
            if rows:
                into.small_table(name, rows)

    @property
    def _has_grids(self) -> bool:
        dataset = self.plan.dataset
        return all(dataset.store_of(name) is not None for name in dataset.species)

    @cached_property
    def _waves(self) -> tuple[Frequencies, dict[int, np.ndarray]]:
        """With the waves that are in each band, from 0, that has any."""
        assert self.plan.dataset.domain.lattice
        waves = Frequencies(self.plan.dataset.domain.lattice, "folded", False)
        bands = (waves.shares * waves.highest / _WIDTH + 1e-9).astype(int)
        return waves, {band: bands == band for band in np.unique(bands).tolist()}

    def _readings(self) -> Iterator[tuple[np.ndarray, ...]]:
        plan = self.plan
        for whole in plan.monitored_days():
            day = whole.take(np.flatnonzero(~plan.unfitted[plan.rows(whole.date)]))
            day = day.take(day.order)
            if not len(day.values):
                continue
            try:
                regressors = self._regressors(day)
            except ValueError:  # a grid that can't be transformed; its day fails in its own right
                continue
            assert day.monitors.species is not None
            values = _transformed(plan.settings.transform.stations, day.values)
            number = np.full(len(values), day.date.toordinal())
            yield number, day.monitors.xyz, day.monitors.species, values, regressors

    def _regressors(self, day: Day) -> np.ndarray:
        """With no grids to split, the model's own columns stand in for the bands."""
        dataset, settings, sites = self.plan.dataset, self.plan.settings, day.monitors
        if not self._has_grids:
            paired = (day.covariate(name, sites) for name in dataset.paired_columns)
            further = (day.covariate(name, sites) for name in settings.covariate_names)
            scaled = [_transformed(settings.transform.grid, column) for column in paired]
            return np.column_stack([*scaled, *further]).astype(float)
        (waves, bands), forward = self._waves, TRANSFORMS[settings.transform.grid].forward
        fields = (forward(day.layers[layer_name(name)].astype(float)) for name in dataset.species)
        return np.hstack([waves.split(field, bands.values(), sites.cells) for field in fields])

    def _band_rows(self, observed: str, fit: LeastSquares) -> Rows:
        dataset = self.plan.dataset
        cell_km = dataset.domain.resolution_km or np.nan
        terms = [(name, band) for name in dataset.species for band in self._waves[1]]
        return [
            {
                "observed": observed,
                "modelled": modelled,
                "band": band + 1,
                "shortest_km": 2 * np.pi * cell_km / (_WIDTH * (band + 1)),
                "longest_km": 2 * np.pi * cell_km / (_WIDTH * band) if band else None,
                "slope": slope,
                "standardised": slope * spread,
                "readings": len(fit.residuals),
            }
            for (modelled, band), slope, spread in zip(terms, fit.slopes, fit.spreads, strict=True)
        ]


def _transformed(name: TransformName, values: np.ndarray) -> np.ndarray:
    """NaN for a zero, if it has no logarithm."""
    known, scaled = values > 0 if name == "log" else ~np.isnan(values), np.full(len(values), np.nan)
    scaled[known] = TRANSFORMS[name].forward(values[known])
    return scaled


def _variogram_rows(species: str, days: np.ndarray, xyz: np.ndarray, residuals: np.ndarray) -> Rows:
    edges, starts = span_km(xyz) / 2 * np.linspace(0, 1, _BINS + 1) ** 2, np.diff(days).nonzero()[0]
    fields = zip(np.split(xyz, starts + 1), np.split(residuals, starts + 1), strict=True)
    binned = empirical(fields, edges)
    fit = exponential(binned)
    shared = {"nugget": fit.nugget, "partial_sill": fit.partial_sill, "range_km": fit.range_km}
    bins = zip(binned.distances, binned.pairs, binned.semivariances, fit.curve, strict=True)
    names = ("distance_km", "pairs", "semivariance", "fitted")
    return [{"species": species} | dict(zip(names, row, strict=True)) | shared for row in bins]
