import numpy as np
import pytest
from scipy.spatial import Delaunay

from downscaler.geometry.sphere import to_xyz
from downscaler.geometry.voronoi import neighbour_mean


@pytest.mark.parametrize(("count", "scale"), [(3, 1), (4, 1), (60, 1), (60, 0.002)])
def test_neighbours_are_those_of_a_triangulation_with_the_target_added(count, scale):
    rng = np.random.default_rng(0)
    places, targets = (
        to_xyz(*([[35], [-85]] + scale * rng.uniform(-2 - pad, 2 + pad, (2, n))))
        for n, pad in ((count, 0), (200, 1))
    )
    values, expected = rng.normal(size=count), []
    up = places.mean(axis=0) / np.linalg.norm(places.mean(axis=0))
    axes = np.linalg.svd(up[None])[2][1:].T
    for target in targets:
        points = np.vstack([places, target])
        stereographic = points @ axes / (6370 + points @ up)[:, None]
        starts, neighbours = Delaunay(stereographic).vertex_neighbor_vertices
        near = neighbours[starts[count] :]
        weights = np.linalg.norm(places[near] - target, axis=1) ** -2.0
        expected.append(weights @ values[near] / weights.sum())
    assert np.allclose(neighbour_mean(places, values, targets, 2), expected)
    assert np.allclose(neighbour_mean(places, values, places, 2), values)


def test_one_two_or_collinear_monitors():
    line, middle = to_xyz([0, 0, 0, 0], [1, 3, 5, 7]), to_xyz([0.0], [2.0])
    values = np.array([10.0, 20, 99, 99])
    assert neighbour_mean(line[:1], values[:1], middle, 2) == pytest.approx(10)
    assert neighbour_mean(line[:2], values[:2], middle, 2) == pytest.approx(15)
    aside = to_xyz([3.0], [4.0])  # has every monitor of a line as its neighbour
    assert neighbour_mean(line, values, aside, 0) == pytest.approx(values.mean())
