"""Synthetic PM2.5: a grid that misses part of it, a satellite that sees that part, and sensors."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from projects import Project
from scipy.ndimage import gaussian_filter, map_coordinates

import downscaler

SOUTH, WEST, SPAN, FINE = 35.0, -100.0, 8.0, 160
FIRST = "2021-07-01"


@dataclass
class World:
    project: Project
    days: int = 6
    seed: int = 0

    def __post_init__(self):
        self.rng, self.dates = (
            np.random.default_rng(self.seed),
            pd.date_range(FIRST, periods=self.days),
        )
        self.modelled = self.field(10) + self.rng.normal(0, 0.5, (self.days, 1, 1))
        self.hidden = self.field(5)
        self.roots = 3.3 + 0.45 * self.modelled + 0.3 * self.hidden + 0.15 * self.field(15)[:1]
        self.save("grid.csv", self.cells((3.1 + 0.5 * self.modelled) ** 2, 40))

    def field(self, cells):
        noise = gaussian_filter(
            self.rng.normal(size=(self.days, FINE, FINE)), (0, cells, cells), mode="wrap"
        )
        return noise / noise.std()

    def at(self, values, north, east):
        where = (np.array([north - SOUTH, east - WEST]) / SPAN * FINE) - 0.5
        places = pd.DataFrame(
            {"site": range(len(north)), "lat": north.round(5), "lon": east.round(5)}
        )
        rows = pd.DataFrame({"date": self.dates}).merge(places, how="cross")
        return rows.assign(
            value=np.ravel(
                [map_coordinates(field, where, order=1, mode="nearest") for field in values]
            )
        )

    def cells(self, values, side):
        steps = SPAN * (np.arange(side) + 0.5) / side
        north, east = (
            axis.ravel() for axis in np.meshgrid(SOUTH + steps, WEST + steps, indexing="ij")
        )
        return self.at(values, north, east).drop(columns="site")

    def readings(self, count, noise=0.08):
        north, east = self.rng.uniform(0.05, SPAN - 0.05, (2, count))
        rows = self.at(self.roots, SOUTH + north, WEST + east)
        return rows.assign(
            value=((rows["value"] + self.rng.normal(0, noise, len(rows))) ** 2).round(2)
        )

    def monitors(self, count=60, held_out=150):
        self.save("stations.csv", self.readings(count))
        self.save("held.csv", self.readings(held_out))

    def sensors(self, count, slope=1.6, bias=0.0, broken=0.02):
        rows = self.readings(count, 0.2)
        values = bias + slope * rows["value"]
        rows["value"] = values.mask(
            rows["site"] < broken * count, self.rng.uniform(0, 300, len(rows))
        )
        self.save("sensors.csv", rows)
        return {"networks": {"sensors": {"path": "sensors.csv"}}}

    def satellite(self, missing=0.6, useful=True):
        """On a lattice of its own. Clouds come in patches."""
        seen = self.hidden + 0.3 * self.modelled if useful else self.field(1)
        rows, clouds = self.cells(0.2 + 0.1 * seen, 56), self.cells(self.field(8), 56)["value"]
        rows["value"] += self.rng.normal(0, 0.02, len(rows))
        self.save(
            "aod.csv", rows.assign(value=rows["value"].mask(clouds < clouds.quantile(missing)))
        )
        return {"proxies": {"aod": {"path": "aod.csv"}}}

    def save(self, name, rows):
        rows.round({"value": 4}).to_csv(self.project.folder / name, index=False)

    def fit(self, overwrite=True, **sections):
        keys = {"model": {"name": "fusion", "transform": "sqrt"}, "mcmc": {"draws": 60, "burn": 20}}
        result = downscaler.fit(self.project.config(**keys | sections), overwrite=overwrite)
        assert not result.failed
        return result

    def scores(self, **sections):
        return self.fit(validation={"path": "held.csv"}, **sections).scores.iloc[0]
