import numpy as np
import pytest

from downscaler.covariates.bilinear import Bilinear
from downscaler.covariates.sites import Sites
from downscaler.geometry.recovery import recover_lattice
from downscaler.geometry.sphere import to_xyz


def between(latitude, longitude, at):
    sites = Sites(to_xyz(*np.array(at).T), np.zeros(len(at), int))
    return Bilinear.of(recover_lattice(latitude, longitude), sites, "grid")


def test_a_plane_is_exact_between_the_centroids_and_level_beyond_them():
    north, east = (a.ravel() for a in np.meshgrid(35 + np.arange(6) / 2, -90 + np.arange(9) / 2))
    weights = between(north, east, [(35.3, -89.2), (37.4, -86.1), (34.8, -88.0), (33.75, -88.0)])
    expected = 2 * np.array([35.3, 37.4, 35, 35]) - [-89.2, -86.1, -88, -88]
    assert weights.of_cells @ (2 * north - east) == pytest.approx(expected)
    assert not weights.beyond[:3].any() and 2 <= weights.beyond[3] < 3


def test_only_the_cells_that_exist_count_at_a_clipped_edge():
    north, east = (a.ravel() for a in np.meshgrid(35 + np.arange(6) / 2, -90 + np.arange(9) / 2))
    kept = (north < 36.7) | (east < -88.2)
    weights = between(north[kept], east[kept], [(36.6, -87.1)])
    assert weights.of_cells @ north[kept] == pytest.approx([36.5])
