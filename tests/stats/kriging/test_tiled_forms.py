import numpy as np
import pytest
from scenes import correlation

from downscaler.geometry.sphere import to_xyz
from downscaler.stats.covariances.correlation import Exponential
from downscaler.stats.kriging.tiled_forms import Forms, evaluate
from downscaler.stats.kriging.tiles import Points

REGIONS = {
    "continent": ((25, 50), (-125, -67)),
    "pole": ((75, 90), (-180, 180)),
    "globe": ((-90, 90), (-180, 180)),
    "line": ((40, 40), (-100, -80)),
}


@pytest.mark.slow_except("450-0.3-f4-continent", "450-0.3-f4-pole", "4000-0.01-f8-line")
@pytest.mark.parametrize("region", REGIONS)
@pytest.mark.parametrize(("range_km", "ratio", "kind"), [(450, 0.3, "f4"), (4000, 0.01, "f8")])
def test_tiles_equal_the_dense_forms(region, range_km, ratio, kind):
    rng = np.random.default_rng(0)
    monitors, targets = (
        to_xyz(*(rng.uniform(*span, count) for span in REGIONS[region])) for count in (500, 20_000)
    )
    targets[:2500] = targets[0]  # more copies of one place than a leaf holds
    covariance = correlation(monitors, monitors, range_km) + ratio * np.eye(500)
    inverse = np.linalg.inv(covariance)
    weights = inverse @ np.linalg.cholesky(covariance) @ rng.standard_normal((500, 2))
    forms = Forms(Exponential(range_km), monitors, weights.astype(kind), inverse[None].astype(kind))
    results = []
    for threads in (1, 2):
        tiled = np.full((len(targets), 3), np.nan)

        def store(rows, linear, quadratic, tiled=tiled):
            tiled[rows] = np.column_stack([linear, quadratic])

        evaluate(forms, targets, Points(targets).tiles, store, threads)
        results.append(tiled)
    r = correlation(targets, monitors, range_km)
    sd = np.sqrt(1 + ratio - np.sum(r @ inverse * r, axis=1))
    assert np.array_equal(*results)
    assert np.max(abs(tiled[:, :2] - r @ weights) / sd[:, None]) < 0.003
    assert np.max(abs(np.sqrt(1 + ratio - tiled[:, 2]) / sd - 1)) < 0.0005
