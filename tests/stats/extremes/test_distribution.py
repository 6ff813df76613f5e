import numpy as np
import pytest
from scipy import integrate, stats

from downscaler.stats.extremes.distribution import KthHighest

CASES = [KthHighest(rank, shape) for rank in (1, 4) for shape in (-1, -0.5, -0.1, 0, 0.1, 0.5)]
each_case = pytest.mark.parametrize("kth", CASES, ids=str)


@each_case
def test_the_density_integrates_to_one(kth):
    end = -1 / kth.shape if kth.shape else None
    low, high = end if kth.shape > 0 else -np.inf, end if kth.shape < 0 else np.inf
    area = integrate.quad(lambda h: np.exp(kth.log_density(np.array(h))), low, high)[0]
    assert area == pytest.approx(1, abs=1e-7)
    if end:
        assert kth.log_density(np.array(1.01 * end)) == -np.inf
        assert kth.cdf(np.array(1.01 * end)) == (kth.shape < 0)


@each_case
def test_the_density_slope_and_quantiles_follow_from_the_distribution_function(kth):
    levels = np.linspace(0.01, 0.99, 15)
    h, step = kth.quantile(levels), 1e-6
    assert kth.cdf(h) == pytest.approx(levels)
    rise = (kth.cdf(h + step) - kth.cdf(h - step)) / (2 * step)
    assert np.exp(kth.log_density(h)) == pytest.approx(rise, rel=1e-5)
    rise = (kth.log_density(h + step) - kth.log_density(h - step)) / (2 * step)
    assert kth.slope(h) == pytest.approx(rise, rel=1e-4, abs=1e-6)


@each_case
def test_it_is_the_law_of_simulated_order_statistics(kth):
    """The highest of n values that are each GEV with location and scale to match is GEV(0, 1)."""
    rng, n, shape = np.random.default_rng(0), 400, kth.shape
    location = np.expm1(-shape * np.log(n)) / shape if shape else -np.log(n)
    days = stats.genextreme.rvs(-shape, location, float(n) ** -shape, (3000, n), random_state=rng)
    assert stats.kstest(np.sort(days)[:, -kth.rank], kth.cdf).pvalue > 0.01
    assert stats.kstest(kth.draw(3000, rng), kth.cdf).pvalue > 0.001
