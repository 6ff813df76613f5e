"""From a day's grid, proxies and covariates to their values at any place."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from downscaler.covariates.bilinear import Bilinear
from downscaler.covariates.gaps import filled, smoothed
from downscaler.covariates.sites import Sites
from downscaler.geometry.lattice import Lattice
from downscaler.models.base import Day, Domain
from downscaler.models.regressors import Regressors
from downscaler.stats.vecchia.covariance import Places

SMOOTHING_CELLS = (1.0, 3.0, 9.0)  # the sds of the surroundings that a cell is contrasted with
_FADE_CELLS = 3.0  # over which a proxy fades out beyond its own edge
_FURTHEST_SDS = 8.0  # a proxy is held within these, so that one outlying cell can't run away
_PROXY_COLUMNS = 3  # its smooth part, its detail and its gap


@dataclass(frozen=True)
class Terms:
    """What the model reads. `regressors` has the transforms and the grid, and no covariates."""

    regressors: Regressors
    covariates: tuple[str, ...]
    domain: Domain

    @property
    def grid(self) -> list[str]:
        """The grid's value; and then how far it is above the day's level, and its surroundings."""
        widths = SMOOTHING_CELLS if self.domain.lattice else ()
        scales = [f"grid_over_{cells:g}_cells" for cells in widths]
        return ["grid", "grid_over_day", *scales] if self.regressors.proxy else []

    @property
    def proxies(self) -> list[str]:
        """Four terms for each proxy."""
        kinds = "", "_detail", "_gap", "_gap_grid"
        return [proxy + kind for proxy in self.domain.proxies for kind in kinds]


@dataclass(frozen=True, eq=False)
class DayTerms:
    """The terms of one day, whose smoothed and filled grids are computed once. Every grid is
    interpolated bilinearly, at the monitors as at the targets."""

    terms: Terms
    day: Day

    @cached_property
    def _field(self) -> np.ndarray:
        return self.terms.regressors.field(self.day)

    @cached_property
    def _contrasts(self) -> np.ndarray:
        """The transformed grid, and how far it is above each smoothing of it: (cells, 4)."""
        field, lattice = self._field, self.terms.domain.lattice
        assert lattice
        above = (field - smoothed(field, lattice, cells) for cells in SMOOTHING_CELLS)
        return np.column_stack([field, *above])

    @cached_property
    def _rasters(self) -> dict[str, np.ndarray]:
        """Each proxy's smooth part, detail and gap, as (rows × columns, 3)."""
        rasters = {}
        for name, field in self.day.proxies.items():
            if isinstance(lattice := self.terms.domain.proxies[name], Lattice):
                smooth, gap = filled(values := self._scaled(field), lattice)
                detail = np.where(lattice.index >= 0, values[lattice.index] - smooth, 0.0)
                parts = smooth, np.nan_to_num(detail), gap
                rasters[name] = np.column_stack([part.ravel() for part in parts])
        return rasters

    def _scaled(self, values: np.ndarray) -> np.ndarray:
        """A satellite's values may be a little below zero."""
        name = self.terms.regressors.transforms.grid
        return values if name == "none" else np.sign(values) * np.sqrt(abs(values))

    def gridded(self, sites: Sites) -> np.ndarray:
        """The grid's columns and then the proxies', before they are standardised, as (sites,
        columns). They are NaN where a proxy has nothing to say.
        """
        if lattice := self.terms.domain.lattice:
            grid = Bilinear.of(lattice, sites, "grid").of_cells @ self._contrasts
        else:
            grid = self.terms.regressors.main_design(self.day, self._field, sites)[:, 1:]
        return np.hstack([grid, *(self._proxy(name, sites) for name in self.terms.domain.proxies)])

    def covariates(self, sites: Sites) -> np.ndarray:
        """The covariates as they are given, (sites, covariates), in single precision."""
        lattice, names = self.terms.domain.lattice, self.terms.covariates
        values = np.empty((len(sites), len(names)), np.float32)
        for at, name in enumerate(names):
            if lattice and name not in (sites.covariates.keys() | self.terms.domain.categories):
                values[:, at] = Bilinear.of(lattice, sites, "grid").of_cells @ self.day.layers[name]
            else:
                values[:, at] = self.day.covariate(name, sites)
        return values

    def _proxy(self, name: str, sites: Sites) -> np.ndarray:
        lattice, none = self.terms.domain.proxies[name], np.full(len(sites), np.nan)
        if isinstance(lattice, str):
            values = self._scaled(sites.covariates[lattice])
            return np.column_stack([values, none, np.isnan(values)])
        if name not in self._rasters:
            return np.column_stack([none, none, np.ones(len(sites))])
        between, raster = Bilinear.of(lattice, sites, f"proxy {name}"), self._rasters[name]
        within = np.exp(-((between.beyond / _FADE_CELLS) ** 2))[:, None]
        absent = np.array([raster[:, 0].mean(), 0.0, 1.0])
        return absent + within * (between.of_raster @ raster - absent)


@dataclass(frozen=True)
class Scales:
    """Take `DayTerms.gridded`, and the transformed readings, to a mean of 0 and an sd of about 1.
    The first `grid` columns are the grid's."""

    centre: np.ndarray
    sd: np.ndarray
    value_centre: float
    value_sd: float
    grid: int

    @classmethod
    def of(cls, terms: Terms, gridded: Sequence[np.ndarray], values: np.ndarray) -> "Scales":
        """From some days' columns, and the reference's transformed `values`, (readings,).

        Columns get their mean and sd, but all the grid's share the sd of its first. The values get
        their median, and half the distance from their 16% to their 84% quantile.
        """
        columns = np.ma.masked_invalid(np.vstack(gridded))
        centre, sd = columns.mean(axis=0).filled(0.0), columns.std(axis=0).filled(0.0)
        sd = np.where(sd > 1e-9 * abs(centre), sd, np.inf)
        low, middle, high = np.quantile(values, [0.16, 0.5, 0.84])
        width = (high - low) / 2 or values.std() or abs(middle) or 1.0
        grid = max(len(terms.grid) - 1, 0)
        sd[:grid] = sd[:1]
        return cls(centre, sd, float(middle), float(width), grid)

    def level(self, gridded: np.ndarray) -> float | None:
        """The grid's standardised mean over these rows, or None with no grid or no rows."""
        if not (self.grid and len(gridded)):
            return None
        return float((gridded[:, 0].mean() - self.centre[0]) / self.sd[0])

    def places(self, xyz: np.ndarray, gridded: np.ndarray, level: float | None) -> Places:
        """The places `xyz`, (places, 3) in km, with the intercept and the columns of `Terms.grid`
        and `Terms.proxies` as their design. `level` is the day's.
        """
        scores = np.nan_to_num((gridded - self.centre) / self.sd)
        grid, proxies = scores[:, : self.grid], scores.clip(-_FURTHEST_SDS, _FURTHEST_SDS)
        columns, feature = [np.ones(len(xyz)), *grid.T], np.zeros(len(xyz))
        if self.grid:
            columns.insert(2, grid[:, 0] - (grid[:, 0] if level is None else level))
            feature = grid[:, 0] - grid[:, 1] if self.grid > 1 else grid[:, 0]
        gaps = np.arange(self.grid + 2, gridded.shape[1], _PROXY_COLUMNS)
        for at in gaps:
            gap = gridded[:, at] - self.centre[at]
            columns += [proxies[:, at - 2], proxies[:, at - 1], gap, gap * feature]
        gaps = gaps[self.centre[gaps] < 1]  # one that no reading ever met has no gap to widen
        gap = gridded[:, gaps].mean(axis=1) if len(gaps) else np.zeros(len(xyz))
        return Places(xyz, feature, gap, np.column_stack(columns))

    def standard(self, transformed: np.ndarray) -> np.ndarray:
        """Transformed readings on the standardised scale, in the same shape."""
        return (transformed - self.value_centre) / self.value_sd
