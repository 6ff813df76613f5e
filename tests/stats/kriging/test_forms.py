import numpy as np
import pytest
from scenes import correlation

from downscaler.geometry.sphere import to_xyz
from downscaler.stats.covariances.correlation import Exponential
from downscaler.stats.covariances.tridiagonal import Tridiagonal
from downscaler.stats.kriging.forms import FEW_TARGETS, KrigingForms, MatrixFunctions
from downscaler.stats.kriging.tiles import Points


@pytest.mark.parametrize("by_spectrum", [False, True])
@pytest.mark.parametrize(
    ("count", "allow_tiles", "tiled"),
    [(40, True, False), (FEW_TARGETS + 1, False, False), (FEW_TARGETS + 1, True, True)],
)
def test_every_route_gives_the_dense_forms(by_spectrum, count, allow_tiles, tiled):
    rng = np.random.default_rng(3)
    monitors, xyz = (to_xyz(rng.uniform(35, 40, n), rng.uniform(-90, -82, n)) for n in (120, count))
    among, weights = correlation(monitors, monitors, 300), rng.normal(size=(120, 1))
    inverse, spectrum = np.linalg.inv(among + np.eye(120)), Tridiagonal.of(among).spectrum()
    functions = MatrixFunctions(spectrum, 1 / (spectrum.values[:, None] + 1))
    quadratic = functions if by_spectrum else inverse[None]
    targets, results = Points(xyz), np.full((count, 2), np.nan)

    def store(rows, linear, explained):
        results[rows] = np.hstack([linear, explained])

    forms = KrigingForms(Exponential(300), monitors, weights, quadratic)
    forms.evaluate(targets, store, 1, allow_tiles=allow_tiles)
    r = correlation(xyz, monitors, 300)
    dense = np.column_stack([r @ weights, np.sum(r @ inverse * r, axis=1)])
    assert ("tiles" in vars(targets)) == tiled
    assert results == pytest.approx(dense, abs=1e-3 if tiled else 1e-9)
