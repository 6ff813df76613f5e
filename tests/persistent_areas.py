"""Synthetic readings with a persistent spatial effect, and the exact sd of areas' annual means."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.ndimage import map_coordinates
from scipy.spatial.distance import cdist

from downscaler.geometry.sphere import to_xyz

DAILY_SILL, DAILY_RANGE_KM, DAILY_NUGGET, PERSISTENT_SILL = 16.0, 400.0, 4.0, 6.0
SOUTH_WEST, SIDE_DEGREES = np.array([33.0, -92.0]), 8.0
COUNTIES_A_SIDE, COUNTIES_A_STATE, POINTS_A_COUNTY = 16, 4, 8


def exponential(sill, range_km, xyz):
    return sill * np.exp(-3 * cdist(xyz, xyz) / range_km)


@dataclass(frozen=True)
class Country:
    """Counties of about 50 km and states of about 200 km. Half the monitors are in towns."""

    range_km: float
    days: int
    sites: np.ndarray
    points: pd.DataFrame

    @classmethod
    def write(cls, folder, range_km, seed, monitors=300, days=120, bilinear=False):
        """The readings follow their cell's value, or with `bilinear`, the interpolated grid."""
        rng = np.random.default_rng(seed)
        sites = rng.uniform(0, SIDE_DEGREES, (monitors, 2))
        towns = sites[rng.integers(0, monitors // 8, monitors // 2)]
        sites[-len(towns) :] = towns + rng.normal(0, 0.12, towns.shape)
        sites = (SOUTH_WEST + sites).round(4)
        county = np.repeat(np.arange(COUNTIES_A_SIDE**2), POINTS_A_COUNTY)
        corner = np.column_stack(np.divmod(county, COUNTIES_A_SIDE))
        degrees = (corner + rng.random(corner.shape)) * SIDE_DEGREES / COUNTIES_A_SIDE
        points = pd.DataFrame((SOUTH_WEST + degrees).round(4), columns=["latitude", "longitude"])
        points["district"] = [f"C{number:03}" for number in county]
        points["region"] = [f"S{a}{b}" for a, b in corner // COUNTIES_A_STATE]
        country = cls(range_km, days, sites, points)

        dates = pd.date_range("2021-01-01", periods=days).strftime("%Y-%m-%d")
        lattice = SOUTH_WEST - 1 + np.argwhere(np.ones((21, 21))) / 2
        model = 50 + 8 * rng.normal(size=(days, len(lattice)))
        cells = np.round((sites - SOUTH_WEST + 1) * 2).astype(int).clip(0, 20) @ [21, 1]
        persistent, daily = map(np.linalg.cholesky, country.covariances(to_xyz(*sites.T)))
        followed = model[:, cells]
        if bilinear:
            where = (sites - SOUTH_WEST + 1).T * 2
            fields = model.reshape(days, 21, 21)
            followed = np.array(
                [map_coordinates(f, where, order=1, mode="nearest") for f in fields]
            )
        values = 5 + 0.9 * followed + persistent @ rng.normal(size=monitors)
        values += rng.normal(size=(days, monitors)) @ daily.T
        for name, where, table in (("stations", sites, values), ("grid", lattice, model)):
            rows = pd.DataFrame(np.tile(where, (days, 1)), columns=["Latitude", "Longitude"])
            rows = rows.assign(Date=dates.repeat(len(where)), Value=table.ravel().round(3))
            rows.to_csv(folder / f"{name}.csv", index=False)
        points.to_csv(folder / "points.csv", index=False)
        return country

    def covariances(self, xyz):
        identity = np.eye(len(xyz))
        return (
            exponential(PERSISTENT_SILL, self.range_km, xyz) + 1e-9 * identity,
            exponential(DAILY_SILL, DAILY_RANGE_KM, xyz) + DAILY_NUGGET * identity,
        )

    def exact_sd(self, by, fitted=None):
        """Of the error of each area's mean over the days, by dense algebra with the true
        covariances. The predictor kriges each day with its `fitted` parameters, from days.csv.
        Without them it is the best one, which kriges the sites' means."""
        count, members = len(self.sites), pd.get_dummies(self.points[by]).to_numpy(float)
        xyz = to_xyz(*np.vstack([self.sites, self.points[["latitude", "longitude"]]]).T)
        shares, (persistent, daily) = members / members.sum(axis=0), self.covariances(xyz)
        truth = persistent + daily / self.days

        def contrasts(covariance):
            """Each area's mean less its ordinary kriging from the sites."""
            system = np.pad(covariance[:count, :count], (0, 1), constant_values=1.0)
            system[-1, -1] = 0
            right = np.pad(covariance[:count, count:] @ shares, ((0, 1), (0, 0)), constant_values=1)
            return np.vstack([-np.linalg.solve(system, right)[:-1], shares])

        if fitted is None:
            mean = contrasts(truth)
        else:
            days = fitted[:: max(len(fitted) // 10, 1)].itertuples()
            mean = np.mean(
                [
                    contrasts(
                        exponential(day.sigma2_beta0, day.range_km, xyz)
                        + day.tau2 * np.eye(len(xyz))
                    )
                    for day in days
                ],
                axis=0,
            )
        return np.sqrt(np.einsum("ia,ia->a", mean, truth @ mean))
