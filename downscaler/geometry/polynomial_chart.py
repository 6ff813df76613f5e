"""A stand-in for an unnamed projection: a polynomial on a stereographic plane."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.polynomial import polyvander

from downscaler.geometry.sphere import EARTH_RADIUS_KM, to_xyz

BEND_KM = 5000.0  # map projections depart from a plane over about this distance
MAX_DEGREE = 12
ROUNDING_KM = 0.03  # the standard deviation that three decimals of a degree leave
BLOCK = 8192  # points at a time, so that their powers stay in the processor's cache


def tangent_frame(latitude: float, longitude: float) -> np.ndarray:
    """Unit vectors east, north and up at a place, as the rows of a (3, 3) array."""
    up = to_xyz(latitude, longitude) / EARTH_RADIUS_KM
    east = np.array([-np.sin(np.radians(longitude)), np.cos(np.radians(longitude)), 0.0])
    return np.stack([east, np.cross(up, east), up])


def to_plane(xyz: np.ndarray, frame: np.ndarray) -> np.ndarray:
    """Positions (n, 3) to stereographic km (n, 2), east and north of the frame's place."""
    local = xyz @ frame.T
    # The floor keeps the antipode finite.
    return 2 * local[:, :2] / np.maximum(1 + local[:, 2:] / EARTH_RADIUS_KM, 1e-9)


@dataclass(frozen=True, eq=False)
class PolynomialChart:
    """(row, column) = Σ coefficients[i, j] x^i y^j, with x and y in units of `scale_km`."""

    frame: np.ndarray
    scale_km: float
    coefficients: np.ndarray  # (degree + 1, degree + 1, 2)

    def __call__(
        self, latitude: np.ndarray, longitude: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        xyz = to_xyz(latitude, longitude)
        position = self.on_plane(to_plane(xyz.reshape(-1, 3), self.frame))
        return position[:, 0].reshape(xyz.shape[:-1]), position[:, 1].reshape(xyz.shape[:-1])

    def on_plane(self, plane_km: np.ndarray) -> np.ndarray:
        """Points (n, 2) of the plane to fractional (row, column), as (n, 2)."""
        size = len(self.coefficients)
        by_power_of_x = self.coefficients.reshape(size, -1).T
        position = np.empty_like(plane_km)
        for start in range(0, len(plane_km), BLOCK):
            x, y = plane_km[start : start + BLOCK].T / self.scale_km
            in_y = (by_power_of_x @ polyvander(x, size - 1).T).reshape(size, 2, -1)
            position[start : start + BLOCK] = np.einsum(
                "jkn,jn->nk", in_y, polyvander(y, size - 1).T
            )
        return position


@dataclass(frozen=True, eq=False)
class PositionSd:
    """The posterior standard deviation, in cells, of a fitted chart at points of its plane."""

    scale_km: float
    x_powers: np.ndarray
    y_powers: np.ndarray
    precision_root: np.ndarray

    def __call__(self, plane_km: np.ndarray) -> np.ndarray:
        terms = _terms(plane_km / self.scale_km, self.x_powers, self.y_powers)
        return np.linalg.norm(np.linalg.solve(self.precision_root.T, terms.T), axis=0)


def fit_chart(
    frame: np.ndarray, plane_km: np.ndarray, positions: np.ndarray, cell_km: float, ahead_km: float
) -> tuple[PolynomialChart, PositionSd]:
    """Regress whole (row, column) positions on points of the plane, for use out to `ahead_km`.

    A term of degree k has the prior standard deviation (r / cell) (r / BEND_KM)^(k - 1) / k
    cells at radius r. So a few cells, or a thin strip, get the nearly affine map that a
    projection would give them, and stray points can't be fitted by bending it.
    """
    degrees = np.arange(MAX_DEGREE + 1)
    bend = min(ahead_km / BEND_KM, 1)
    prior_sd = ahead_km / cell_km * bend ** (degrees - 1.0) / np.maximum(degrees, 1)
    prior_sd[:2] = 1e6
    degree = int(degrees[prior_sd > 1e-4].max())
    i, j = np.nonzero(np.add.outer(degrees, degrees) <= degree)
    # Cells under 1 km can only be told apart if they come with more decimals.
    noise_sd = max(ROUNDING_KM / max(cell_km, 1), 0.0005)
    data = np.column_stack([_terms(plane_km / ahead_km, i, j), positions]) / noise_sd
    prior = np.column_stack([np.diag(1 / prior_sd[i + j]), np.zeros((i.size, 2))])
    triangle = np.asarray(np.linalg.qr(np.vstack([data, prior]), mode="r"))[: i.size]
    coefficients = np.zeros((degree + 1, degree + 1, 2))
    coefficients[i, j] = np.linalg.solve(triangle[:, :-2], triangle[:, -2:])
    position_sd = PositionSd(ahead_km, i, j, triangle[:, :-2])
    return PolynomialChart(frame, ahead_km, coefficients), position_sd


def _terms(points: np.ndarray, x_powers: np.ndarray, y_powers: np.ndarray) -> np.ndarray:
    x, y = (polyvander(axis, int(x_powers.max())) for axis in points.T)
    return x[:, x_powers] * y[:, y_powers]
