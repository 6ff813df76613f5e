"""Synthetic species whose readings are any chosen function of their grids, for whole fits."""

import datetime

import numpy as np
import pandas as pd
from projects import Project

from downscaler.simulation.scene import Design, lambert_network

SHAPE, CELL_KM = (23, 27), 12.0


def waves_between(field, low, high):
    """The part of a field whose frequency, in radians a cell, is in [low, high)."""
    frequency = 2 * np.pi * np.hypot(*np.meshgrid(*map(np.fft.fftfreq, SHAPE), indexing="ij"))
    return np.fft.ifft2(np.fft.fft2(field) * ((low <= frequency) & (frequency < high))).real


class Planted(Project):
    @classmethod
    def write(cls, folder, observe, names="AB", days=5, sites=150, start="2020-07-01"):
        """`observe` takes a day's logged fields, which are white noise, to its logged readings."""
        rng = np.random.default_rng(0)
        design = Design(1, *SHAPE, CELL_KM, 5, 0.0, datetime.date(2020, 7, 1), 0)
        network, grids, readings = lambert_network(design, rng), [], []
        cells = pd.DataFrame({"Latitude": network.latitude, "Longitude": network.longitude})
        chosen = rng.choice(len(cells), sites, replace=False)
        for date in pd.date_range(start, periods=days):
            fields = {name: rng.normal(0, 0.3, SHAPE) for name in names}
            values = {name: np.exp(field.ravel()) for name, field in fields.items()}
            grids.append(cells.assign(Date=date, **values))
            readings += [
                cells.iloc[chosen].assign(
                    Date=date, Species=name, Value=np.exp(values.flat[chosen])
                )
                for name, values in observe(fields, rng).items()
            ]
        pd.concat(grids).to_csv(folder / "grid.csv", index=False)
        pd.concat(readings).to_csv(folder / "stations.csv", index=False)
        return cls(folder)

    def run(self, names="AB", draws=40, **keys):
        model = {"name": "multivariate", "transform": "log", "species": {n: n for n in names}}
        stations = {"path": "stations.csv", "columns": {"species": "Species"}}
        self.fit(model=model | keys, stations=stations, mcmc={"draws": draws, "burn": draws})
