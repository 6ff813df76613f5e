"""The sheets of a run's days: its monitors, its predictions, its areas and its grid."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from downscaler.outputs.views import MONITORS, Layer
from downscaler.reporting.mapping.chart import MapChart
from downscaler.reporting.mapping.places import POSITION, MapPlaces, picked
from downscaler.reporting.mapping.sheets import MapColumns, Sheet, columns_at, columns_of, sampled
from downscaler.reporting.run_folder import RunFolder

Reader = Callable[[str], MapColumns]

_INPUTS = (MONITORS, "CMAQ")


@dataclass(frozen=True, eq=False)
class Days:
    """Of one species."""

    run: RunFolder
    chart: MapChart
    species: str

    @cached_property
    def _readings(self) -> dict[str, pd.DataFrame]:
        return {date: self._from_view(date, [MONITORS]) for date in self.run.dates}

    @cached_property
    def featured(self) -> str:
        """The day with the highest total of readings."""
        return max(self._readings, key=lambda date: self._readings[date][MONITORS].sum())

    @cached_property
    def _sampled(self) -> list[str]:
        return sampled(self.run.dates, self.featured)

    @cached_property
    def monitors(self) -> Sheet:
        places = MapPlaces.of(self.chart, self._readings.values())
        return self._sheet("", MONITORS, places, lambda on: columns_at(places, self._readings[on]))

    @cached_property
    def grid(self) -> Sheet | None:
        model = self._model(self.featured)
        if not (model and self.run.is_shared(model)):
            return None
        places = MapPlaces(self.chart, model.places)
        return self._sheet("maps", "CMAQ's grid", places, self._model_at(places))

    @cached_property
    def points(self) -> Sheet | None:
        config = self.run.config
        results = {name for name, _ in self.run.view(self.featured)} - set(_INPUTS)
        if not (results and (config["validation"] or config["output"].get("points", True))):
            return None
        moving = config["validation"] or not self.grid
        places = MapPlaces.of(
            self.chart, map(self._table, self.run.dates if moving else self._sampled)
        )
        model = self._model_at(places)
        title = "At held-out monitors" if config["validation"] else "Predictions"
        return self._sheet(
            "maps", title, places, lambda date: columns_at(places, self._table(date)) | model(date)
        )

    def areas(self, places: MapPlaces) -> Sheet:
        shapes = self.run.areas
        assert shapes
        held = np.where(shapes.shares.sum(axis=1) > 0, 1, np.nan)

        def read(date: str) -> MapColumns:
            columns = columns_of(self.run.areas_on(date, self.species))
            model = self._model(date) if self.grid else None
            return columns | ({"CMAQ": held * (shapes.shares @ model.values)} if model else {})

        return self._sheet("areas" if self.points else "maps", "Areas", places, read)

    def _sheet(self, name: str, title: str, places: MapPlaces, read: Reader) -> Sheet:
        run, species = self.run, self.species
        beside = [(MONITORS, self._readings[date][MONITORS].to_numpy()) for date in self._sampled]
        name = run.stem(name, species)
        return Sheet(
            name, title, species, run.units, places, run.dates, read, self.featured, True, beside
        )

    def _table(self, date: str) -> pd.DataFrame:
        if (table := self.run.predictions(date)) is None:
            kept = [name for name, species in self.run.view(date) if species == self.species]
            return self._from_view(date, [name for name in kept if name not in _INPUTS])
        return table[table["Species"] == self.species] if self.species else table

    def _from_view(self, date: str, names: list[str]) -> pd.DataFrame:
        view = self.run.view(date)
        layers = {name: view[name, self.species] for name in names}
        places = next((layer.places for layer in layers.values()), np.empty((0, 2)))
        table = pd.DataFrame(places, columns=POSITION)
        return table.assign(**{name: layer.values for name, layer in layers.items()})

    def _model(self, date: str) -> Layer | None:
        return self.run.view(date).get(("CMAQ", self.species))

    def _model_at(self, places: MapPlaces) -> Reader:
        """The cell that holds each place; or in paired input, the place's own row."""
        lattice = self.chart.lattice
        cells = lattice.locate(*places.positions.T) if lattice else None

        def read(date: str) -> MapColumns:
            if not (model := self._model(date)):
                return {}
            if cells is not None and self.run.is_shared(model):
                return {"CMAQ": picked(model.values, cells)}
            return {"CMAQ": picked(model.values, places.rows_in(model.places))}

        return read
