"""Averages over a point's Voronoi neighbours."""

import numpy as np
from scipy import sparse
from scipy.spatial import ConvexHull, KDTree, QhullError

_BLOCK_ELEMENTS = 2**22


def neighbour_mean(
    places: np.ndarray, values: np.ndarray, targets: np.ndarray, power: float
) -> np.ndarray:
    """Σ w × value, with w proportional to distance^-power over each target's neighbours.

    `places` are distinct positions on a sphere. Were a target added to them, its neighbours would
    be the corners of the Delaunay triangles whose circumcircles hold it. On a sphere those are
    the faces of the convex hull that it can see. The far side of the earth closes the hull.
    """
    count, nearest = len(places), KDTree(places).query(targets)[1]
    if count > 2:
        centre = places.mean(axis=0)
        antipode = -centre * np.linalg.norm(places[0]) / np.linalg.norm(centre)
        try:
            hull = ConvexHull(np.vstack([places, antipode]))
        except QhullError:  # all on one great circle; joggling would spoil a dense network
            hull = ConvexHull(np.vstack([places, antipode]), qhull_options="QJ")
        planes, corners = hull.equations, hull.simplices
    else:
        planes, corners = np.array([[0.0, 0, 0, 1]]), np.array([[0, count - 1, 0]])

    result, step = np.empty(len(targets)), max(_BLOCK_ELEMENTS // len(planes), 1)
    for first in range(0, len(targets), step):
        block = targets[first : first + step]
        rows, faces = np.divmod(
            np.flatnonzero(block @ planes[:, :3].T > -planes[:, 3]), len(planes)
        )
        # A target on a monitor lies on the hull, and sees no face.
        rows = np.append(np.repeat(rows, 3), np.arange(len(block)))
        columns = np.append(corners[faces], nearest[first : first + step])
        links = sparse.csr_array((np.ones(len(rows)), (rows, columns)), (len(block), count + 1))
        rows, columns = links[:, :count].nonzero()
        distances_km = np.linalg.norm(block[rows] - places[columns], axis=1)
        weights = np.maximum(distances_km, 1e-6) ** -power
        totals = np.bincount(rows, weights * values[columns])
        result[first : first + step] = totals / np.bincount(rows, weights)
    return result
