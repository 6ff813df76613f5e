"""Number the cells of a projected grid by growing outwards from one of them."""

from dataclasses import dataclass, replace

import numpy as np

from downscaler.geometry.polynomial_chart import (
    PolynomialChart,
    fit_chart,
    tangent_frame,
    to_plane,
)

TOLERANCE = 0.2  # cells; three decimals move the centroid of a 1 km cell by up to 0.08
GROWTH = 2.0  # the ratio of one radius to the last
BINS = 32  # each way; the fits take a centroid from each bin
NEIGHBOURS = 32  # searched for the second axis, so cells may be 15 times as long as wide
MAX_SKEW = 0.35  # the cosine between the axes: 0 on a square grid, 0.5 on a hexagonal one
SURE_SD = 0.1  # cells: the standard deviation of a position below which it is rounded
MAX_SD = 0.3  # the most that is accepted when nothing is sure


@dataclass(frozen=True, eq=False)
class Growth:
    """A chart, and how far each centroid is from a cell's centre on it.

    `misfit` is in cells, and infinite for a centroid too far from the rest to be placed.
    """

    chart: PolynomialChart
    misfit: np.ndarray

    @property
    def strays(self) -> int:
        return int(np.count_nonzero(self.misfit > TOLERANCE))


def grow(xyz: np.ndarray, latitude: float, longitude: float) -> Growth | None:
    """Grow from the centroid at this place; None if its neighbours suggest no pair of axes."""
    frame = tangent_frame(latitude, longitude)
    plane = to_plane(xyz, frame)
    sample = _sample(plane)
    axes = _axes(plane[sample[1 : NEIGHBOURS + 1]])
    if axes is None:
        return None
    chart, unplaced = _spread_chart(frame, plane[sample], axes)
    misfit = _misfit(chart.on_plane(plane))
    misfit[sample[unplaced]] = np.inf
    return Growth(_face_north(chart), misfit)


def _spread_chart(
    frame: np.ndarray, plane: np.ndarray, axes: np.ndarray
) -> tuple[PolynomialChart, np.ndarray]:
    """Alternately fit the chart and round the points that it is sure of, nearest first.

    Returns the chart, and the numbers of the points that it never became sure of.
    """
    radii = np.linalg.norm(plane, axis=1)
    cell_km, radius_km = np.linalg.norm(axes, axis=1)
    known, positions = np.vstack([np.zeros(2), axes]), np.array([[0.0, 0], [1, 0], [0, 1]])
    pending = np.flatnonzero(~(plane[:, None] == axes).all(axis=2).any(axis=1))[1:]
    while pending.size:
        radius_km = min(max(GROWTH * radius_km, radii[pending[0]]), radii[-1])
        chart, position_sd = fit_chart(frame, known, positions, cell_km, radius_km)
        ahead = pending[radii[pending] <= radius_km]
        sds = position_sd(plane[ahead])
        # Across water nothing may be sure; one landfall then settles the rest of its island.
        sure = ahead[sds <= np.clip(sds.min(), SURE_SD, MAX_SD)]
        if sure.size == 0 and radius_km == radii[-1]:
            break
        predicted = chart.on_plane(plane[sure])
        fits = _misfit(predicted) <= 1.5 * TOLERANCE
        known = np.vstack([known, plane[sure[fits]]])
        positions = np.vstack([positions, np.rint(predicted[fits])])
        pending = np.setdiff1d(pending, sure, assume_unique=True)
    extent_km = np.linalg.norm(known, axis=1).max()
    return fit_chart(frame, known, positions, cell_km, extent_km)[0], pending


def _sample(plane: np.ndarray) -> np.ndarray:
    """Numbers of points by rising radius: all near the seed, then fewer, but every island."""
    squares = np.einsum("ij,ij->i", plane, plane)
    order = np.argsort(squares)
    ranks = np.append(np.arange(4 * NEIGHBOURS), np.geomspace(1, order.size, 300).astype(int))
    x, y = (np.rint((axis - axis.min()) * (BINS / (np.ptp(axis) + 1e-9))) for axis in plane.T)
    one_a_bin = np.full((BINS + 1) ** 2, order[0])
    one_a_bin[(x * (BINS + 1) + y).astype(np.intp)] = np.arange(order.size)
    sample = np.union1d(order[np.minimum(ranks, order.size - 1)], one_a_bin)
    return sample[np.argsort(squares[sample], kind="stable")]


def _axes(neighbours: np.ndarray) -> np.ndarray | None:
    """The steps to the nearest neighbour and to the nearest across from it, as rows."""
    lengths = np.linalg.norm(neighbours, axis=1)
    if lengths[0] < 1e-3:
        return None
    cosines = np.abs(neighbours @ neighbours[0]) / (lengths * lengths[0])
    across = np.flatnonzero(cosines < 0.85)
    if across.size == 0 or cosines[across[0]] > MAX_SKEW:
        return None
    return neighbours[[0, across[0]]]


def _misfit(positions: np.ndarray) -> np.ndarray:
    off = np.abs(positions - np.rint(positions))
    return np.maximum(off[:, 0], off[:, 1])


def _face_north(chart: PolynomialChart) -> PolynomialChart:
    """Swap and flip the axes so that rows rise northward and columns eastward at the seed."""
    coefficients = chart.coefficients
    east, north = np.abs(coefficients[1, 0]), np.abs(coefficients[0, 1])
    if north[0] * east[1] < north[1] * east[0]:
        coefficients = coefficients[..., ::-1]
    signs = np.copysign(1, [coefficients[0, 1, 0], coefficients[1, 0, 1]])
    return replace(chart, coefficients=coefficients * signs)
