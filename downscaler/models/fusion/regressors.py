"""From a day's grid, covariates and proxies to what the model knows of any place."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from downscaler.covariates.gaps import filled, smoothed
from downscaler.covariates.sites import Sites
from downscaler.geometry.lattice import Lattice
from downscaler.geometry.sphere import to_degrees
from downscaler.models.base import Day, Domain
from downscaler.models.regressors import Regressors
from downscaler.stats.vecchia.covariance import Places

_SMOOTHING_CELLS = (1.0, 3.0, 9.0)
_FURTHEST_SDS = 8.0  # a regressor is held within these, so that one outlying cell can't run away


@dataclass(frozen=True)
class Terms:
    """The raw columns are: the grid's, the covariates, then three for each proxy."""

    regressors: Regressors
    domain: Domain

    @property
    def grid(self) -> list[str]:
        """The cell's value; and then how far it is above the day's level, and its surroundings."""
        widths = _SMOOTHING_CELLS if self.domain.lattice else ()
        scales = [f"grid_over_{cells:g}_cells" for cells in widths]
        return ["grid", "grid_over_day", *scales] if self.regressors.proxy else []

    @property
    def names(self) -> list[str]:
        """Of the standardised design."""
        main = [*self.grid, *self.regressors.covariates]
        kinds = ("", "_detail", "_gap", "_gap_grid")
        return ["intercept", *main, *(p + kind for p in self.domain.proxies for kind in kinds)]

    @property
    def optional(self) -> np.ndarray:
        """Which of `names` belong to a further proxy, and so may be shrunk to zero."""
        return np.arange(len(self.names)) >= len(self.names) - 4 * len(self.domain.proxies)


@dataclass(frozen=True, eq=False)
class DayTerms:
    """The terms of one day, whose smoothed and filled grids are computed once."""

    terms: Terms
    day: Day

    @cached_property
    def _field(self) -> np.ndarray:
        return self.terms.regressors.field(self.day)

    @cached_property
    def _smoothed(self) -> list[np.ndarray]:
        lattice = self.terms.domain.lattice
        if not (lattice and self.terms.regressors.proxy):
            return []
        return [smoothed(self._field, lattice, cells) for cells in _SMOOTHING_CELLS]

    @cached_property
    def _rasters(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        lattices = self.terms.domain.proxies
        return {
            name: filled(self._scaled(field), lattice)
            for name, field in self.day.proxies.items()
            if isinstance(lattice := lattices[name], Lattice)
        }

    def _scaled(self, values: np.ndarray) -> np.ndarray:
        """A satellite's values may be a little below zero."""
        name = self.terms.regressors.transforms.grid
        return values if name == "none" else np.sign(values) * np.sqrt(abs(values))

    def raw(self, sites: Sites) -> np.ndarray:
        """The regressors before they are standardised, (sites, raw columns). They are NaN where a
        proxy has nothing to say.
        """
        main = self.terms.regressors.main_design(self.day, self._field, sites)[:, 1:]
        columns = list(main.T)
        columns[1:1] = [columns[0] - smooth[sites.cells] for smooth in self._smoothed]
        for name in self.terms.domain.proxies:
            columns += self._proxy(name, sites)
        return np.column_stack([np.empty((len(sites), 0)), *columns])

    def _proxy(self, name: str, sites: Sites) -> list[np.ndarray]:
        """Its smooth part, its cell's own detail, and the gap."""
        from scipy.ndimage import map_coordinates

        lattice, none = self.terms.domain.proxies[name], np.full(len(sites), np.nan)
        if isinstance(lattice, str):
            values = self._scaled(sites.covariates[lattice])
            return [values, none, np.isnan(values).astype(float)]
        if name not in self._rasters:
            return [none, none, np.ones(len(sites))]
        if ("proxy", name) not in sites.cache:
            latitude, longitude = to_degrees(sites.xyz)
            positions = np.nan_to_num(
                lattice.chart(latitude, longitude), nan=-1e6, posinf=-1e6, neginf=-1e6
            )
            sites.cache["proxy", name] = lattice.locate(latitude, longitude), positions
        (cells, positions), (whole, gap) = sites.cache["proxy", name], self._rasters[name]
        # Beyond the proxy's own edge, it fades as in any other gap.
        ends = np.array(lattice.shape)[:, None] - 0.5
        beyond = np.linalg.norm(positions - np.clip(positions, -0.5, ends), axis=0)
        share = np.exp(-((np.minimum(beyond, 100) / 3) ** 2))
        smooth, missing = (
            map_coordinates(raster, positions, order=1, mode="nearest") for raster in (whole, gap)
        )
        at_cells = whole[lattice.rows[cells], lattice.columns[cells]]
        detail = self._scaled(self.day.proxies[name][cells]) - at_cells
        middle = whole.mean()
        return [
            middle + share * (smooth - middle),
            np.where(cells >= 0, detail, np.nan),
            1 - share * (1 - missing),
        ]


@dataclass(frozen=True)
class Scales:
    """Take raw columns, and the transformed readings, to a mean of 0 and an sd of 1."""

    centre: np.ndarray
    spread: np.ndarray
    value_centre: float
    value_spread: float
    proxies: int
    grid: int  # of the raw columns

    @classmethod
    def of(cls, terms: Terms, raw: Sequence[np.ndarray], values: np.ndarray) -> "Scales":
        """From some days' `raw` columns, and the reference's transformed `values`, (readings,).

        Columns get their mean and sd, but all the grid's share the sd of its first. The values get
        their median, and half the distance from their 16% to their 84% quantile.
        """
        columns = np.ma.masked_invalid(np.vstack(raw))
        centre, spread = columns.mean(axis=0).filled(0.0), columns.std(axis=0).filled(0.0)
        spread = np.where(spread > 1e-9 * abs(centre), spread, np.inf)
        low, middle, high = np.quantile(values, [0.16, 0.5, 0.84])
        width = (high - low) / 2 or values.std() or abs(middle) or 1.0
        grid = max(len(terms.grid) - 1, 0)
        spread[:grid] = spread[:1]
        return cls(centre, spread, float(middle), float(width), len(terms.domain.proxies), grid)

    def level(self, raw: np.ndarray) -> float | None:
        """The grid's standardised mean over the rows of `raw`, or None with no grid or no rows."""
        if not (self.grid and len(raw)):
            return None
        return float((raw[:, 0].mean() - self.centre[0]) / self.spread[0])

    def places(self, xyz: np.ndarray, raw: np.ndarray, level: float | None) -> Places:
        """The places `xyz`, (places, 3) in km, with xt of equation (1) from their `raw` columns.

        The design is (places, len(`Terms.names`)). `level` is the day's.
        """
        scores = np.nan_to_num((raw - self.centre) / self.spread)
        main = raw.shape[1] - 3 * self.proxies
        scores[:, main:] = np.clip(scores[:, main:], -_FURTHEST_SDS, _FURTHEST_SDS)
        feature = scores[:, 0] if self.grid else np.zeros(len(xyz))
        columns, gaps = [np.ones(len(xyz)), *scores[:, :main].T], raw[:, main + 2 :: 3]
        if self.grid:
            columns.insert(2, feature - (feature if level is None else level))
        if self.grid > 1:
            feature = feature - scores[:, 1]
        for first in range(main, raw.shape[1], 3):
            gap = raw[:, first + 2] - self.centre[first + 2]
            columns += [scores[:, first], scores[:, first + 1], gap, gap * feature]
        seen = self.centre[main + 2 :: 3] < 1  # one that no reading ever met has no gap to widen
        gap = gaps[:, seen].mean(axis=1) if seen.any() else np.zeros(len(xyz))
        return Places(xyz, feature, gap, np.column_stack(columns))

    def standard(self, transformed: np.ndarray) -> np.ndarray:
        """Transformed readings on the standardised scale, in the same shape."""
        return (transformed - self.value_centre) / self.value_spread
