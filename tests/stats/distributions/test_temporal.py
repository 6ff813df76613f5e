import numpy as np
import pytest

from downscaler.stats.distributions.temporal import Scores, learn

DEFAULT = (0.5, 0.4)


def scores(persistent, rho, sites=300, days=90, kept=1.0, model_share=0.0, seed=0):
    """`persistent` is a share, or gives one from each site's distance to its nearest neighbour."""
    rng = np.random.default_rng(seed)
    xyz = np.column_stack([rng.uniform(0, 1000, (sites, 2)), np.zeros(sites)])
    if callable(persistent):
        persistent = persistent(np.sort(np.linalg.norm(xyz[:, None] - xyz, axis=-1))[:, 1])
    lags = abs(np.subtract.outer(np.arange(days), np.arange(days)))
    rest = np.linalg.cholesky(rho**lags) @ rng.normal(size=(days, sites))
    values = np.sqrt(persistent) * rng.normal(size=sites) + np.sqrt(1 - persistent) * rest
    steps, site = np.nonzero(rng.random(values.shape) < kept)
    return Scores(xyz[site], steps + 700_000, values[steps, site], np.full(len(site), model_share))


def learnt(given):
    return learn(given, DEFAULT, np.random.default_rng(1))


@pytest.mark.parametrize("kept", [1.0, 0.4])
@pytest.mark.parametrize(("persistent", "rho"), [(0.3, 0.2), (0.0, 0.7), (0.7, 0.0)])
def test_the_correlation_is_recovered_at_every_lag(persistent, rho, kept):
    errors = learnt(scores(persistent, rho, sites=1000, kept=kept))
    for lag in (1, 3, 10, 60):
        expected = persistent + (1 - persistent) * rho**lag
        assert errors.correlation(lag).mean() == pytest.approx(expected, abs=0.06)


@pytest.mark.parametrize("seed", range(5))
def test_independent_days_are_hardly_widened(seed):
    errors, lags = learnt(scores(0.0, 0.0, sites=100, days=365, seed=seed)), np.arange(1, 365)
    inflation = 1 + 2 * sum((1 - lag / 365) * errors.correlation(lag).mean() for lag in lags)
    assert 1 <= inflation**0.5 < 1.15


def test_few_sites_give_an_uncertain_share():
    few, many = (learnt(scores(0.3, 0.2, sites=n)).correlation(np.inf).std() for n in (15, 600))
    assert few > 3 * many


def test_the_share_follows_the_distance_to_the_nearest_monitor():
    given = scores(lambda km: np.where(km < 17, 0.6, 0.15), 0.0, sites=800)
    errors, monitor = learnt(given), given.xyz[:1]
    near, far = np.add(*errors.shares(np.vstack([monitor, [5000, 0, 0]]))).mean(axis=1)
    assert near > 0.5 > 0.2 > far
    shares = np.add(*errors.shares(given.xyz[:800], held_out=True))
    assert shares.mean() == pytest.approx(0.38, abs=0.06)


@pytest.mark.parametrize(("model_share", "trust"), [(0.2, 1.0), (0.8, 0.5)])
def test_a_models_own_persistent_share_is_neither_counted_twice_nor_taken_on_trust(
    model_share, trust
):
    errors = learnt(scores(0.4, 0.0, sites=1500, model_share=model_share))
    assert errors.trust == pytest.approx(trust, abs=0.07)
    assert errors.correlation(30).mean() == pytest.approx(0.4, abs=0.05)


def test_an_outlier_does_not_set_the_share():
    given = scores(0.0, 0.0, sites=100, days=30)
    given.values[[0, 100]] = 500
    assert learnt(given).correlation(1).mean() < 0.05


@pytest.mark.parametrize("size", [{"sites": 9}, {"days": 2}, {"kept": 0}])
def test_a_small_run_takes_the_default(size):
    errors = learnt(scores(0.0, 0.0, **size))
    assert not errors.learnt
    assert [errors.correlation(lag)[0] for lag in (np.inf, 1)] == pytest.approx(
        [0.5, 0.7], abs=0.01
    )
