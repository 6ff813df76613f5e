import numpy as np
import pytest
from scenes import Scene
from scipy.linalg import block_diag
from scipy.spatial.distance import cdist
from scipy.special import gamma, kv

from downscaler.stats.covariances.correlation import Exponential, Matern
from downscaler.stats.regression.replicates import Replicate, Replicates


@pytest.mark.parametrize("smoothness", [0.5, 0.51, 0.75, 1.0, 2.5, 20])
def test_the_matern_table_follows_the_formula(smoothness):
    distances = np.append(np.geomspace(1e-3, 1000, 500), 1e5)
    x = 3 * np.sqrt(2 * smoothness) * distances / 100
    exact = 2 ** (1 - smoothness) / gamma(smoothness) * x**smoothness * kv(smoothness, x)
    assert np.allclose(Matern(100, smoothness)(distances), exact, rtol=0, atol=1e-5)
    assert Matern(100, smoothness)(np.zeros(1)) == 1
    assert np.allclose(Matern(100, 0.5)(distances), Exponential(100)(distances), atol=1e-6)


@pytest.mark.parametrize("sites", [25, 150])
def test_shared_factors_equal_a_dense_solve_for_each_replicate(sites):
    rng = np.random.default_rng(0)
    xyz = Scene.of(30, 30).sites(sites, rng).xyz
    xyz[1] = xyz[0]  # two instruments at one place
    sizes = [sites, sites - 1, sites - 9, sites // 3, sites // 3, 1]
    days = [
        Replicate(xyz[rng.permutation(sites)[:n]], rng.normal(size=(n, 3)), rng.normal(size=n))
        for n in sizes
    ]
    watched, correlation = np.flatnonzero(rng.random(sum(sizes)) < 0.3), Matern(150, 0.8)
    factor = Replicates(days, watched).factor(correlation, 0.2)
    matrix = block_diag(*(correlation(cdist(day.xyz, day.xyz)) for day in days))
    matrix += 0.2 * np.eye(len(matrix))
    columns = np.vstack([np.column_stack([day.design, day.values]) for day in days])
    inverse = np.linalg.inv(matrix)
    assert factor.log_determinant == pytest.approx(np.linalg.slogdet(matrix)[1])
    assert np.allclose(factor.forms, columns.T @ inverse @ columns)
    assert np.allclose(factor.information, (inverse @ columns)[watched])
    assert np.allclose(factor.coupling.toarray(), inverse[np.ix_(watched, watched)])
