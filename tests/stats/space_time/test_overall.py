import numpy as np
import pytest

from downscaler.stats.space_time.overall import Overall


@pytest.mark.parametrize("gap", [1, 3])
@pytest.mark.parametrize("before", [True, False])
def test_a_day_outside_the_fit_follows_the_joint_distribution(before, gap):
    overall = Overall(True, np.array([[0.03, 0.012], [0.012, 0.01]]), np.array([0.8, 0.2]))
    days = gap + 1
    covariance = np.linalg.inv(overall.precision(days)[:-2, :-2]).reshape(days, 2, days, 2)
    wanted, given = (0, -1) if before else (-1, 0)
    carry = covariance[wanted, :, given] @ np.linalg.inv(covariance[given, :, given])
    left = covariance[wanted, :, wanted] - carry @ covariance[given, :, wanted]
    terms = np.tile([[1.3, 2.0], [1.0, 2.0]], (200_000, 1, 1))  # one day, and then the mean

    drawn = overall.on_day(terms, -gap if before else gap, np.random.default_rng(0))

    assert drawn.mean(axis=0) == pytest.approx([1, 2] + carry @ [0.3, 0], abs=0.002)
    assert np.cov(drawn.T) == pytest.approx(left, abs=0.001)
