"""All that there is to map in a run, on one chart."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree
from threadpoolctl import threadpool_limits

from downscaler.geometry.recovery import LatticeError, recover_lattice
from downscaler.geometry.sphere import to_xyz
from downscaler.outputs.views import MONITORS
from downscaler.reporting.mapping.chart import MapChart
from downscaler.reporting.mapping.daily import Days
from downscaler.reporting.mapping.periods import period_sheets
from downscaler.reporting.mapping.places import MapPlaces
from downscaler.reporting.mapping.sheets import Sheet, sampled
from downscaler.reporting.run_folder import RunFolder

_FARTHEST_KM = 800


@dataclass(frozen=True, eq=False)
class Atlas:
    run: RunFolder

    @cached_property
    def chart(self) -> MapChart:
        """The grid's, or else one around the monitors and the locations near them."""
        run = self.run
        views = map(run.view, sampled(run.dates, run.dates[-1]))
        layers = [(name, layer) for view in views for (name, _), layer in view.items()]
        at_cells = (run.config["prediction"] or {}).get("locations") == "grid"
        gridded = (layer for name, layer in layers if at_cells or name == "CMAQ")
        grids = list(filter(run.is_shared, gridded))
        if grids:
            with suppress(LatticeError), threadpool_limits(1):
                return MapChart.of_grid(recover_lattice(*grids[0].places.T))
        every = np.vstack(list({id(layer.places): layer.places for _, layer in layers}.values()))
        monitors = np.vstack([layer.places for name, layer in layers if name == MONITORS])
        if len(monitors):
            every = every[KDTree(to_xyz(*monitors.T)).query(to_xyz(*every.T))[0] < _FARTHEST_KM]
        return MapChart.around(np.unique(every, axis=0))

    @cached_property
    def days(self) -> dict[str, Days]:
        return {species: Days(self.run, self.chart, species) for species in self.run.species}

    @cached_property
    def sheets(self) -> list[Sheet]:
        """Those that have any value, with the results before the grid."""
        run, areas = self.run, None
        if run.areas:
            areas = MapPlaces.of_areas(self.chart, run.areas, run.config["areas"].get("by"))
        every = self.days.values()
        sheets = [days.areas(areas) if areas else None for days in every]
        sheets += [*(days.points for days in every), *period_sheets(run, self.chart, areas)]
        off_grid = (days for days in every if not (days.points and days.points.places.are_cells))
        sheets += [days.grid for days in off_grid]
        return [sheet for sheet in sheets if sheet and sheet.scales]
