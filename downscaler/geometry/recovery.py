"""Recover a grid's rows and columns from centroids in a projection that nobody named."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from downscaler.geometry.graticule import fit_graticule
from downscaler.geometry.growth import Growth, grow
from downscaler.geometry.lattice import Chart, Lattice, LatticeError, name_centroid
from downscaler.geometry.sphere import to_xyz

__all__ = ["LatticeError", "recover_lattice"]

SEEDS = 12  # more are tried only when the first lies on an islet, a spit or a bad centroid


def recover_lattice(latitude: ArrayLike, longitude: ArrayLike) -> Lattice:
    """The lattice of these centroids: degrees, in any order, to three decimals or more.

    The grid may be clipped to any shape. Raises `LatticeError`, naming the worst centroid, if
    they are not those of one regular grid. Call it with one BLAS thread: its matrices are small,
    and on a busy machine more threads make it many times slower.
    """
    latitude, longitude = np.array(latitude, dtype=float), np.array(longitude, dtype=float)
    _check_on_earth(latitude, longitude)
    # Working in one fixed order makes the result the same, to the bit, for any order given.
    order = np.argsort(latitude + 1j * longitude)
    ordered = latitude[order], longitude[order]
    _check_distinct(*ordered)
    chart: Chart | None = fit_graticule(*ordered)
    if chart is None:
        chart, positions = _fit_projected(*ordered)
    else:
        positions = np.rint(chart(*ordered))
    rows, columns = np.empty((2, order.size), dtype=np.int32)
    rows[order], columns[order] = positions
    lattice = Lattice(latitude, longitude, rows, columns, chart)
    _check_connected(lattice)
    return lattice


def _check_on_earth(latitude: np.ndarray, longitude: np.ndarray) -> None:
    if latitude.ndim != 1 or latitude.shape != longitude.shape:
        raise ValueError("latitude and longitude must be one-dimensional and of one length")
    if latitude.size < 4:
        raise LatticeError(f"a grid needs at least 2 by 2 cells, and this has {latitude.size}")
    if (bad := np.flatnonzero(~((np.abs(latitude) <= 90) & (np.abs(longitude) <= 360)))).size:
        raise LatticeError(
            f"{name_centroid(latitude[bad[0]], longitude[bad[0]])} is no place on earth: "
            "give degrees, and check that latitude and longitude are not swapped"
        )


def _check_distinct(latitude: np.ndarray, longitude: np.ndarray) -> None:
    if (same := np.flatnonzero((np.diff(latitude) == 0) & (np.diff(longitude) == 0))).size:
        raise LatticeError(
            f"{name_centroid(latitude[same[0]], longitude[same[0]])} is given twice, "
            "so two centroids fall in one cell"
        )


def _check_connected(lattice: Lattice) -> None:
    """A few scattered points fit some fine lattice by chance, but don't touch each other on it."""
    filled = np.pad(lattice.index >= 0, 1)
    touched = filled[:-2, 1:-1] | filled[2:, 1:-1] | filled[1:-1, :-2] | filled[1:-1, 2:]
    alone = lattice.index[filled[1:-1, 1:-1] & ~touched]
    if alone.size > lattice.rows.size / 4:
        example = name_centroid(lattice.latitude[alone[0]], lattice.longitude[alone[0]])
        raise LatticeError(
            f"the centroids form no regular grid: {alone.size:,} of {lattice.rows.size:,} have no "
            f"neighbour, such as {example}"
        )


def _fit_projected(latitude: np.ndarray, longitude: np.ndarray) -> tuple[Chart, np.ndarray]:
    """A chart, and the (2, n) whole rows and columns on it, both counted from 0."""
    xyz = to_xyz(latitude, longitude)
    best: Growth | None = None
    for seed in _seeds(xyz):
        growth = grow(xyz, latitude[seed], longitude[seed])
        if growth is not None and (best is None or growth.strays < best.strays):
            best = growth
            if best.strays == 0:
                break
    if best is None:
        seed = next(_seeds(xyz))
        raise LatticeError(
            "the centroids form no regular grid of at least 2 by 2 cells: no rows and columns "
            f"cross at {name_centroid(latitude[seed], longitude[seed])}"
        )
    if best.strays:
        raise LatticeError(_describe_strays(best, latitude, longitude))
    positions = np.rint(best.chart(latitude, longitude))
    corner = positions.min(axis=1)
    coefficients = best.chart.coefficients.copy()
    coefficients[0, 0] -= corner
    return replace(best.chart, coefficients=coefficients), positions - corner[:, None]


def _seeds(xyz: np.ndarray) -> Iterator[int]:
    """The centroid nearest the middle, then others at rising distances from it."""
    nearness = xyz @ xyz.mean(axis=0)
    yield int(np.argmax(nearness))
    outwards = np.argsort(-nearness, kind="stable")[1:]
    for share in np.array_split(outwards, min(SEEDS - 1, outwards.size)):
        yield int(share[share.size // 2])


def _describe_strays(growth: Growth, latitude: np.ndarray, longitude: np.ndarray) -> str:
    worst = int(np.argmax(growth.misfit))
    misfit = growth.misfit[worst]
    fault = (
        f"is {misfit:.2f} of a cell from where the others put a centroid"
        if np.isfinite(misfit)
        else "is too far from the others to be given a row and a column"
    )
    return (
        f"the centroids form no regular grid: {name_centroid(latitude[worst], longitude[worst])} "
        f"{fault} (out of place: {growth.strays:,} of {latitude.size:,}). "
        "Give the centroids of one grid, to three decimals or more"
    )
