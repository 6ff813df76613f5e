"""A finished run's files, as the report reads them."""

import json
import re
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv, feather

from downscaler.errors import InputError
from downscaler.inputs.units import parse_pollutant
from downscaler.outputs.area_shapes import AREA_SHAPES, AreaShapes
from downscaler.outputs.csv_text import as_given
from downscaler.outputs.views import GEOMETRY, Layer, Layers, read_view, view_name

_LABELS = ("date", "species", "other", "observed", "modelled", "season", "Species", "line")
# The columns of results that are not labels. A user's label can't have one of the first names.
_NUMBERS = (
    "Latitude|Longitude|Prediction|Uncertainty|Median|Lower|Upper|Days|(Quantile|Exceedance)_.*"
    "|(Additive|Multiplicative)_Bias(_SD)?"
)
_HELD_OUT = "|Observed|CRPS|Exceeded_.*"


@dataclass(frozen=True)
class RunFolder:
    """`state` is the name of its hidden folder."""

    root: Path
    state: str

    def needed(self, name: str) -> Path:
        if not (self.root / name).is_file():
            raise InputError(
                f"{self.root / name} is missing. Run the fit again, which restores it."
            )
        return self.root / name

    @cached_property
    def record(self) -> dict[str, Any]:
        return json.loads(self.needed("run.json").read_bytes())

    @cached_property
    def compared(self) -> dict[str, "RunFolder"]:
        """The runs of a comparison, by model."""
        folders = self.record.get("models", {})
        return {name: RunFolder(self.root / folder, self.state) for name, folder in folders.items()}

    def names(self, prefix: str, suffix: str = ".csv") -> list[str]:
        files = self.record["files"]
        return [name for name in files if name.startswith(prefix) and name.endswith(suffix)]

    def table(self, name: str) -> pd.DataFrame:
        labels = dict.fromkeys(_LABELS, str)
        return pd.read_csv(
            self.needed(name), dtype=labels, keep_default_na=False, na_values=["NaN", ""]
        )

    def results(self, name: str) -> pd.DataFrame:
        """A table of values at places, with each label as the user gave it."""
        path, lines = self.needed(name), csv.ParseOptions(newlines_in_values=True)
        numbers = re.compile(_NUMBERS + _HELD_OUT * name.startswith("VALIDATION/"))
        try:
            with path.open(encoding="utf-8") as file:
                header = pd.read_csv(file, nrows=0).columns
            types = dict.fromkeys(header, pa.string())
            types |= dict.fromkeys(filter(numbers.fullmatch, header), pa.float64())
            table = csv.read_csv(path, None, lines, csv.ConvertOptions(column_types=types))
        except ValueError as error:
            raise InputError(f"{path} is spoilt ({error}). Run the fit again.") from None
        texts = {title: as_given(table[title]) for title in types if types[title] == pa.string()}
        return pa.table({title: texts.get(title, table[title]) for title in types}).to_pandas()

    def _stored_name(self, date: str, ending: str = "arrow") -> str:
        return f"{self.state}/days/{_day(date)}.{ending}"

    def stored(self, date: str, ending: str = "arrow") -> pd.DataFrame:
        path = self.needed(self._stored_name(date, ending))
        return feather.read_table(path, memory_map=False).to_pandas()

    def areas_on(self, date: str, species: str) -> pd.DataFrame:
        rows = self.stored(date, "areas.arrow")
        return rows[self.species.index(species) :: len(self.species)]

    @property
    def summaries(self) -> list[str]:
        """The files of design values and summaries."""
        starts = product(("RESULTS/", "VALIDATION/"), ("DesignValues", "Summary_"))
        return [name for folder, start in starts for name in self.names(folder + start)]

    def predictions(self, date: str) -> pd.DataFrame | None:
        """The day's table, or a validation's held-out rows; None if the user has removed it."""
        if (self.root / self._stored_name(date)).is_file():
            return self.stored(date)
        name = f"RESULTS/Predictions_{date}.csv"
        return self.results(name) if (self.root / name).is_file() else None

    def first_table(self, prefix: str, suffix: str = ".csv") -> pd.DataFrame | None:
        """With folds, the first fold's."""
        names = self.names(prefix, suffix)
        return self.table(names[0]) if names else None

    @cached_property
    def days(self) -> pd.DataFrame:
        return self.table("days.csv")

    @cached_property
    def dates(self) -> list[str]:
        """Of the days that succeeded, as the results write them."""
        return list(self.days["date"][self.days["status"] != "failed"])

    @property
    def config(self) -> dict[str, Any]:
        return self.record["config"]

    @property
    def species(self) -> list[str]:
        """One with no name, unless there are several."""
        return list(self.config["model"].get("species") or [""])

    @property
    def at_monitors(self) -> bool:
        """Whether the predictions are there, so that a monitor's dot would hide one."""
        config = self.config
        return bool(config["validation"]) or config["prediction"]["locations"] == "stations"

    def stem(self, name: str, species: str) -> str:
        """Of a figure's file. A species goes by its number, since its name may be any text."""
        return f"{name}_{self.species.index(species) + 1}" if species else name

    def pollutant(self, species: str) -> str | None:
        if species:
            return parse_pollutant(species)
        return self.record.get("pollutant") or self.config["output"].get("pollutant")

    @cached_property
    def areas(self) -> AreaShapes | None:
        if not self.config.get("areas") or self.config["validation"]:
            return None
        return AreaShapes.read(self.needed(f"{self.state}/{AREA_SHAPES}"))

    @property
    def step(self) -> str:
        return "year" if self.config["annual"] else "day"

    @property
    def units(self) -> str:
        units = self.record["units"] or "monitors' units"
        return "µg/m³" if units == "ug/m3" else units

    def times(self, dates: Any) -> Any:
        """For an axis."""
        return np.asarray(dates, dtype=int if self.step == "year" else "datetime64[D]")

    @cached_property
    def geometry(self) -> dict[str, np.ndarray]:
        with np.load(self.needed(f"{self.state}/{GEOMETRY}")) as arrays:
            return dict(arrays)

    def view(self, date: str) -> Layers:
        return read_view(self.needed(f"{self.state}/{view_name(_day(date))}"), self.geometry)

    def is_shared(self, layer: Layer) -> bool:
        """Whether every day has its places."""
        return any(layer.places is places for places in self.geometry.values())

    @cached_property
    def held_out(self) -> pd.DataFrame:
        parts = (self.stored(date).assign(date=date) for date in self.dates)
        return pd.concat(parts, ignore_index=True)


def _day(date: str) -> str:
    """A year is stored under its first day."""
    return date if "-" in date else f"{date}-01-01"
