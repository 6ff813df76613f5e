from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from downscaler.stats.distributions import copula
from downscaler.stats.distributions.predictive import Persistence, mixture_of
from downscaler.stats.distributions.tabulated import Tabulated
from downscaler.stats.distributions.temporal import TemporalCorrelation
from downscaler.stats.distributions.transforms import TRANSFORMS


@pytest.mark.parametrize("name", TRANSFORMS)
@pytest.mark.parametrize("days", [6, 90])
def test_joint_draws_have_each_days_distribution_and_the_stated_correlation(name, days):
    rng, transform, steps = np.random.default_rng(0), TRANSFORMS[name], 2 * np.arange(days)
    day = mixture_of(lambda rows: (np.full((1, 1), 4.0), np.full((1, 1), 0.25)), 1, 1, transform)
    day = replace(day, persistence=Persistence(np.array([0.4]), 1.0))
    marginals = np.stack([copula.marginal_quantiles(day, transform)] * days)
    errors = TemporalCorrelation(np.array([1.0, 0.9]), np.array([[0.1, 0.5]]), 0, trust=0.5)
    shares, shocks = errors.shares(np.zeros((1, 3))), copula.draw_shocks(steps, errors, rng)
    draws = copula.joint_draws(marginals, shares, shocks, transform)[:, 0]
    z = transform.forward(draws.ravel()).reshape(draws.shape)
    assert stats.kstest(z[2], stats.norm(4, 0.5).cdf).statistic < 0.03
    rest = 0.1 + 0.5 * 0.9 ** abs(steps[:, None] - steps) + 0.4 * np.eye(days)
    assert z.mean(axis=0).var() == pytest.approx(0.25 * (0.2 + 0.8 * rest.mean()), rel=0.1)


def test_draws_bend_with_a_skewed_marginal():
    exact, errors = stats.gamma(6), TemporalCorrelation(np.ones(1), np.array([[0.3]]), 0)
    marginals = np.append(exact.ppf(stats.norm.cdf(np.arange(-3, 4))), 0).astype("f4")[None, None]
    shocks = copula.draw_shocks(np.zeros(1), errors, np.random.default_rng(0))
    draws = copula.joint_draws(
        marginals, errors.shares(np.zeros((1, 3))), shocks, TRANSFORMS["none"]
    )
    assert stats.kstest(draws.ravel(), exact.cdf).statistic < 0.03


def test_a_table_of_quantiles_stands_for_a_skewed_distribution():
    exact, levels = stats.gamma(3), np.array([0.002, 0.025, 0.5, 0.975, 0.998])
    draws = exact.ppf((np.arange(4096) + 0.5) / 4096)
    table = Tabulated.of(lambda rows: np.tile(draws, (5, 1)), 5)
    assert table.quantiles(levels)[0] == pytest.approx(exact.ppf(levels), rel=0.003)
    assert table.cdf(exact.ppf(levels)) == pytest.approx(levels, abs=5e-4)
    assert np.array(table.moments())[:, 0] == pytest.approx([3, 3**0.5], rel=0.002)
