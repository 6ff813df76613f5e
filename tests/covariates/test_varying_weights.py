import numpy as np
import pytest
from scenes import CELL_KM, Scene

from downscaler.covariates.knots import knot_positions
from downscaler.covariates.sites import Sites
from downscaler.covariates.varying_weights import VaryingWeights
from downscaler.geometry.recovery import recover_lattice
from downscaler.geometry.sphere import to_xyz


@pytest.mark.parametrize("knots", [4, 100])
def test_the_proxy_follows_equations_3_and_4(knots):
    rng, scene = np.random.default_rng(0), Scene.of(25, 30)
    proxy = VaryingWeights(scene.lattice, CELL_KM, 3, knots)
    sites, field, q = scene.sites(400, rng), scene.field(rng), rng.standard_normal((50, knots))
    smooth = scene.dense_smoother(sites, knots)
    assert np.allclose(proxy.at(field, sites), smooth(field, np.zeros(knots)), rtol=1e-6)
    perturbed = np.tile(proxy.at(field, sites)[:, None], 50)
    for perturbation in proxy.perturbations(field, sites, q)(np.arange(400)):
        perturbed[perturbation.rows] += perturbation.dense()
    assert np.std(perturbed - proxy.at(field, sites)[:, None]) > 0.01
    assert np.allclose(perturbed, smooth(field, q), rtol=0.002)


def test_cells_clipped_away_get_no_weight():
    lattice = Scene.of(12, 12).lattice
    kept = lattice.rows + lattice.columns < 14
    clipped = recover_lattice(lattice.latitude[kept], lattice.longitude[kept])
    sites = Sites(to_xyz(clipped.latitude, clipped.longitude), np.arange(kept.sum()))
    field = np.where(np.arange(kept.sum()) == kept.sum() - 1, 1e6, 5.0)
    smoothed = VaryingWeights(clipped, CELL_KM, 3, 0).at(field, sites)
    far = np.maximum(
        abs(clipped.rows - clipped.rows[-1]), abs(clipped.columns - clipped.columns[-1])
    )
    assert np.allclose(smoothed[far > 3], 5.0)
    assert np.all(smoothed[far <= 3] > 5.0)


def test_the_knots_span_the_lowest_to_the_highest_centroid():
    lattice = Scene.of(12, 15).lattice
    knots = knot_positions(lattice, 100)
    assert len(knots) == 100
    assert np.allclose(knots[0], to_xyz(lattice.latitude.min(), lattice.longitude.min()))
    assert np.allclose(knots[-1], to_xyz(lattice.latitude.max(), lattice.longitude.max()))
